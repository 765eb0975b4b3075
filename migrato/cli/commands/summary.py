"""Show a fit's parameters."""

import argparse

from migrato.cli.results import add_result_options, show_table


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    parser.add_argument("--latent", action="store_true", help="add the factor path and any shocks")


def run(arguments: argparse.Namespace) -> None:
    from migrato import load, summarise

    table = summarise(load(arguments.fit), arguments.interval, latent=arguments.latent)
    show_table(table, arguments.format)
