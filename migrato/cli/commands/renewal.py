"""Show the matrix and long-run rating mix of a population whose defaulters are replaced."""

import argparse

from migrato.cli.fit_options import add_entry, entry_of
from migrato.cli.results import add_draws, add_result_options, show


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    add_entry(parser)
    choices = ("mix", "matrix", "entry", "default-rate")
    parser.add_argument("--show", choices=choices, default="mix", help="default: mix")
    add_draws(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import load, risk

    found = risk.renewal(load(arguments.fit), entry_of(arguments), draws=arguments.draws)
    show(getattr(found, arguments.show.replace("-", "_")), arguments)
