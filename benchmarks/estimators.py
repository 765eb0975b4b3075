"""Djogbenou et al.'s Monte Carlo study, for every estimator of the probit model.

    python benchmarks/estimators.py [--replications 100] [--designs 1 2 3] [--workers N]

Each replication follows 1,000 firms for 120 months, with persistence 0.4 and re-entry from default;
--periods and --persistence give the paper's other settings.
Every estimator fits the same samples. Figures are in the normalisation that all of them can give,
where the best rating's total volatility is one. Add nuts with --methods.

--risks adds the estimated downgrade and default probabilities of Tables 13 and 17. --figures FOLDER
draws the t-statistics' distributions, as in Figures 3 to 11.

Every tenth replication runs at the default settings, and is timed. The rest take fewer draws, which
changes no estimate and adds a little noise to the intervals.
"""

import argparse
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import migrato as mg
from migrato.inference.many import executor_for, run_many
from migrato.models import Truth, population_matrix, probit_design, simulate_with_reentry
from migrato.report import style

METHODS = ("cl1", "cl2", "cl12", "twostep", "granularity", "kalman", "ml")
PERIODS, PERSISTENCE, INTERVAL = 120, 0.4, 0.9
TABLE_8 = {
    "thresholds": [0.07, 0.16, 0.28, 0.44, 0.64, 0.87],
    "level": [0.15, 0.09, 0.15, 0.26, 0.41, 0.61, 0.85],
    "total_volatility": [0.04, 0.07, 0.10, 0.14, 0.17, 0.21],
}
"""The paper's mean absolute errors for CL(1) in design 1, at T = 120."""
FIXED = ("thresholds", "total_volatility")
"""Their first entries are set by the normalisation."""
ERROR_TARGET, SECONDS_TARGET = 0.5, 2.0
FEWER_DRAWS = 200


def risks(known: Truth, estimate: dict) -> dict[str, float]:
    """Tables 13 and 17's rows for rating A, in percent, with the estimates plugged in.

    A composite likelihood sees ρ (β / γ)² alone. That decides two periods, at any ρ, and no more.
    """
    horizons = {"DP": (1, 2), "PD": (1, 12, 24, 36)}
    given = {name: estimate[name] for name in known.parameters if name in estimate}
    if "sensitivity" not in estimate:
        serial = estimate.get("serial_correlation", 0 * estimate["level"])
        share, total = np.abs(serial) / 0.95, estimate["total_volatility"]
        given |= {"sensitivity": total * share**0.5, "volatility": total * (1 - share) ** 0.5}
        given["persistence"] = np.copysign(0.95, serial.sum())
        horizons = {"DP": (1, 2) if serial.any() else (1,), "PD": (1,)}
    plugged = replace(known, parameters=given)
    return {
        f"{kind}({h})": 100 * population_matrix(plugged, h)[2, 3 if kind == "DP" else -1 :].sum()
        for kind, own in horizons.items()
        for h in own
    }


def replicate(
    design: int,
    seed: int,
    methods: list[str],
    periods: int = PERIODS,
    persistence: float = PERSISTENCE,
    with_risks: bool = False,
) -> list[dict]:
    """One row for each method and free parameter. A point estimate is the mean of the draws."""
    known = probit_design(design, persistence, normalisation="total").resized(periods)
    counts, _ = simulate_with_reentry(known, seed=[design, seed])
    truth = {name: values[0] for name, values in known.draws.items()}
    shares = truth["sensitivity"] / truth["total_volatility"]
    truth["serial_correlation"] = persistence * shares**2
    rows = []
    for method in methods:
        timed = seed % 10 == 0 or method == "nuts"
        draws, started = None if timed else FEWER_DRAWS, time.process_time()
        with warnings.catch_warnings(action="ignore", category=mg.MigratoWarning):
            fit = mg.fit(known.model, counts, method=method, seed=seed, draws=draws, progress=False)
        about = {"design": design, "seed": seed, "method": method}
        about["seconds"] = time.process_time() - started if timed else np.nan
        about["converged"] = fit.verdict.converged
        if with_risks:
            means = {str(k): v.mean(["chain", "draw"]).to_numpy() for k, v in fit.posterior.items()}
            rows += [about | {"risk": k, "estimate": v} for k, v in risks(known, means).items()]
        for name in truth.keys() & fit.posterior.keys():
            values = fit.posterior[name].to_numpy().reshape(-1, np.size(truth[name]))
            misses = values - np.ravel(truth[name])
            lower, upper = np.quantile(misses, [(1 - INTERVAL) / 2, (1 + INTERVAL) / 2], axis=0)
            rows += [
                about
                | {"name": name, "entry": entry, "bias": misses[:, entry].mean()}
                | {"covered": lower[entry] <= 0 <= upper[entry], "se": misses[:, entry].std()}
                for entry in range(int(name in FIXED), len(lower))
            ]
    return rows


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format, na_rep='–')}")


