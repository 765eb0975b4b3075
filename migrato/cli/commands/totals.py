"""Estimate the transition matrix from the number of obligors in each rating alone."""

import argparse
import warnings

from migrato.cli.fit_options import assignments
from migrato.cli.output import add_format, add_interval
from migrato.cli.results import show_table
from migrato.errors import InputError, MigratoWarning

_FILE_OPTIONS = {
    "decimal": "the decimal mark, where the file does not show it",
    "separator": "where it is not , ; | or tab",
    "encoding": "such as cp1250 or shift-jis",
    "sheet": "the sheet of a workbook",
}


def add_entry(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--entry", metavar="RATING=SHARE,..", help="where new obligors start, if that is known"
    )


def entry_of(arguments: argparse.Namespace) -> dict[str, float] | None:
    if arguments.entry is None:
        return None
    texts = assignments("entry", arguments.entry.split(","))
    try:
        return {rating: float(text) for rating, text in texts.items()}
    except ValueError:
        raise InputError(
            f"--entry takes shares such as A=0.6,B=0.4, not {arguments.entry}"
        ) from None


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="period, a column for each rating, and any defaults")
    add("--method", choices=("least-squares", "nuts"), default="least-squares")
    add_entry(parser)
    add("--within", type=int, metavar="GRADES", help="rule out longer moves between ratings")
    add("--scale", help="the ratings, best first (default: as in the file)")
    add("--draws", type=int, help="bootstrap resamples, or draws in each of 4 chains")
    add("--seed", type=int, default=0)
    add_format(parser)
    add_interval(parser)
    for name, text in _FILE_OPTIONS.items():
        add(f"--{name}", help=text)


def run(arguments: argparse.Namespace) -> None:
    from migrato.data import read_totals
    from migrato.inference.totals import matrix_from_totals

    scale = [name.strip() for name in arguments.scale.split(",")] if arguments.scale else None
    options = {name: getattr(arguments, name) for name in _FILE_OPTIONS}
    totals = read_totals(arguments.file, scale, **options)
    with warnings.catch_warnings(action="ignore", category=MigratoWarning):
        table = matrix_from_totals(
            totals,
            arguments.method,
            entry=entry_of(arguments),
            notches=arguments.within,
            interval=arguments.interval,
            draws=arguments.draws,
            seed=arguments.seed,
        )
    show_table(table, arguments.format, ("mean", "lower", "upper"))
