"""Time the point-in-time chain by SMC at the paper's size, and see whether its runs agree.

    python benchmarks/pit.py [--seed N]

The data is simulated from Tables 1 to 3: 22 monthly indices over 25 years, 7 ratings and 32
half-years. The third stage has 6 horizons, 44 parameters and 100 paths. The target is 5 minutes.
"""

import argparse
import sys
import time

import numpy as np

import migrato as mg
from migrato.inference.pit import stage_table
from migrato.models.families.pit.estimates import paper_truth

TARGET_SECONDS = 300


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    truth = paper_truth(mg.preset("pit"), all_indices=True)
    counts = mg.simulate(truth, seed=seed).counts

    wall, cpu = time.perf_counter(), time.process_time()
    fit = mg.fit(truth.model, counts, method="smc", seed=seed, progress=False)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu

    table, at = stage_table(fit, "migration"), counts.ratings.index
    cells = [(name, at(row), at(to)) for name, row, to in table.iloc[:, :3].to_numpy()]
    true = np.array([truth.parameters[name][row, to] for name, row, to in cells])
    means = np.array([fit.posterior[name][..., row, to].mean("draw") for name, row, to in cells])
    print(f"All three stages: {wall:.0f} s ({cpu:.0f} s of CPU); the target is {TARGET_SECONDS} s.")
    print(fit.verdict)
    print(
        f"The means of {means.shape[1]} independent runs differ by at most "
        f"{(np.ptp(means, axis=1) / table['pseudo_sd']).max():.2f} pseudo-posterior sds."
    )
    print(
        f"Of {len(true)} true entries of A and B, the self-normalised 90% intervals hold "
        f"{((table['lower'] <= true) & (true <= table['upper'])).sum()}, and ±1.645 "
        f"pseudo_sd holds {(np.abs(table['estimate'] - true) < 1.645 * table['pseudo_sd']).sum()}."
    )
    return int(wall > TARGET_SECONDS or not fit.verdict.converged)


if __name__ == "__main__":
    sys.exit(main())
