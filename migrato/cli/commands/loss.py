"""Show a portfolio's loss distribution, with Basel IRB capital beside it.

mcse is the Monte Carlo standard error; added is what parameter uncertainty adds.
"""

import argparse

from migrato.cli import risk_options
from migrato.cli.output import add_format
from migrato.cli.results import add_draws, add_seed
from migrato.errors import InputError

_BASEL = ("regime", "asset_class", "pd_floor", "sales", "large_financial")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", metavar="FIT", help="a file written by 'migrato fit'")
    add("portfolio", metavar="PORTFOLIO", help=risk_options.PORTFOLIO_HELP)
    add_format(parser)
    add("--horizon", metavar="YEARS", help="whole periods, also as 6M (default: a year)")
    add("--mode", choices=("default", "market"), default="default", help="market revalues loans")
    add("--spreads", action="append", metavar="AAA=0.005,..", help="by rating, for --mode market")
    add(
        "--levels",
        type=risk_options.fractions,
        default=[0.99, 0.999],
        metavar="0.99,0.999",
        help="contributions are taken at the first",
    )
    groupings = ("measure", "rating", "sector", "loan")
    add("--by", choices=groupings, default="measure", help="any but measure gives contributions")
    add("--simulations", type=int, default=100_000, help="default: %(default)s")
    add_seed(parser)
    add_draws(parser)
    risk_options.add_output(parser, "the loans to a .csv file, or every table to an .xlsx file")
    risk_options.add_scenario_options(parser)
    add = parser.add_argument_group("Basel").add_argument
    regimes = ("basel3", "basel2")
    add("--regime", choices=regimes, default="basel3", help="default: basel3, today's rules")
    classes = ("corporate", "mortgage", "revolving", "retail")
    add("--asset-class", choices=classes, default="corporate", help="default: %(default)s")
    add("--pd-floor", type=risk_options.fraction, help="default: the regime's, for the class")
    risk_options.add_firm_options(add)
    risk_options.add_file_options(parser)
    risk_options.add_anchor(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import load, risk

    risk_options.check_output(arguments)
    try:
        given = risk_options.pairs("spreads", arguments.spreads)
        spreads = {rating: risk_options.fraction(text) for rating, text in given.items()}
    except argparse.ArgumentTypeError as error:
        raise InputError(f"--spreads: {error}") from None
    result = risk.loss_distribution(
        risk_options.anchored(load(arguments.fit), arguments),
        risk_options.chosen_portfolio(arguments),
        arguments.horizon,
        mode=arguments.mode,
        spreads=spreads or None,
        levels=arguments.levels,
        as_of=arguments.as_of,
        scenarios=risk_options.chosen_scenarios(arguments),
        basel=risk.Basel(**{name: getattr(arguments, name) for name in _BASEL}),
        simulations=arguments.simulations,
        draws=arguments.draws,
        seed=arguments.seed,
    )
    table = result.summary(arguments.by)
    if arguments.output:
        result.save(arguments.output)
    risk_options.show_result(table, arguments, ("basel_pd", "risk_weight"))
