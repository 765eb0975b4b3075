"""Check whether the data looks like what a fitted model produces, and say where it does not."""

import argparse

from migrato.cli.output import tell
from migrato.cli.results import add_draws, add_result_options, show_table


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    parser.add_argument("--prior", action="store_true", help="check the prior, not the posterior")
    parser.add_argument(
        "--show",
        choices=("checks", "rates", "sensitivity"),
        default="checks",
        help="rates: observed and replicated; sensitivity: to the prior, by power scaling",
    )
    add_draws(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import diagnostics, load

    fit = load(arguments.fit)
    if arguments.prior:
        fit = diagnostics.prior(fit.model, fit.data)
    if arguments.show == "sensitivity":
        show_table(diagnostics.prior_sensitivity(fit), arguments.format)
        return
    checks = diagnostics.predictive_checks(fit, interval=arguments.interval, draws=arguments.draws)
    if arguments.show == "rates":
        show_table(checks.rates, arguments.format, ("observed", "mean", "lower", "upper"))
    else:
        show_table(checks.table, arguments.format)
    tell(checks.verdict)
