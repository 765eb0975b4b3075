"""Forecast each period from a fit to the earlier ones, and score it against what happened.

If it is interrupted, the same command carries on where it stopped.
"""

import argparse
from pathlib import Path

from migrato.cli.checkpoints import add_checkpoints, checkpoint_folder
from migrato.cli.data_options import DATA_HELP, add_data_options, load_counts
from migrato.cli.fit_options import (
    add_executor_options,
    add_model_options,
    add_sampling_options,
    chosen_models,
    chosen_settings,
)
from migrato.cli.output import add_format, add_interval, tell
from migrato.cli.results import show_table
from migrato.errors import InputError
from migrato.files import check_writable, replacing

_PERCENT = ("pd", "coverage", "baseline_coverage", "rule_coverage", "bias")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", help=DATA_HELP)
    add(
        "--model",
        action="append",
        help="as for fit; repeat it, or put commas between several, to rank them "
        "(default: directional)",
    )
    add(
        "--from", dest="start", required=True, metavar="PERIOD", help="the first period to forecast"
    )
    add(
        "--horizon", default="1", help="how far ahead: periods, or a length such as 2Y (default: 1)"
    )
    add(
        "--known-covariates",
        action="store_true",
        help="use the forecast period's, even where no lag makes them known",
    )
    add_checkpoints(parser)
    add(
        "--show",
        choices=("rows", "periods", "ratings", "models"),
        help="default: rows for one model, and models for several",
    )
    add("--plot", metavar="FILE", help="draw the PIT values of the defaults: .png, .svg or .pdf")
    add_format(parser)
    add_interval(parser)
    add_model_options(parser)
    add_sampling_options(parser)
    add_executor_options(parser)
    add_data_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato.diagnostics import backtest
    from migrato.inference.many import executor_for

    if arguments.plot:
        if Path(arguments.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"{arguments.plot}: a plot's name ends in .png, .svg or .pdf")
        check_writable(arguments.plot, inputs=[arguments.data])
    models = chosen_models(arguments.model or ["directional"], arguments)
    counts = load_counts(arguments.data, arguments)
    settings = chosen_settings(arguments) | {"progress": not arguments.quiet}
    with (
        executor_for(arguments.scheduler, arguments.workers) as executor,
        checkpoint_folder(arguments) as checkpoints,
    ):
        result = backtest(
            models if len(models) > 1 else models[0],
            counts,
            arguments.start,
            horizon=arguments.horizon,
            interval=arguments.interval,
            known_covariates=arguments.known_covariates,
            executor=executor,
            checkpoints=checkpoints,
            **settings,
        )
    shown = arguments.show or ("models" if len(models) > 1 else "rows")
    show_table(getattr(result, shown.replace("rows", "table")), arguments.format, _PERCENT)
    tell(result.headline)
    if arguments.plot:
        from migrato.report import plot_calibration

        with replacing(arguments.plot) as unfinished:
            plot_calibration(result).savefig(unfinished, format=Path(arguments.plot).suffix[1:])
        tell(f"Saved {arguments.plot}")
