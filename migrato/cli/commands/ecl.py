"""Show a portfolio's expected credit loss, for IFRS 9 or CECL.

ecl is the allowance: 12-month in stage 1 and lifetime otherwise, weighted over the scenarios.
"""

import argparse
from collections.abc import Callable
from typing import Any

from migrato.cli import risk_options
from migrato.cli.results import add_result_options
from migrato.errors import InputError

_STAGING = (
    *("downgrade_notches", "annual_pd_ratio", "pd_increase", "downgrades", "pd_ratio"),
    *("watch", "days_past_due", "low_risk"),
)
_PERCENT = (
    "coverage",
    "pd_12m",
    "pd_lifetime",
    "annual_pd",
    "annual_pd_origination",
    "pd_increase",
)


def _or_none(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        return None if text.lower() == "none" else kind(text)

    return number


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    add = parser.add_argument
    add("portfolio", metavar="PORTFOLIO", help=risk_options.PORTFOLIO_HELP)
    add("--standard", choices=("ifrs9", "cecl"), default="ifrs9", help="default: %(default)s")
    groupings = ("stage", "rating", "sector", "scenario", "loan")
    add("--by", choices=groupings, default="stage", help="default: %(default)s")
    add("--step", default="1M", metavar="LENGTH", help="of balances and discounting: 1M to 1Y")
    add(
        "--exits",
        action=argparse.BooleanOptionalAction,
        default=False,
        help="take a model's other exits as repayments (default: no)",
    )
    risk_options.add_output(parser, "the loans to a .csv file, or every table to an .xlsx file")
    risk_options.add_simulation_options(parser)
    risk_options.add_scenario_options(parser)

    group = parser.add_argument_group(
        "stage 2",
        "Any one test is enough; 'none' turns one off.",
        argument_default=argparse.SUPPRESS,
    )
    add = group.add_argument
    whole, number, share = map(_or_none, (int, float, risk_options.fraction))
    add("--downgrade-notches", type=whole, metavar="N", help="since origination (default: 3)")
    add("--annual-pd-ratio", type=number, metavar="X", help="of annualised PDs (default: 3)")
    add("--pd-increase", type=share, metavar="SHARE", help="in the PD to maturity (default: 0.1)")
    add("--downgrades", type=whole, metavar="N", help="steps of the fit's scale, not notches")
    add("--pd-ratio", type=number, metavar="X", help="of cumulative PDs, as the one test of PDs")
    add(
        "--days-past-due",
        type=number,
        metavar="DAYS",
        help="later than this (default: 30)",
    )
    add("--watch", metavar="RATING", help="rated this or worse")
    add("--low-risk", metavar="RATING", help="exempt this or better from tests against origination")
    risk_options.add_file_options(parser)
    risk_options.add_anchor(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import load, risk

    risk_options.check_output(arguments)
    rule = {name: getattr(arguments, name) for name in _STAGING if name in arguments}
    if rule and arguments.standard == "cecl":
        raise InputError("CECL has no stages, so the stage 2 flags do not apply")
    result = risk.expected_credit_loss(
        risk_options.anchored(load(arguments.fit), arguments),
        risk_options.chosen_portfolio(arguments),
        standard=arguments.standard,
        staging=risk.Staging(**rule),
        step=arguments.step,
        scenarios=risk_options.chosen_scenarios(arguments),
        interval=arguments.interval,
        exits=arguments.exits,
        **risk_options.simulation(arguments),
    )
    table = result.summary(arguments.by)
    if arguments.output:
        result.save(arguments.output)
    risk_options.show_result(table, arguments, _PERCENT)
