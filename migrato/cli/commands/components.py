"""Show the principal components of the covariates, in data or behind a saved fit."""

import argparse

from migrato.cli.data_options import DATA_HELP, add_data_options, load_counts
from migrato.cli.output import add_format, print_table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="DATA|FIT", help=f"a saved fit, or {DATA_HELP}")
    add_format(parser)
    add_data_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato.diagnostics import covariate_components
    from migrato.errors import InputError
    from migrato.inference.storage import is_fit_file, load

    if not is_fit_file(arguments.source):
        counts = load_counts(arguments.source, arguments)
    elif arguments.covariates or arguments.first or arguments.last or arguments.period:
        raise InputError("a saved fit has its own covariates and periods; give data to change them")
    else:
        counts = load(arguments.source).data
    print_table(covariate_components(counts), arguments.format, ("share", "cumulative_share"))
