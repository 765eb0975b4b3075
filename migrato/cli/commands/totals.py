"""Estimate the transition matrix from the number of obligors in each rating alone."""

import argparse
import warnings

from migrato.cli.data_options import add_layout_options, layout_options
from migrato.cli.fit_options import add_entry, entry_of
from migrato.cli.output import add_format, add_interval
from migrato.cli.results import show_table
from migrato.errors import MigratoWarning


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="period, a column for each rating, and any defaults")
    add("--method", choices=("least-squares", "nuts"), default="least-squares")
    add_entry(parser)
    add("--within", type=int, metavar="GRADES", help="rule out longer moves between ratings")
    add("--scale", help="the ratings, best first (default: an agency's order, or the file's)")
    add("--draws", type=int, help="bootstrap resamples, or draws in each of 4 chains")
    add("--seed", type=int, default=0, help="default: 0")
    add_format(parser)
    add_interval(parser)
    add_layout_options(parser.add_argument_group("file layout").add_argument)


def run(arguments: argparse.Namespace) -> None:
    from migrato.data import read_totals
    from migrato.inference.totals import matrix_from_totals

    totals = read_totals(arguments.file, arguments.scale, **layout_options(arguments))
    with warnings.catch_warnings(action="ignore", category=MigratoWarning):
        table = matrix_from_totals(
            totals,
            arguments.method,
            entry=entry_of(arguments),
            within=arguments.within,
            interval=arguments.interval,
            draws=arguments.draws,
            seed=arguments.seed,
        )
    show_table(table, arguments.format, ("mean", "lower", "upper"))
