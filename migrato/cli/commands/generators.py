"""Show empirical generators of rating histories over a moving window.

The window moves on by one period at a time: a month, unless --period says otherwise.
"""

import argparse

from migrato.cli.data_options import add_data_options, load_data, to_counts
from migrato.cli.output import add_format
from migrato.cli.results import show_table


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", help="a file of rating histories")
    add("--window", default="1Y", metavar="LENGTH", help="default: %(default)s")
    add("--eigenvalues", action="store_true", help="show the intensities' principal components")
    add(
        "--of",
        choices=("intensity", "probit"),
        help="probit: the eigenvalues of the probits of cumulative probabilities instead",
    )
    add_format(parser)
    add_data_options(parser, covariates=False)


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from migrato.data import Histories
    from migrato.diagnostics import generator_components, rolling_generators

    data = load_data(arguments.data, arguments)
    if isinstance(data, Histories) and data.dated:
        arguments.period = arguments.period or "1M"
    generators = rolling_generators(to_counts(data, arguments), arguments.window)
    percent: tuple[str, ...]
    if arguments.eigenvalues or arguments.of:
        table = generator_components(generators, arguments.of or "intensity")
        percent = ("share", "cumulative_share")
    else:
        table, percent = generators.to_dataframe().reset_index(), ("probability",)
        table["flag"] = np.select(
            [table["intensity"].isna(), table["probability"].isna()],
            ["no time at risk", "leads to a rating with no time at risk"],
            "",
        )
    table.attrs = {"notes": (table.attrs or generators.attrs)["notes"]}
    show_table(table, arguments.format, percent)
