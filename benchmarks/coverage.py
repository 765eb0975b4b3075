"""How often each prior-free method's 90% intervals hold the truth, on samples of its paper's size.

    python -m benchmarks.coverage [PRESET:METHOD ...] [--samples 100] [--workers N]

Every estimated parameter counts once. One that a fit holds at zero, and flags so, is left out, and
so is a rate whose truth is zero. Fits that have not converged stay in. The exit status is 1 if a
method holds under 85% and its fits do not say by how much, to within 3 points.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

import migrato as mg
from migrato.inference.fitting import serving
from migrato.inference.many import executor_for, run_many
from migrato.inference.method import ENOUGH_COVERAGE

OF_PROBIT = ("ml", "kalman", "granularity", "cl1", "cl2", "cl12", "twostep")
STUDIES = (
    *(f"probit:{method}" for method in OF_PROBIT),
    *("p3:ml", "beta:ml", "jacobi:smm", "logit-ar:kalman", "intensity:ml"),
    *("intensity-latent:kalman", "intensity-latent:nuts"),
)
SETTINGS = {"nuts": {"chains": 1, "draws": 300, "tune": 200}}
BANQUE_DE_FRANCE_YEARS = 10


def sample(name, seed):
    """Counts, and the true parameters."""
    known = mg.models.truth(name)
    if name == "probit":
        known = mg.models.probit_design(1 + seed % 3, normalisation="total")
        counts, _ = mg.models.simulate_with_reentry(known, seed=seed)
    elif known.model.family == "intensity":
        counts = mg.Histories.from_frame(mg.simulate_histories(known, seed=seed)[0]).to_counts("3M")
        series = known.layout.covariates
        counts = counts if series is None else counts.with_covariates(series)
    else:
        if known.model.family != "ordered":
            known = known.resized(periods=BANQUE_DE_FRANCE_YEARS)
        counts = mg.simulate(known, seed=seed).counts
    truth = {key: values[0] for key, values in known.draws.items()}
    if name == "probit":
        shares = truth["sensitivity"] / truth["total_volatility"]
        truth["serial_correlation"] = truth["persistence"] * shares**2
    return known.model, counts, truth


def held(study, seed):
    """A row for each parameter of one sample, or None if the method refuses it."""
    name, method = study.split(":")
    (model, counts, truth), settings = sample(name, seed), SETTINGS.get(method, {"draws": 200})
    with warnings.catch_warnings(action="ignore", category=mg.MigratoWarning):
        try:
            fit = mg.fit(model, counts, method=method, seed=seed, progress=False, **settings)
        except mg.InputError:
            return None
    unseen, rows = fit.model.unsupported(counts), []
    for key in sorted(truth.keys() & fit.posterior.keys()):
        lower, upper = np.quantile(fit.posterior[key], [0.05, 0.95], axis=(0, 1))
        counted = (upper - lower > 1e-9 * np.abs(upper)) & np.logical_not(
            key == "thresholds" and unseen[key]
        )
        if "baseline" in truth and np.ndim(lower):
            counted = (counted.T & (truth["baseline"] > 0)).T
        inside = (lower <= truth[key]) & (truth[key] <= upper)
        rows += [(study, seed, key, one) for one in np.ravel(inside)[np.ravel(counted)]]
    return pd.DataFrame(rows, columns=["study", "seed", "parameter", "held"])


def summary(rows):
    """The error is that over samples, whose parameters miss together."""
    by_sample = (
        rows.groupby(["study", "seed"], sort=False)["held"].mean().groupby("study", sort=False)
    )
    table = by_sample.agg(samples="size", coverage="mean", error="sem")
    by_parameter = rows.groupby(["study", "parameter"])["held"].mean()
    worst = by_parameter.groupby("study").idxmin()
    table["worst"] = [
        f"{worst[study][1]} {by_parameter[worst[study]]:.0%}" for study in table.index
    ]
    pairs = (study.split(":") for study in table.index)
    table["said"] = np.array([serving(mg.preset(n))[m].coverage for n, m in pairs], float)
    is_told = (table["said"] - table["coverage"]).abs() <= 0.03
    return table.assign(
        met=is_told | (table["said"].isna() & (table["coverage"] >= ENOUGH_COVERAGE))
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=STUDIES)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--workers", type=int, help="local processes")
    arguments = parser.parse_args()
    jobs = {
        f"{study} {seed}": partial(held, study, seed)
        for study in arguments.studies
        for seed in range(101, 101 + arguments.samples)
    }
    with executor_for(None, arguments.workers) as executor:
        table = summary(pd.concat(run_many(jobs, executor).values()))
    print(table.round(3).to_string())
    return int(not table["met"].all())


if __name__ == "__main__":
    raise SystemExit(main())
