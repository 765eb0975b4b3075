"""migrato beside the textbook graph, at Wendin and McNeil's size: `make bench`.

Every sampler runs two chains of 1,000 draws after 400 tuning steps. ESS is the smallest bulk ESS
over thresholds and hyperparameters. Run it when the machine is otherwise idle.
"""

import importlib.util
import json
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
from pytensor.link.numba.cache import NUMBA_CACHE_PATH

import migrato as mg
from benchmarks import jags
from migrato.inference.verdict import reported

TARGETS = {"p3": 300, "s3": 200}


def timed[Result](work: Callable[[], Result]) -> tuple[float, Result]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def command(*arguments: object) -> tuple[float, str]:
    """Wall time and output of `python -m ...`."""
    line = [sys.executable, "-m", *map(str, arguments)]
    seconds, done = timed(lambda: subprocess.run(line, capture_output=True, text=True, check=True))
    return seconds, done.stdout


def smallest_ess(fit: mg.Fit) -> float:
    parameters = reported(fit.posterior).drop_dims("period")
    return min(float(values.min()) for values in az.ess(parameters).values())


def ours(name: str, counts: mg.Counts) -> dict[str, float]:
    """The run with the middle ESS per second of three, after one that warms the cache."""
    runs = []
    for seed in range(4):
        fit = mg.fit(name, counts, seed=seed, chains=2, draws=1000 if seed else 10, progress=False)
        runs.append(
            {
                "seconds": fit.settings["sampling_seconds"],
                "ess": smallest_ess(fit),
                "divergences": fit.verdict.divergences,
            }
        )
    return sorted(runs[1:], key=lambda run: run["ess"] / run["seconds"])[1]


def samplers(name: str, folder: Path) -> pd.DataFrame:
    """A row for each sampler."""
    counts, data = mg.simulate(name, seed=1).counts, folder / f"{name}.npz"
    series = counts.covariates
    covariate = np.zeros(len(counts.periods)) if series is None else series.to_numpy()[:, 0]
    np.savez(data, moves=counts.moves, covariate=covariate)
    if name == "p3":
        command("benchmarks.textbook", data, "--draws", 10, "--tune", 10)
    output = command("benchmarks.textbook", data)[1]
    rows = {
        "textbook PyMC, nutpie": json.loads(output.splitlines()[-1]),
        "migrato": ours(name, counts),
    }
    if name == "p3" and shutil.which("jags"):
        rows["JAGS"] = jags.run(counts.moves[:, 0], covariate, folder)
    if name == "p3" and importlib.util.find_spec("numpyro"):
        output = command("benchmarks.textbook", data, "--sampler", "numpyro")[1]
        rows["textbook PyMC, NumPyro (with compiling)"] = json.loads(output.splitlines()[-1])
    table = pd.DataFrame(rows).T
    table["ess_per_second"] = table["ess"] / table["seconds"]
    table["ratio"] = table["ess_per_second"] / table["ess_per_second"].iloc[0]
    return table


def simulated(folder: Path, *size: object) -> list[object]:
    """Write P3 data, and give the command that fits it."""
    data = folder / "counts.csv"
    command("migrato", "simulate", "--model", "p3", "--seed", 1, "-o", data, *size)
    series = ["--covariates", folder / "counts-covariates.csv"]
    return ["fit", data, "--model", "p3", *series, "--seed", 1, "-o", folder / "fit.nc"]


def commands(folder: Path) -> dict[str, float]:
    """Median wall times. The commands take turns, so that a slow spell falls on all alike."""
    fitting, data, fit = simulated(folder), folder / "counts.csv", folder / "fit.nc"
    lines = [fitting, ["--help"], ["counts", data], ["estimate", data, "--method", "cohort"]]
    lines += [[name, fit] for name in ("matrix", "correlations", "compare")]
    named = {str(line[0]): ["migrato", *line] for line in lines}
    named["textbook script"] = ["benchmarks.textbook", folder / "p3.npz"]
    rounds = [{name: command(*line)[0] for name, line in named.items()} for _ in range(3)]
    if not mg.load(fit).verdict.converged:
        raise RuntimeError("the timed fit did not converge")
    return pd.DataFrame(rounds).median().to_dict()


def compiled_files() -> int:
    return len(list(NUMBA_CACHE_PATH.glob("*.nbc")))


def refits(folder: Path) -> tuple[float, float, int]:
    """A second refit's seconds and those of its sampling, and what other sizes compiled."""
    before = compiled_files()
    command("migrato", *simulated(folder, "--periods", 47, "--obligors", 900))
    for periods in (79, 78):
        counts = mg.simulate(mg.models.truth("p3").resized(periods)).counts
        seconds, fit = timed(lambda counts=counts: mg.fit("p3", counts, seed=1, progress=False))
    return seconds, fit.settings["sampling_seconds"], compiled_files() - before


def main() -> None:
    warnings.simplefilter("ignore", mg.MigratoWarning)
    absent = ["JAGS"] * (not shutil.which("jags")) + ["NumPyro"] * (
        not importlib.util.find_spec("numpyro")
    )
    if absent:
        print(f"Not installed, so left out: {', '.join(absent)}")
    targets = []
    with tempfile.TemporaryDirectory() as name:
        for model, target in TARGETS.items():
            table = samplers(model, Path(name))
            print(f"\n{model.upper()}\n{table.round(2).to_string()}", flush=True)
            ratio, divergences = table.loc["migrato", ["ratio", "divergences"]]
            what = f"{model.upper()}: ESS a second over the textbook's, with no divergence"
            targets.append((what, ratio, f"≥ {target}", ratio >= target and not divergences))
        walls = commands(Path(name))
        refit, sampling, compiled = refits(Path(name))
    print("\nWhole commands on P3, median seconds of three")
    print(pd.Series(walls).round(2).to_string())
    print(f"\nA second refit in one process: {refit:.2f} s, of which sampling {sampling:.2f} s")
    share = walls["fit"] / walls["textbook script"]
    slowest = max(walls[name] for name in ("matrix", "correlations", "compare")) / walls["fit"]
    targets += [
        ("fit, over the textbook script", share, "≤ 0.2", share <= 0.2),
        ("The slowest of matrix, correlations and compare, over fit", slowest, "< 1", slowest < 1),
        (
            "Routines compiled for other sizes, here and in a new process",
            compiled,
            "0",
            not compiled,
        ),
    ]
    table = pd.DataFrame(targets, columns=["", "measured", "target", "met"])
    print(f"\n{table.round(3).to_string(index=False)}")


if __name__ == "__main__":
    main()
