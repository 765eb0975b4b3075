"""Score `directional` against the discounted rule, one year ahead, on all the real counts.

    python -m benchmarks.rule [--outside FOLDER] [--variant NAME ...] [--chains N] [--draws N]

`--outside` holds the counts and the series that are not bundled. The variant `series` adds the last
values of four credit series from the year before. The targets, from 2013, are a lead of 3 a year in
log score and 0.85 of the rule's interval score; and from 2008, 80 to 97% of the default counts of
the three worst ratings inside the 90% intervals. The exit status is 1 if no variant meets them all.
"""

import argparse
import sys
import warnings
from pathlib import Path

import pandas as pd

import migrato as mg

VARIANTS = {
    "default": {},
    "series": {},
    "no drift": {"drift": False},
    "version 1": {"version": 1},
}
SERIES = {
    "macro/excess-bond-premium.csv": ["ebp"],
    "macro/DRTSCILM.csv": ["DRTSCILM"],
    "vix-daily.csv": ["CLOSE"],
    "cfnai.csv": ["CFNAI"],
}
AGENCIES = ("sp-annual", "fitch-annual.csv")
STARTS = {
    **dict.fromkeys(AGENCIES, ("2008", "2013")),
    "sp-defaults-1981-2000.csv": ("1988", "1988"),
}


def figures(result, recent):
    rows, periods = result.table[result.table["obligors"] > 0], result.periods
    worst = rows[rows["rating"].isin(rows["rating"].unique()[-3:])]
    found = {}
    for name, first in (("", recent), ("_early", periods["period"].iloc[0])):
        own, later = rows[rows["period"] >= first], periods[periods["period"] >= first]
        found[f"log_score{name}"] = later["log_score"].sum()
        found[f"lead{name}"] = (later["log_score"] - later["rule_log_score"]).mean()
        found[f"interval{name}"] = own["interval_score"].sum() / own["rule_interval_score"].sum()
        found[f"expected{name}"] = own["expected"].sum() / own["observed"].sum()
    held = worst["observed"].between(worst["lower"], worst["upper"]).mean()
    return found | {"held": held, "converged": periods["converged"].mean()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--outside", type=Path)
    parser.add_argument("--variant", nargs="+", default=list(VARIANTS), choices=VARIANTS)
    for name in ("chains", "draws", "seed"):
        parser.add_argument(f"--{name}", type=int, default=0 if name == "seed" else None)
    arguments, rows = parser.parse_args(), []
    settings = {name: getattr(arguments, name) for name in ("chains", "draws", "seed")}
    warnings.simplefilter("ignore", mg.MigratoWarning)
    for variant in arguments.variant:
        for source, (early, recent) in STARTS.items():
            if arguments.outside is None and (source != "sp-annual" or variant == "series"):
                continue
            counts = mg.read(source if source == "sp-annual" else arguments.outside / source)
            counts = counts.to_counts()
            if variant == "series" and source not in AGENCIES:
                continue
            for file, columns in SERIES.items() if variant == "series" else ():
                own = arguments.outside / file
                counts = counts.with_covariates(own, columns=columns, aggregate="last", lag=1)
            model = mg.preset("directional", **VARIANTS[variant])
            result = mg.backtest(model, counts, early, progress=False, **settings)
            rows.append({"variant": variant, "data": source, **figures(result, recent)})
            print(*rows[-1].values(), file=sys.stderr)
    table = pd.DataFrame(rows)
    print(table.round(2).to_string(index=False))
    table = table[table["data"].isin(AGENCIES)]
    met = (table["lead"] >= 3) & (table["interval"] <= 0.85) & table["held"].between(0.8, 0.97)
    return int(not met.groupby(table["variant"]).all().any())


if __name__ == "__main__":
    raise SystemExit(main())
