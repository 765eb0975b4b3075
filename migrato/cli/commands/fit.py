"""Fit a model to data, save the fit, and say whether it converged."""

import argparse
import warnings

from migrato.cli.data_options import DATA_HELP, add_data_options, load_counts
from migrato.cli.fit_options import (
    add_model,
    add_model_options,
    add_sampling_options,
    chosen_model,
    chosen_settings,
)
from migrato.cli.output import add_format, print_table, tell
from migrato.cli.results import fit_row, tell_verdict
from migrato.errors import MigratoWarning
from migrato.files import check_writable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help=DATA_HELP)
    add_model(parser)
    parser.add_argument("-o", "--output", required=True, metavar="FIT", help="the file to write")
    parser.add_argument(
        "--reference",
        metavar="NAME|DATA|FIT",
        help="a longer history, such as sp-annual, whose cycle and estimates the fit borrows",
    )
    add_format(parser)
    add_model_options(parser)
    add_sampling_options(parser, seed="drawn and recorded")
    add_data_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato.inference.fitting import fit

    inputs = [arguments.data, arguments.reference, *(arguments.covariates or [])]
    check_writable(arguments.output, inputs=filter(None, inputs))
    model = chosen_model(arguments.model, arguments)
    counts = load_counts(arguments.data, arguments)
    with warnings.catch_warnings(action="ignore", category=MigratoWarning):
        result = fit(model, counts, reference=arguments.reference, **chosen_settings(arguments))
    for note in result.data.notes[len(counts.notes) :]:
        tell(f"  {note}")
    result.save(arguments.output)
    print_table(fit_row(result), arguments.format)
    tell_verdict(result, counts, arguments.output)
