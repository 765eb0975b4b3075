"""Find the level of the cycle that gives a stated default rate next year.

cycle is in long-run standard deviations; probability is the chance of a year that bad or worse.
"""

import argparse

from migrato.cli import risk_options
from migrato.cli.results import add_result_options, show_table


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    add = parser.add_argument
    add("--default-rate", type=risk_options.fraction, required=True, help="such as 0.05 or 5%%")
    add("--rating", help="the rate is this rating's (default: that of the data's obligors)")
    add("--portfolio", metavar="FILE", help="the rate is that of these loans' exposure")
    risk_options.add_start(add)
    risk_options.add_simulation_options(parser)
    risk_options.add_file_options(parser)
    risk_options.add_anchor(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import load, risk, summarise

    result = risk.reverse_stress(
        risk_options.anchored(load(arguments.fit), arguments),
        arguments.default_rate,
        rating=arguments.rating,
        portfolio=risk_options.chosen_portfolio(arguments) if arguments.portfolio else None,
        **risk_options.simulation(arguments),
    )
    table = summarise(result, arguments.interval).drop(columns="sd")
    show_table(table.rename(columns={"parameter": "quantity"}), arguments.format)
