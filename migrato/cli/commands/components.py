"""Show the principal components of the covariates, in data or behind a saved fit."""

import argparse

from migrato.cli.data_options import DATA_HELP, add_data_options, load_counts
from migrato.cli.output import add_format, print_table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="DATA|FIT", help=f"a saved fit, or {DATA_HELP}")
    add_format(parser)
    add_data_options(parser)


def _given_data_flags(arguments: argparse.Namespace) -> list[str]:
    """The flags for reading data that are not at their defaults."""
    parser = argparse.ArgumentParser()
    add_data_options(parser)
    defaults = vars(parser.parse_args([]))
    given = [name for name, default in defaults.items() if getattr(arguments, name) != default]
    return [f"--{name.replace('_', '-')}" for name in given]


def run(arguments: argparse.Namespace) -> None:
    from migrato.diagnostics import covariate_components
    from migrato.errors import InputError, listing
    from migrato.inference.storage import is_fit_file, load

    if not is_fit_file(arguments.source):
        counts = load_counts(arguments.source, arguments)
    elif flags := _given_data_flags(arguments):
        raise InputError(
            f"a saved fit has its own covariates and periods; give data to use {listing(flags)}"
        )
    else:
        counts = load(arguments.source).data
    print_table(covariate_components(counts), arguments.format, ("share", "cumulative_share"))
