"""Compare intensity and probit models, each with observed and with latent factors.

All four are set against the empirical PDs and mobility, and then forecast the same cohort counts.
That takes four fits, and four more for each period that is forecast.
"""

import argparse

from migrato.cli.data_options import DATA_HELP, add_data_options, load_counts
from migrato.cli.fit_options import add_executor_options, add_sampling_options, chosen_settings
from migrato.cli.output import add_format, add_interval, tell
from migrato.cli.results import show_table
from migrato.files import check_writable


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", help=DATA_HELP)
    add(
        "--from",
        dest="start",
        metavar="PERIOD",
        help="the first to forecast (default: the last quarter of the periods, at most five)",
    )
    add("--components", type=int, help="reduce the covariates to so many principal components")
    add("--known-covariates", action="store_true", help="use the forecast period's own")
    add("--checkpoints", metavar="FOLDER", help="keep finished forecasts here, to resume from")
    add("--show", choices=("scores", "periods", "pd", "mobility"), default="scores")
    add("-o", "--output", metavar="FILE", help="also write an HTML report")
    add_format(parser)
    add_interval(parser)
    add_sampling_options(parser)
    add_executor_options(parser)
    add_data_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato.diagnostics import four_way
    from migrato.inference.many import executor_for

    if arguments.output:
        check_writable(arguments.output, inputs=[arguments.data, *(arguments.covariates or [])])
    counts = load_counts(arguments.data, arguments)
    settings = chosen_settings(arguments)
    with executor_for(arguments.scheduler, arguments.workers) as executor:
        result = four_way(
            counts,
            arguments.start,
            components=arguments.components,
            known_covariates=arguments.known_covariates,
            interval=arguments.interval,
            executor=executor,
            checkpoints=arguments.checkpoints,
            **settings,
        )
    table, percent = {
        "scores": (result.scores, ("coverage", "pd_rmse")),
        "periods": (result.periods, ()),
        "pd": (result.default_rates, ("mean", "lower", "upper", "empirical")),
        "mobility": (result.mobility, ()),
    }[arguments.show]
    show_table(table, arguments.format, percent)
    if arguments.output:
        from migrato.report.blocks import Study
        from migrato.report.writing import write_study

        ranked = result.scores.sort_values("converged", ascending=False, kind="stable")["model"]
        fits = {kind: result.fits[kind] for kind in ranked}
        write_study(Study(fits, arguments.interval, {"four_way": result}), arguments.output)
        tell(f"Wrote {arguments.output}")
