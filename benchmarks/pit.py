"""Time the point-in-time chain by SMC at the paper's size, and see whether its runs agree.

    python benchmarks/pit.py [--seed N] [--coverage [SAMPLES]]

The data is simulated from Tables 1 to 3: 22 monthly indices over 25 years, 7 ratings and 32
half-years. The third stage has 6 horizons, 44 parameters and 100 paths. The target is 5 minutes.

--coverage counts instead how often the intervals hold the truth, over 100 samples. To be quick,
it gives the third stage the true earlier ones, and samples its 32-path version by NUTS.
"""

import argparse
import sys
import time
from functools import partial

import numpy as np
import pandas as pd

import migrato as mg
from migrato.inference.density import Density
from migrato.inference.estimators.pit import bootstrap, self_normalised
from migrato.inference.estimators.pit.migration import matrix_table
from migrato.inference.estimators.pit.modes import Search
from migrato.inference.many import executor_for, run_many
from migrato.inference.nuts import sample
from migrato.inference.pit import panel_of, stage_table
from migrato.inference.settings import Settings
from migrato.models import Truth
from migrato.models.families.pit.band import Band
from migrato.models.families.pit.hints import pseudo_density
from migrato.models.families.pit.truths import paper_truth

TARGET_SECONDS = 300


def true_entries(table: pd.DataFrame, truth: Truth) -> np.ndarray:
    at = truth.layout.ratings.index
    cells = table.iloc[:, :3].to_numpy()
    return np.array([truth.parameters[name][at(row), at(to)] for name, row, to in cells])


def covered(seed: int, intervals: str = "bootstrap") -> pd.Series:
    """Whether each entry's interval holds the truth, in one sample."""
    truth, band = paper_truth(mg.preset("pit"), all_indices=True), Band(7, 2)
    panel = panel_of(truth.model, truth.draws, mg.simulate(truth, seed=seed).counts)
    whole = Search(truth.model, band, panel)
    whole.mode()
    few = whole.thinned(rng := np.random.default_rng(seed))
    density = Density(pseudo_density(truth.model, band, few, like=panel))
    positions = sample(density, Settings(1, 1, 200, 100, 0.8, 1, False))[0]
    draws = density.variables(positions)
    if intervals == "bootstrap":
        moved = bootstrap.widened(positions, whole, few, rng, cores=1)
        table = matrix_table(draws, band, density.variables(moved))
    else:
        normalised = self_normalised.normaliser(self_normalised.recursive_estimates(whole))
        table = matrix_table(draws, band, None, normalised)
    return held(table, truth)


def held(table: pd.DataFrame, truth: Truth) -> pd.Series:
    true = true_entries(table, truth)
    return (table["lower"] <= true) & (true <= table["upper"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--coverage", type=int, nargs="?", const=100, metavar="SAMPLES")
    parser.add_argument(
        "--intervals", default="bootstrap", choices=("bootstrap", "self-normalised")
    )
    parser.add_argument("--workers", type=int, help="local processes")
    arguments = parser.parse_args()
    seed, truth = arguments.seed, paper_truth(mg.preset("pit"), all_indices=True)
    if arguments.coverage:
        seeds = range(101, 101 + arguments.coverage)
        jobs = {str(own): partial(covered, own, arguments.intervals) for own in seeds}
        with executor_for(None, arguments.workers) as executor:
            shares = pd.DataFrame(run_many(jobs, executor)).mean()
        print(f"The 90% intervals hold {shares.mean():.1%} ± {shares.sem():.1%} of A and B.")
        return 0
    counts = mg.simulate(truth, seed=seed).counts

    wall, cpu = time.perf_counter(), time.process_time()
    fit = mg.fit(truth.model, counts, method="smc", seed=seed, progress=False)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu

    table, at = stage_table(fit, "migration"), counts.ratings.index
    cells = [(name, at(row), at(to)) for name, row, to in table.iloc[:, :3].to_numpy()]
    means = np.array([fit.posterior[name][..., row, to].mean("draw") for name, row, to in cells])
    print(f"All three stages: {wall:.0f} s ({cpu:.0f} s of CPU); the target is {TARGET_SECONDS} s.")
    print(fit.verdict)
    print(
        f"The means of {means.shape[1]} independent runs differ by at most "
        f"{(np.ptp(means, axis=1) / table['pseudo_sd']).max():.2f} pseudo-posterior sds."
    )
    print(f"The 90% intervals hold {held(table, truth).sum()} of {len(table)} entries of A and B.")
    return int(wall > TARGET_SECONDS or not fit.verdict.converged)


if __name__ == "__main__":
    sys.exit(main())
