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


def ours(name: str, counts: mg.Counts) -> dict[str, float]:
    """The run with the middle ESS per second of three, after one that warms the cache."""
    runs = []
    for seed in range(4):
        fit = mg.fit(name, counts, seed=seed, chains=2, draws=1000 if seed else 10, progress=False)
        parameters = reported(fit.posterior).drop_dims("period")
        ess = min(float(values.min()) for values in az.ess(parameters).values())
        runs.append(
            {
                "seconds": fit.settings["sampling_seconds"],
                "ess": ess,
                "divergences": fit.verdict.divergences,
            }
        )
    return sorted(runs[1:], key=lambda run: run["ess"] / run["seconds"])[1]


def samplers(name: str, folder: Path) -> tuple[pd.DataFrame, float]:
    """A row for each sampler, and the textbook script's wall time from a warm cache."""
    counts, data = mg.simulate(name, seed=1).counts, folder / f"{name}.npz"
    series = counts.covariates
    covariate = np.zeros(len(counts.periods)) if series is None else series.to_numpy()[:, 0]
    np.savez(data, moves=counts.moves, covariate=covariate)
    if name == "p3":
        command("benchmarks.textbook", data, "--draws", 10, "--tune", 10)
    wall, output = command("benchmarks.textbook", data)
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
    return table, wall


def commands(folder: Path, textbook_wall: float) -> None:
    data, fit = folder / "counts.csv", folder / "fit.nc"
    command("migrato", "simulate", "--model", "p3", "--seed", 1, "-o", data)
    fitting = [
        "fit",
        data,
        "--model",
        "p3",
        "--covariates",
        folder / "counts-covariates.csv",
        "--seed",
        1,
        "-o",
        fit,
    ]
    lines = [fitting, ["--help"], ["counts", data], ["estimate", data, "--method", "cohort"]]
    lines += [[name, fit] for name in ("matrix", "correlations", "compare")]
    walls = {
        str(line[0]): np.median([command("migrato", *line)[0] for _ in range(3)]) for line in lines
    }
    print("\nWhole commands on P3, median seconds of three")
    print(pd.Series(walls).round(2).to_string())
    print(f"The fit converged: {mg.load(fit).verdict.converged}")
    print(
        f"The textbook script takes {textbook_wall:.1f} s; "
        f"fit takes {walls['fit'] / textbook_wall:.2f} of that (target 0.20)"
    )


def refits() -> None:
    print("\nRefits of P3 on other sizes, in one process")
    for periods in (60, 61):
        counts = mg.simulate(mg.models.truth("p3").resized(periods)).counts
        seconds, fit = timed(lambda counts=counts: mg.fit("p3", counts, seed=1, progress=False))
        print(
            f"{periods} periods: {seconds:.2f} s, "
            f"of which sampling {fit.settings['sampling_seconds']:.2f} s"
        )


def main() -> None:
    warnings.simplefilter("ignore", mg.MigratoWarning)
    absent = ["JAGS"] * (not shutil.which("jags")) + ["NumPyro"] * (
        not importlib.util.find_spec("numpyro")
    )
    if absent:
        print(f"Not installed, so left out: {', '.join(absent)}")
    with tempfile.TemporaryDirectory() as name:
        walls = {}
        for model, target in TARGETS.items():
            table, walls[model] = samplers(model, Path(name))
            print(
                f"\n{model.upper()}: the target ratio is {target}\n{table.round(2).to_string()}",
                flush=True,
            )
        commands(Path(name), walls["p3"])
    refits()


if __name__ == "__main__":
    main()
