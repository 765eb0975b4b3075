"""Fit every preset at its defaults: does its first run converge, and how long does it sample?

    python -m benchmarks.convergence [DATA ...] [--model NAME ...] [--seed N]

Each is fitted to the data that suits it, and to its own simulated data. Times are multiples of
`directional`'s on the same counts, or on the first DATA for simulated ones. The targets are 3, and
6 for SMC. The exit status is 1 if a fit misses its target, or needs a second run.
"""

import argparse
import sys
import warnings

import pandas as pd

import migrato as mg
from migrato.models.presets import presets

TARGETS = {"nuts": 3, "smc": 6}
BY_SMC = ("beta", "pit")


def suiting(name, counts):
    """With the bundled GDP growth if the model needs a covariate; None if it needs sectors."""
    for own in (counts, counts.select(last=2024).with_covariates("gdp-growth")):
        try:
            mg.preset(name).check(own)
        except mg.InputError:
            continue
        return own
    return None


def measure(name, method, counts, seed):
    fit = mg.fit(name, counts, method=method, seed=seed, progress=False)
    verdict = fit.verdict
    return {
        "model": name,
        "method": method,
        "seconds": fit.settings["sampling_seconds"],
        "runs": fit.settings.get("runs", 1),
        "converged": verdict.converged,
        "rhat": verdict.max_rhat,
        "ess": verdict.min_ess_bulk,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="*", default=["sp-annual"])
    parser.add_argument("--model", nargs="+", default=list(presets()))
    parser.add_argument("--seed", type=int, default=1)
    arguments, rows, units = parser.parse_args(), [], []
    warnings.simplefilter("ignore", mg.MigratoWarning)
    for source in [*arguments.data, "simulated"]:
        real = None if source == "simulated" else mg.read(source).to_counts()
        if real:
            units.append(measure("directional", "nuts", real, arguments.seed)["seconds"])
        for name in arguments.model:
            counts = suiting(name, real) if real else mg.simulate(name, seed=arguments.seed).counts
            for method in ["nuts", *["smc"] * (name in BY_SMC)] if counts else []:
                row = {"data": real.source if real else source}
                row |= measure(name, method, counts, arguments.seed)
                row["ratio"] = row["seconds"] / units[-1 if real else 0]
                row["met"] = row["converged"] and row["runs"] == 1
                row["met"] &= row["ratio"] <= TARGETS[method]
                rows.append(row)
                print(*row.values(), file=sys.stderr)
    table = pd.DataFrame(rows)
    print(table.round(3).to_string(index=False))
    return int(not table["met"].all())


if __name__ == "__main__":
    raise SystemExit(main())
