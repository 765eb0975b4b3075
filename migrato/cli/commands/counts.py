"""Print migration counts by period, from rating histories or any table of counts."""

import argparse

from migrato.cli.data_options import DATA_HELP, add_data_options, load_counts
from migrato.cli.output import add_format, print_table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help=DATA_HELP)
    add_format(parser)
    add_data_options(parser)


def run(arguments: argparse.Namespace) -> None:
    print_table(load_counts(arguments.data, arguments).to_frame(), arguments.format)
