"""This checkout's sampling beside an earlier revision's: `python -m benchmarks.revisions REV`.

The two take turns at `migrato fit`, with the defaults and the same seeds, on the same files. ESS is
the smallest bulk ESS over all parameters. Run it when the machine is otherwise idle.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import migrato as mg
from benchmarks.sampling import command, smallest_ess, timed

HERE = Path(__file__).resolve().parents[1]


def data(name: str, folder: Path) -> list[object]:
    if name == "directional":
        return ["sp-annual"]
    command("migrato", "simulate", "--model", name, "--seed", 1, "-o", folder / f"{name}.csv")
    series = folder / f"{name}-covariates.csv"
    return [folder / f"{name}.csv", *["--covariates", series] * series.exists()]


def fit(tree: Path, output: Path, *arguments: object) -> dict[str, float]:
    """Python looks in the working folder first, so that picks the revision."""
    line = [sys.executable, "-m", "migrato", "fit", *map(str, arguments), "-o", str(output)]
    wall, _ = timed(lambda: subprocess.run(line, cwd=tree, capture_output=True, check=True))
    found = mg.load(output)
    return {"wall": wall, "seconds": found.settings["sampling_seconds"], "ess": smallest_ess(found)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("--models", nargs="+", default=["p3", "s3", "directional"])
    parser.add_argument("--seeds", type=int, default=4)
    arguments, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = ["git", "archive", "-o", folder / "old.tar", arguments.revision, "migrato"]
        subprocess.run(archive, cwd=HERE, check=True)
        subprocess.run(["tar", "xf", "old.tar"], cwd=folder, check=True)
        trees = {"earlier": folder, "now": HERE}
        for model in arguments.models:
            line = [folder / "fit.nc", *data(model, folder), "--model", model]
            for tree in trees.values():
                fit(tree, *line, "--draws", 10, "--tune", 20)  # This warms the caches.
            for seed in range(arguments.seeds):
                for label in sorted(trees, reverse=bool(seed % 2)):
                    found = fit(trees[label], *line, "--seed", seed)
                    rows.append({"model": model, "revision": label, **found})
    means = pd.DataFrame(rows).groupby(["model", "revision"], sort=False).mean()
    means["ess_per_second"] = means["ess"] / means["seconds"]
    print(means.round(2).to_string(), end="\n\nNow, over earlier\n")
    print((means.xs("now", level=1) / means.xs("earlier", level=1)).round(2).to_string())


if __name__ == "__main__":
    main()
