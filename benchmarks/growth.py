"""How time and memory grow with the data, for S1: `python -m benchmarks.growth`.

Each size runs in a process of its own, with a short fit: 2 chains of 100 tuning steps and 50 draws.
Those draws are repeated to 1,000 for the derived results. Times are CPU seconds.
"""

import json
import resource
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

import migrato as mg
from migrato.inference.density import Density

SIZES = {
    "usual": (7, 10, 80, 2050),
    "10 × periods": (7, 10, 800, 2050),
    "10 × sectors, each as large": (7, 100, 80, 20_500),
    "10 × obligors": (7, 10, 80, 20_500),
    "21 notches": (21, 20, 160, 8400),
}
"""Ratings, sectors, quarters and obligors."""


def simulated(ratings: int, sectors: int, periods: int, obligors: int) -> mg.Counts:
    distance = np.abs(np.arange(ratings + 1) - np.arange(ratings)[:, None])
    cells = np.where(distance, 0.06 * 0.3**distance + 1e-5, 1)
    below = (cells / cells.sum(axis=1, keepdims=True))[:, :0:-1].cumsum(axis=1)[:, ::-1]
    values = {
        "thresholds": special.logit(below),
        "persistence": 0.8,
        "innovation_sd": 0.2,
        "shock_sd": 0.45,
    }
    cohorts = {f"R{k + 1}": obligors // ratings for k in range(ratings)}
    layout = mg.models.portfolio(cohorts, "1901Q1", periods, [f"S{s}" for s in range(sectors)])
    return mg.simulate(mg.models.Truth(mg.preset("s1"), values, layout)).counts


def measure(*size: int) -> dict[str, float]:
    warnings.simplefilter("ignore", mg.MigratoWarning)
    counts = simulated(*size)
    density = Density(mg.preset("s1").log_density(counts))
    started = time.process_time()
    fit = mg.fit("s1", counts, seed=1, chains=2, tune=100, draws=50, progress=False)
    fitting = time.process_time() - started
    started = time.process_time()
    density.program.flat(np.tile(density.start, (100, 1)))
    gradient, cells = (time.process_time() - started) / 100, int(np.count_nonzero(counts.moves))
    row = {"cells": cells, "gradient_ms": 1e3 * gradient, "ns_a_cell": 1e9 * gradient / cells}
    row |= {"fit_s": fitting, "steps_a_draw": fit.idata["sample_stats"]["n_steps"].mean().item()}

    repeated = fit.posterior.isel(draw=np.arange(500) % 50).assign_coords(draw=np.arange(500))
    fit = replace(fit, idata=xr.DataTree.from_dict({"posterior": repeated}))
    for name, result in (
        ("matrix_s", mg.risk.transition_matrix),
        ("correlations_s", mg.diagnostics.correlations),
        ("one_year_pd_s", partial(mg.risk.default_curve, horizon=1)),
    ):
        started = time.process_time()
        result(fit)
        row[name] = time.process_time() - started
    return row | {"peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}


def main() -> None:
    if sys.argv[1:]:
        print(json.dumps(measure(*map(int, sys.argv[1:]))))
        return
    rows = {}
    for name, size in SIZES.items():
        line = [sys.executable, "-m", "benchmarks.growth", *map(str, size)]
        rows[name] = json.loads(subprocess.run(line, stdout=subprocess.PIPE, check=True).stdout)
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main()
