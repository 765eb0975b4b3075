"""Show the transition matrix, through the cycle or at a period."""

import argparse

from migrato.cli import risk_options
from migrato.cli.results import (
    add_draws,
    add_hold,
    add_result_options,
    add_seed,
    held_covariates,
    show,
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    parser.add_argument("--at", metavar="PERIOD", help="start in this period's state of the cycle")
    parser.add_argument("--horizon", default="1", help="in periods (default: 1), or as 3M or 2Y")
    parser.add_argument("--sector", help="one sector (default: the data's mix)")
    add_hold(parser, "vary")
    add_draws(parser)
    add_seed(parser)
    risk_options.add_anchor(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import load, risk

    matrix = risk.transition_matrix(
        risk_options.anchored(load(arguments.fit), arguments),
        arguments.horizon,
        at=arguments.at,
        sector=arguments.sector,
        covariates=held_covariates(arguments, "vary"),
        draws=arguments.draws,
        seed=arguments.seed,
    )
    show(matrix, arguments)
