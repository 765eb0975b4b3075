"""Time and peak memory of turning a CSV of rating histories into yearly counts.

    python benchmarks/histories.py [--peer-python PYTHON]

Each run is a whole process, imports included. migrato gets shuffled rows with text ids, dates,
notches and sectors. The peer, `transitionMatrix`, gets the same histories in the form it needs:
sorted, with numbers for ids, times and states. It is left out unless the given Python has it:

    python -m venv peer && peer/bin/pip install transitionMatrix
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROWS = (30_000, 1_000_000, 10_000_000)
ROWS_EACH, YEARS = 10, 20
SECONDS_TARGET, GIGABYTES_TARGET = 30, 4

PEER = f"""
import sys
import pandas as pd
import transitionMatrix as tm
from transitionMatrix.estimators.cohort_estimator import CohortEstimator
from transitionMatrix.utils.preprocessing import bin_timestamps

binned, bounds = bin_timestamps(pd.read_csv(sys.argv[1]), cohorts={YEARS})
states = tm.StateSpace([(str(state), str(state)) for state in range(9)])
ci = dict(method="goodman", alpha=0.1)
assert len(CohortEstimator(bounds, states, ci).fit(binned)) == {YEARS}
"""


def write_histories(rows: int, ours: Path, peers: Path | None) -> None:
    import numpy as np
    import polars as pl

    random, shape = np.random.default_rng(0), (rows // ROWS_EACH, ROWS_EACH)
    days = np.sort(random.integers(1, 7305, shape), axis=1)
    days[:, 0], days[0, -1] = 0, 7305
    grade = np.clip(
        random.integers(0, 7, (shape[0], 1)) + random.integers(-1, 2, shape).cumsum(1), 0, 7
    )
    grade[random.random(shape) < 0.02] = 8
    obligor, days, grade = np.arange(rows) // ROWS_EACH, days.ravel(), grade.ravel()
    if peers:
        pl.DataFrame({"ID": obligor, "Time": days / 365.25, "State": grade}).write_csv(peers)
    codes = pl.Series(["AAA", "AA-", "A+", "BBB", "BB+ *-", "B-", "CCC+", "SD", "NR"])
    order = random.permutation(rows)
    columns = {
        "id": "C-" + pl.Series(obligor[order]).cast(pl.String).str.zfill(8),
        "date": np.datetime64("2000-12-31") + days[order].astype("timedelta64[D]"),
        "rating": codes.gather(grade[order]),
        "sector": "Sector " + pl.Series(obligor[order] % 12).cast(pl.String),
    }
    pl.DataFrame(columns).write_csv(ours)


def measure(tool: str, rows: int, command: list[str | Path]) -> tuple[float, float]:
    """Run a command, print its row of the table, and give its seconds and peak gigabytes."""
    with tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            errors.seek(0)
            sys.exit(f"{tool} failed on {rows:,} rows:\n{errors.read()}")
    gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    busy = usage.ru_utime + usage.ru_stime
    print(f"{tool:<18}{rows:>12,}{seconds:>10.1f}{busy:>13.1f}{gigabytes:>9.2f}", flush=True)
    return seconds, gigabytes


def has_peer(python: str) -> bool:
    try:
        probe = subprocess.run([python, "-c", "import transitionMatrix"], capture_output=True)
    except OSError:
        return False
    return probe.returncode == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--peer-python", default=sys.executable, metavar="PYTHON")
    peer_python = parser.parse_args().peer_python
    if not (with_peer := has_peer(peer_python)):
        print("transitionMatrix is not installed, so it is left out; see --peer-python")
    print(f"{'tool':<18}{'rows':>12}{'seconds':>10}{'CPU seconds':>13}{'peak GB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "histories.csv"), Path(folder, "numbered.csv")
        for rows in ROWS:
            compare = with_peer and rows == ROWS[0]
            # A child inherits its parent's peak memory, so the parent must never hold the data.
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                pool.apply(write_histories, (rows, ours, theirs if compare else None))
            if compare:
                measure("transitionMatrix", rows, [peer_python, "-c", PEER, theirs])
            command = [sys.executable, "-m", "migrato", "counts", ours, "--format", "csv"]
            seconds, gigabytes = measure("migrato", rows, command)
    met = seconds < SECONDS_TARGET and gigabytes < GIGABYTES_TARGET
    target = f"{ROWS[-1]:,} rows in under {SECONDS_TARGET} s and {GIGABYTES_TARGET} GB"
    print(f"{target}: {'met' if met else 'NOT met'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
