"""Write one self-contained HTML page, from data or from saved fits.

Given data, it fits a set of models that suit it. It compares them, and leads with the best one that
converged. It also backtests that one on the later periods.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from migrato.cli.checkpoints import add_checkpoints, checkpoint_folder
from migrato.cli.data_options import (
    DATA_HELP,
    add_data_options,
    given_flags,
    load_counts,
    refuse_data_flags,
)
from migrato.cli.fit_options import (
    add_executor_options,
    add_model_options,
    add_sampling_options,
    chosen_models,
    chosen_settings,
)
from migrato.cli.output import add_interval, tell
from migrato.cli.risk_options import (
    SHARED_OPTIONS,
    add_anchor,
    add_risk_options,
    anchored,
    risk_extras,
)
from migrato.errors import InputError
from migrato.files import check_writable


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="+", metavar="DATA|FIT", help=f"saved fits, or {DATA_HELP}")
    add("-o", "--output", default="report.html", metavar="FILE", help="default: %(default)s")
    add("--model", action="append", help="a model to fit instead of the usual set; repeatable")
    add("--four-way", action="store_true", help="add Cousin and Kheliouen's comparison (slow)")
    add("--quick", action="store_true", help="refit no unreliable period, and make no backtest")
    add(
        "--backtest-from",
        metavar="PERIOD",
        help="default: for data, the later half of the periods, 13 at most; for saved fits, none",
    )
    add_checkpoints(parser)
    add_interval(parser)
    add_risk_options(parser)
    add_anchor(parser)
    add_model_options(parser)
    add_sampling_options(parser)
    add_executor_options(parser)
    add_data_options(parser)


def _refuse_fitting_flags(arguments: argparse.Namespace) -> None:
    """Saved fits keep their data and their settings. A few flags also serve the other files."""
    others = bool(arguments.portfolio or arguments.scenario)
    shared = [f"--{name.replace('_', '-')}" for name in SHARED_OPTIONS] * others
    refuse_data_flags(arguments, besides=shared + ["--map"] * bool(arguments.portfolio))
    flags = given_flags(arguments, add_model_options, add_sampling_options)
    flags = ["--model"] if arguments.model else [flag for flag in flags if flag != "--quiet"]
    if flags:
        raise InputError(f"{flags[0]} applies to data, not to saved fits")


def run(arguments: argparse.Namespace) -> None:
    from migrato.inference.many import executor_for
    from migrato.inference.record import load
    from migrato.inference.storage import is_fit_file
    from migrato.report.writing import fit_models, study_of, write_study

    sources = arguments.sources
    check_writable(
        arguments.output, [*sources, *(arguments.covariates or []), arguments.pd_anchor or ""]
    )
    risk_extras(arguments, None)
    if are_fits := all(map(is_fit_file, sources)):
        _refuse_fitting_flags(arguments)
        fits = [load(source) for source in sources]
        counts = fits[0].data
    elif len(sources) > 1:
        raise InputError("give one data set, or any number of saved fits")
    else:
        if not arguments.model and given_flags(arguments, add_model_options):
            raise InputError("options and priors belong to a model: name it with --model")
        models = chosen_models(arguments.model or [], arguments)
        counts = load_counts(sources[0], arguments)
    if arguments.backtest_from:
        counts.position(arguments.backtest_from)
    with (
        executor_for(arguments.scheduler, arguments.workers) as executor,
        checkpoint_folder(arguments) as checkpoints,
    ):
        if not are_fits:
            fits = fit_models(counts, [*models], executor=executor, **chosen_settings(arguments))
        study = study_of(
            [anchored(fit, arguments) for fit in fits],
            arguments.interval,
            refit=not arguments.quick,
            backtest_from=arguments.backtest_from or not (are_fits or arguments.quick),
            executor=executor,
            checkpoints=checkpoints,
            progress=not arguments.quiet,
        )
    extras = {**study.extras, **risk_extras(arguments, study.fit), "four_way": arguments.four_way}
    write_study(replace(study, extras=extras), arguments.output)
    tell(f"{study.fit.name}: {study.fit.verdict}")
    print(f"Wrote {Path(arguments.output).resolve()}")
