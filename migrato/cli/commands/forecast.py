"""Show cumulative PDs by rating, from the last period on."""

import argparse

from migrato.cli.results import add_draws, add_result_options, show


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    parser.add_argument("--horizon", type=float, default=5, metavar="YEARS", help="default: 5")
    parser.add_argument("--sector", help="one sector (default: the data's mix)")
    add_draws(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import load, risk

    fit = load(arguments.fit)
    curve = risk.default_curve(
        fit, arguments.horizon, sector=arguments.sector, draws=arguments.draws
    )
    show(curve, arguments)
