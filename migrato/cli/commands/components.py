"""Show the principal components of the covariates, in data or behind a saved fit."""

import argparse

from migrato.cli.data_options import DATA_HELP, add_data_options, load_counts, refuse_data_flags
from migrato.cli.output import add_format, print_table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="DATA|FIT", help=f"a saved fit, or {DATA_HELP}")
    add_format(parser)
    add_data_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato.diagnostics import covariate_components
    from migrato.inference.record import load
    from migrato.inference.storage import is_fit_file

    if not is_fit_file(arguments.source):
        counts = load_counts(arguments.source, arguments)
    else:
        refuse_data_flags(arguments)
        counts = load(arguments.source).data
    print_table(covariate_components(counts), arguments.format, ("share", "cumulative_share"))
