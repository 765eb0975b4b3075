"""Estimate a transition matrix by the cohort, duration or Aalen-Johansen method."""

import argparse
import warnings
from typing import TYPE_CHECKING, Any

from migrato.cli.data_options import (
    DATA_HELP,
    add_data_options,
    load_data,
    selected_counts,
    tell_reading,
    years,
)
from migrato.cli.output import add_format, add_interval, print_table, tell
from migrato.errors import InputError, MigratoWarning

if TYPE_CHECKING:
    from migrato.data import Counts, Histories


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", help=DATA_HELP)
    add(
        "--method",
        choices=("cohort", "duration", "aalen-johansen", "ml-generator"),
        default="cohort",
        help="duration and aalen-johansen need histories (default: cohort)",
    )
    add(
        "--horizon", type=years, metavar="YEARS", help="such as 5, 0.25 or 1M (default: one period)"
    )
    add(
        "--withdrawals",
        choices=("pro-rata", "keep"),
        default="pro-rata",
        help="share them among the other outcomes (the default), or keep them as a state",
    )
    add(
        "--repair",
        choices=("weighted", "diagonal", "nearest"),
        default="weighted",
        help="of the generator, for a cohort estimate over part of a period",
    )
    add("--by", choices=("period", "sector"), help="one matrix for each, instead of pooling them")
    add("--sector", help="one sector (default: all, pooled)")
    add_interval(parser)
    add_format(parser)
    add_data_options(parser, covariates=False)


def run(arguments: argparse.Namespace) -> None:
    import pandas as pd

    from migrato.matrices import estimate

    if arguments.sector is not None and (arguments.sectors or arguments.by == "sector"):
        raise InputError("--sector picks one sector, so it goes without --sectors and --by sector")
    data = load_data(arguments.data, arguments)
    chosen = {name: getattr(arguments, name) for name in ("period", "first", "last", "sectors")}
    if arguments.method in ("cohort", "ml-generator"):
        data, chosen = selected_counts(data, arguments), {}
    if arguments.sector is not None:
        chosen["sector"] = arguments.sector
    options = {n: getattr(arguments, n) for n in ("horizon", "withdrawals", "interval", "repair")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MigratoWarning)
        found = {
            label: estimate(data, arguments.method, **options, **(chosen | part))
            for label, part in _parts(data, arguments).items()
        }
    tell_reading(data)
    for note in dict.fromkeys(note for each in found.values() for note in each.notes):
        tell(note)
    for label, each in found.items():
        for caution in each.cautions:
            tell(f"warning: {f'{label}: ' * bool(label)}{caution}")
    table = pd.concat(
        each.to_frame().assign(**{arguments.by: label} if arguments.by else {})
        for label, each in found.items()
    )
    print_table(table, arguments.format, percent=("mean", "lower", "upper"))


def _parts(data: "Counts | Histories", arguments: argparse.Namespace) -> dict[str, dict[str, Any]]:
    from migrato.data.counts import sector_positions

    if arguments.by == "period":
        counts = selected_counts(data, arguments)
        return {period: {"first": period, "last": period} for period in counts.periods}
    if arguments.by == "sector":
        if not data.sectors:
            raise InputError(
                f"{data.source}: has no sectors; name their column with --sector-column"
            )
        kept = sector_positions(data.sectors, arguments.sectors or data.sectors, data.source)
        return {data.sectors[at]: {"sector": data.sectors[at], "sectors": None} for at in kept}
    return {"": {}}
