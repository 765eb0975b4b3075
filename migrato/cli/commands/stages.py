"""Show one stage of a point-in-time fit: the indices, the links or the migration matrix."""

import argparse

from migrato.cli.output import add_format
from migrato.cli.results import show_table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a file written by 'migrato fit --model pit'")
    parser.add_argument(
        "--stage",
        choices=("indices", "links", "migration"),
        default="migration",
        help="default: %(default)s",
    )
    add_format(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import load
    from migrato.inference.pit import stage_table

    show_table(stage_table(load(arguments.fit), arguments.stage), arguments.format)
