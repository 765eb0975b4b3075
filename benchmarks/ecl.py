"""Time `migrato ecl` on a million loans, from the file to the exported table of loans.

    python benchmarks/ecl.py [--loans N] [--fit FIT]

The loans run up to 30 years, with every schedule and a rating at origination. There are three
weighted scenarios, monthly steps, and an interval for each loan. The target is 30 s and 4 GB.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

RATINGS = np.array(["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D"])
MIX = [0.02, 0.08, 0.2, 0.3, 0.2, 0.15, 0.04, 0.01]
SCENARIOS = "--scenario baseline --scenario 1-in-25 --scenario replay:2008:2009"
TARGET_SECONDS, TARGET_GB = 30, 4


def write_loans(path: Path, size: int) -> None:
    rng = np.random.default_rng(0)
    rating = rng.choice(len(RATINGS), size, p=MIX)
    columns = {
        "id": np.char.add("L", np.arange(size).astype(str)),
        "rating": RATINGS[rating],
        "exposure": rng.lognormal(11, 1.5, size).round(2),
        "lgd": rng.beta(2, 3, size).round(4),
        "maturity": rng.uniform(0.1, 30, size).round(3),
        "rate": rng.uniform(0.01, 0.12, size).round(5),
        "amortisation": rng.choice(["bullet", "linear", "annuity"], size),
        "origination_rating": RATINGS[np.clip(rating - rng.poisson(0.3, size), 0, 6)],
        "sector": np.char.add("sector ", rng.integers(0, 20, size).astype(str)),
    }
    pl.DataFrame(columns).write_csv(path)


def run(*arguments: object) -> tuple[float, float, float]:
    """A command's wall and CPU seconds, and its peak memory in GB."""
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "migrato", *map(str, arguments)])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"migrato {arguments[0]} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=1_000_000)
    parser.add_argument("--fit", help="a saved fit on sp-annual (default: fit p3 first, untimed)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fit, loans, output = (
            arguments.fit or folder / "p3.nc",
            folder / "in.csv",
            folder / "out.csv",
        )
        if not arguments.fit:
            run("fit", "sp-annual", "--model", "p3", "--seed", 1, "-o", fit)
        write_loans(loans, arguments.loans)
        wall, cpu, peak = run(
            "ecl", fit, loans, *SCENARIOS.split(), "--weights", "0.7,0.2,0.1", "-o", output
        )
        written = pl.read_csv(output, columns=["ecl"]).drop_nulls().height
    met = wall < TARGET_SECONDS and peak < TARGET_GB and written == arguments.loans
    print(f"{written:,} loans: {wall:.1f} s ({cpu:.1f} s of CPU), {peak:.2f} GB at the peak")
    print(f"Target of {TARGET_SECONDS} s and {TARGET_GB} GB: {'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
