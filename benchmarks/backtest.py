"""Backtest `directional` against the pooled cohort matrix and every paper model that fits the data.

    python benchmarks/backtest.py [DATA] [--from PERIOD] [--model NAME ...] [--checkpoints FOLDER]

It prints a Markdown table, best model first. The target, on sp-annual from 2013, is that
`directional` comes first and that its 90% intervals hold 80 to 98% of the default counts of BB, B
and CCC; the exit status is 1 if it misses. Every flag for reading data or sampling applies.
"""

import argparse
import math
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import migrato as mg
from migrato.cli.data_options import add_data_options, load_counts
from migrato.cli.fit_options import add_executor_options, add_sampling_options, chosen_settings
from migrato.diagnostics import Backtest
from migrato.errors import InputError, MigratoWarning
from migrato.inference.many import executor_for
from migrato.models.presets import presets

OURS, COHORT = "directional", "pooled cohort matrix"
MONOTONE = "directional, monotone"
LEAST_COVERAGE, MOST_COVERAGE = 0.8, 0.98
WORST_RATINGS = 3


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", default="sp-annual")
    parser.add_argument("--from", dest="start", default="2013")
    parser.add_argument("--model", action="append", help="only these; repeat the flag")
    parser.add_argument("--checkpoints", type=Path, help="keep finished fits here, to resume")
    add_sampling_options(parser)
    add_executor_options(parser)
    add_data_options(parser)
    return parser.parse_args()


def figures(result: Backtest, prefix: str = "") -> dict:
    """A model's own figures or, with the prefix `baseline_`, those of the cohort matrix."""
    rows = result.table[result.table["obligors"] > 0]
    worst = rows[rows["rating"].isin(result.ratings["rating"].iloc[-WORST_RATINGS:])]
    held = worst["observed"].between(worst[f"{prefix}lower"], worst[f"{prefix}upper"])
    return {
        "rows": rows[f"{prefix}log_score"].sum(),
        "periods": result.periods[f"{prefix}log_score"].to_numpy(),
        "held": held.groupby(worst["rating"], sort=False).agg(["sum", "size"]),
        "coverage": held.mean(),
        "converged": "" if prefix else f"{result.periods['converged'].sum()}/{len(result.periods)}",
    }


def markdown(found: dict[str, dict]) -> str:
    ranked = sorted(found, key=lambda name: -found[name]["periods"].sum())
    lines = []
    for name in ranked:
        own = found[name]
        gaps = pd.Series(own["periods"] - found[ranked[0]]["periods"])
        behind = f"{-gaps.sum():,.0f} ± {gaps.std() * math.sqrt(len(gaps)):,.0f}"
        lines.append(
            {
                "Model": name
                if name == COHORT
                else f"`{name}`".replace(", monotone`", "`, monotone"),
                "Log score": f"{own['periods'].sum():,.0f}",
                "Behind the best": behind if name != ranked[0] else "",
                "Row by row": f"{own['rows']:,.0f}",
                **{rating: f"{held}/{of}" for rating, (held, of) in own["held"].iterrows()},
                "Held": f"{own['coverage']:.0%}",
                "Converged": own["converged"],
            }
        )
    table = [list(lines[0]), ["---"] * len(lines[0]), *(line.values() for line in lines)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in table)


def main() -> int:
    arguments = parse()
    warnings.simplefilter("ignore", MigratoWarning)
    counts = load_counts(arguments.data, arguments)
    settings = chosen_settings(arguments)
    found = {}
    with executor_for(arguments.scheduler, arguments.workers) as executor:
        for name in arguments.model or [*presets(), MONOTONE]:
            started = time.perf_counter()
            try:
                result = mg.diagnostics.backtest(
                    mg.preset(OURS, monotone=True) if name == MONOTONE else name,
                    counts,
                    arguments.start,
                    executor=executor,
                    checkpoints=arguments.checkpoints and arguments.checkpoints / name,
                    **settings,
                )
            except InputError as refusal:
                print(f"{name} is left out: {refusal}", file=sys.stderr)
                continue
            found |= {name: figures(result), COHORT: figures(result, "baseline_")}
            print(
                f"{name}, {time.perf_counter() - started:.0f} s. {result.headline}", file=sys.stderr
            )
    if not found:
        return 2
    print(markdown(found))
    if OURS not in found:
        return 0
    rivals = [own["periods"].sum() for name, own in found.items() if name not in (OURS, MONOTONE)]
    first = found[OURS]["periods"].sum() > max(rivals)
    calibrated = LEAST_COVERAGE <= found[OURS]["coverage"] <= MOST_COVERAGE
    print(f"\n{OURS} comes first: {first}. Its coverage is within the target: {calibrated}.")
    return int(not (first and calibrated))


if __name__ == "__main__":
    sys.exit(main())
