"""Test by likelihood ratios whether the cycle drives each move, or each rating.

intensity tests the covariates on each move, and intensity-latent a latent factor. Both need rating
histories. probit tests each rating's loading on its latent factor, or with --option factors=0 the
covariates on each rating.
"""

import argparse

from migrato.cli.data_options import DATA_HELP, add_data_options, load_counts
from migrato.cli.fit_options import chosen_model
from migrato.cli.output import add_format
from migrato.cli.results import show_table


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", help=DATA_HELP)
    add("--model", default="intensity", help="intensity (the default), intensity-latent or probit")
    add("--option", action="append", metavar="NAME=VALUE", help="see 'migrato models NAME'")
    parser.set_defaults(link=None, prior=None, paper_priors=False)
    add("--components", type=int, help="reduce the covariates to so many principal components")
    add_format(parser)
    add_data_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato.diagnostics import likelihood_ratio_tests

    model, counts = chosen_model(arguments.model, arguments), load_counts(arguments.data, arguments)
    table = likelihood_ratio_tests(model, counts, components=arguments.components)
    table.attrs.pop("cautions")
    show_table(table, arguments.format)
