"""The intensity models: cost against portfolio size, and the exponential.

Run `python benchmarks/intensity.py [size] [exponential]`; both take under 2 minutes.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import linalg

import migrato as mg
from migrato.arrays import Floats
from migrato.data import Counts, Histories
from migrato.models.families.intensity.exponential import transition_rows
from migrato.models.families.intensity.truths import TABLE_21


def simulate(name: str, obligors: int | None, seed: int) -> tuple[Counts, Floats]:
    known = mg.models.truth(name).resized(obligors=obligors)
    table, path = mg.simulate_histories(known, seed=seed)
    counts = Histories.from_frame(table).to_counts("3M")
    covariates = known.layout.covariates
    return counts if covariates is None else counts.with_covariates(covariates), path


def size() -> pd.DataFrame:
    """Default settings on 32 quarters of histories. CPU time covers the whole of `fit`."""
    rows = []
    for name in ("intensity", "intensity-latent"):
        for obligors in (1_000, 1_000_000):
            counts = simulate(name, obligors, seed=1)[0]
            mg.fit(name, counts, seed=1, chains=1, draws=4, tune=20, progress=False)
            started = time.process_time()
            fit = mg.fit(name, counts, seed=1, progress=False)
            rows.append(
                {
                    "model": name,
                    "obligors": obligors,
                    "sampling_seconds": fit.settings["sampling_seconds"],
                    "cpu_seconds": time.process_time() - started,
                    "steps_a_draw": fit.idata["sample_stats"]["n_steps"].mean().item(),
                    "min_ess": fit.verdict.min_ess_bulk,
                    "runs": fit.settings["runs"],
                    "converged": fit.verdict.converged,
                }
            )
    return pd.DataFrame(rows)


def exponential() -> pd.DataFrame:
    """Table 21's generator, with each rate scattered by a factor of e or so."""
    rates = TABLE_21 * np.random.default_rng(1).lognormal(size=(100_000, 7, 8))
    square = np.pad(rates, [(0, 0), (0, 1), (0, 0)])
    square -= np.eye(8) * square.sum(axis=-1, keepdims=True)
    rows = []
    for name, function, given in (
        ("migrato", transition_rows, rates),
        ("scipy", linalg.expm, square),
    ):
        function(given[:2])
        started = time.process_time()
        function(given)
        each = (time.process_time() - started) / len(given)
        rows.append({"exponential": name, "microseconds_a_matrix": 1e6 * each})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mg.MigratoWarning)
    for part in (size, exponential):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(part.__doc__, part().round(2).to_string(index=False), "", sep="\n", flush=True)
