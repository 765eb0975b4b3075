"""Show each rating's default correlation beside the one that the Basel formula implies."""

import argparse

from migrato.cli.results import add_draws, add_result_options, show_table


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    parser.add_argument(
        "--asset-class", default="corporate", help="whose formula to use (default: %(default)s)"
    )
    add_draws(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import load, risk

    basel = risk.Basel(asset_class=arguments.asset_class)
    table = risk.basel_comparison(
        load(arguments.fit), basel, interval=arguments.interval, draws=arguments.draws
    )
    show_table(table, arguments.format, tuple(table.select_dtypes("number")))