def tabulate_risks(rows: pd.DataFrame, persistence: float) -> None:
    table = rows.pivot_table("estimate", ["design", "method"], "risk", sort=False)
    for design in rows["design"].unique():
        known = probit_design(design, persistence, normalisation="total")
        table.loc[(design, "exact"), :] = pd.Series(risks(known, known.parameters))
    print("\nMean estimated probabilities from A, in percent")
    print(table.sort_index(level=0).to_string(float_format="{:.4g}".format, na_rep="–"))


def draw_figures(rows: pd.DataFrame, folder: Path) -> None:
    """A file for each design, method and kind of parameter, with the standard normal law."""
    folder.mkdir(parents=True, exist_ok=True)
    grid = np.linspace(-6, 6, 241)
    for (design, method, name), own in rows[rows["name"].isin(TABLE_8)].groupby(
        ["design", "method", "name"]
    ):
        entries = dict(list(own.groupby("entry")))
        with style.styled():
            titles = [f"{name}[{entry:.0f}]" for entry in entries]
            figure, axes = style.panels(titles, f"t-statistic by {method}", "Density", 3)
            for axis, one in zip(axes, entries.values(), strict=True):
                axis.hist((one["bias"] / one["se"]).clip(-6, 6), grid[::10], density=True)
                axis.plot(grid, stats.norm.pdf(grid), color=style.INK)
            figure.savefig(folder / f"design-{design}-{method}-{name}.png")


def tabulate(rows: pd.DataFrame, beside_table_8: bool) -> None:
    """Fits that did not converge are counted, and stay in every average."""
    rows = rows.assign(error=rows["bias"].abs())
    by = {"index": ["design", "method"], "sort": False}
    order = [*TABLE_8, "serial_correlation", "sensitivity", "volatility", "persistence"]
    names = [name for name in order if name in set(rows["name"])]
    errors = rows.pivot_table("error", columns="name", **by)[names]
    show("Mean absolute error", errors)
    show("Mean standard error", rows.pivot_table("se", columns="name", **by)[names])
    show(
        f"Coverage of {INTERVAL:.0%} intervals",
        rows.pivot_table("covered", columns="name", **by)[names],
    )
    fits = rows.drop_duplicates(["design", "seed", "method"]).groupby(
        ["design", "method"], sort=False
    )
    cost = fits.agg(
        fits=("seed", "size"),
        converged=("converged", "sum"),
        median_seconds=("seconds", "median"),
    )
    show("CPU time of a fit at the default settings", cost)

    first = rows[
        (rows["design"] == 1) & rows["name"].isin(TABLE_8) & rows["method"].isin(["cl1", "ml"])
    ]
    if len(first) and beside_table_8:
        each = first.pivot_table(["error", "bias"], ["name", "entry"], "method").loc[list(TABLE_8)]
        each.insert(0, ("error", "paper"), np.concatenate(list(TABLE_8.values())))
        show("Design 1 beside the paper's Table 8 (entries count from 0)", each)
    if {"cl1", "ml"} <= set(rows["method"]):
        thresholds = errors["thresholds"].unstack()
        ratio, seconds = (
            thresholds["ml"] / thresholds["cl1"],
            cost["median_seconds"].unstack()["ml"],
        )
        met = (ratio <= ERROR_TARGET) & (seconds < SECONDS_TARGET)
        show(
            f"Targets for ml: {ERROR_TARGET} of CL(1)'s threshold error, and {SECONDS_TARGET} s",
            pd.DataFrame({"error ratio": ratio, "seconds": seconds, "met": met}),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--designs", type=int, nargs="+", default=[1, 2, 3], choices=[1, 2, 3])
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=[*METHODS, "nuts"])
    parser.add_argument("--workers", type=int, help="local processes")
    parser.add_argument("--scheduler", help="a Dask cluster's address")
    parser.add_argument("--save", metavar="CSV", help="keep every replication's figures")
    parser.add_argument("--periods", type=int, default=PERIODS)
    parser.add_argument("--persistence", type=float, default=PERSISTENCE)
    parser.add_argument("--risks", action="store_true")
    parser.add_argument("--figures", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    setting = (arguments.periods, arguments.persistence)
    jobs = {
        f"design {design}, replication {seed}": partial(
            replicate, design, seed, arguments.methods, *setting, arguments.risks
        )
        for design in arguments.designs
        for seed in range(arguments.replications)
    }
    with executor_for(arguments.scheduler, arguments.workers) as executor:
        rows = pd.DataFrame([row for rows in run_many(jobs, executor).values() for row in rows])
    if arguments.save:
        rows.to_csv(arguments.save, index=False)
    tabulate(rows.dropna(subset="name"), setting == (PERIODS, PERSISTENCE))
    if arguments.risks:
        tabulate_risks(rows.dropna(subset="risk"), arguments.persistence)
    if arguments.figures:
        draw_figures(rows, arguments.figures)


if __name__ == "__main__":
    main()
