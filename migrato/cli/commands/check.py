"""Check whether the data looks like what a fitted model produces, and say where it does not."""

import argparse

from migrato.cli.output import tell
from migrato.cli.results import add_draws, add_result_options, show_table

_RATES = ("observed", "mean", "lower", "upper")


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    parser.add_argument(
        "--from-prior", action="store_true", help="check the prior, not the posterior"
    )
    parser.add_argument(
        "--show",
        choices=("checks", "rates", "fitted", "cumulative", "sensitivity"),
        default="checks",
        help="rates: observed and replicated; fitted: each period's probabilities and frequencies; "
        "cumulative: the same of a state or worse; sensitivity: to the prior, by power scaling",
    )
    add_draws(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import diagnostics, load

    fit = load(arguments.fit)
    if arguments.from_prior:
        fit = diagnostics.prior(fit.model, fit.data)
    if arguments.show == "sensitivity":
        show_table(diagnostics.prior_sensitivity(fit), arguments.format)
        return
    if arguments.show in ("fitted", "cumulative"):
        table = diagnostics.fitted_probabilities(
            fit,
            cumulative=arguments.show == "cumulative",
            interval=arguments.interval,
            draws=arguments.draws,
        )
        show_table(table, arguments.format, _RATES)
        return
    checks = diagnostics.predictive_checks(fit, interval=arguments.interval, draws=arguments.draws)
    if arguments.show == "rates":
        show_table(checks.rates, arguments.format, _RATES)
    else:
        show_table(checks.table, arguments.format)
    tell(checks.verdict)
