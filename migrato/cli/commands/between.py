"""Show the transition matrix between any two dates, from a fit in continuous time."""

import argparse

from migrato.cli.results import add_draws, add_result_options, add_seed, show


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    parser.add_argument(
        "start", metavar="START", help="a day such as 2020-03-31; it counts from its end"
    )
    parser.add_argument("end", metavar="END", help="the last day, which may lie after the data")
    parser.add_argument(
        "--integrate", action="store_true", help="average over the cycle instead of following it"
    )
    add_draws(parser)
    add_seed(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import load, risk

    matrix = risk.matrix_between(
        load(arguments.fit),
        arguments.start,
        arguments.end,
        cycle="integrated" if arguments.integrate else "fitted",
        draws=arguments.draws,
        seed=arguments.seed,
    )
    show(matrix, arguments)
