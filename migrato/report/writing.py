"""From data or fits to a report on disk."""

import logging
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from migrato.arguments import check_interval
from migrato.data import Counts
from migrato.diagnostics import Backtest, backtest
from migrato.diagnostics.comparison import Fits, cross_validate, named
from migrato.diagnostics.leave_one_out import why_no_loo
from migrato.errors import InputError
from migrato.files import PathLike, check_writable, replacing
from migrato.inference.fitting import Recipe
from migrato.inference.many import run_many
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.models import Model, preset
from migrato.report.blocks import Study
from migrato.report.page import render

USUAL_MODELS = ("directional", "static", "p3", "k2", "s1")

_FEWEST_PERIODS, _MOST_FORECASTS = 8, 13
_LOG = logging.getLogger("migrato")


def _refusal(model: Model, counts: Counts) -> InputError | None:
    try:
        model.check(counts)
    except InputError as error:
        return error
    return None


def fit_models(
    counts: Counts,
    models: list[str | Model] | None = None,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    **settings: Any,
) -> list[Fit]:
    """Fit several models to the same counts: by default, those of a usual set that suit them."""
    chosen = [preset(model) for model in models or USUAL_MODELS]
    refusals = {model: refusal for model in chosen if (refusal := _refusal(model, counts))}
    if refusals and (models or len(refusals) == len(chosen)):
        raise next(iter(refusals.values()))
    jobs: dict[str, Any] = {}
    for model in chosen:
        if model not in refusals:
            name = model.name + "'" * sum(key.rstrip("'") == model.name for key in jobs)
            jobs[name] = partial(Recipe(model, {"seed": seed, **settings}).fit, counts)
    _LOG.info("Fitting %s.", ", ".join(jobs))
    return list(run_many(jobs, executor).values())


def _compared(fits: dict[str, Fit], interval: float, **options: Any) -> Study:
    if len(fits) == 1:
        return Study(fits, interval)
    _LOG.info("Comparing the fits.")
    refusals = {name: reason for name, fit in fits.items() if (reason := why_no_loo(fit))}
    extras: dict[str, Any] = {
        "left_out": [f"{name} cannot be compared: {reason}." for name, reason in refusals.items()]
    }
    order = [name for name in fits if name not in refusals]
    if len(order) > 1:
        extras["comparison"] = cross_validate({name: fits[name] for name in order}, **options)
        order = list(extras["comparison"].loo)
    order = sorted([*order, *refusals], key=lambda name: not fits[name].verdict.converged)
    return Study({name: fits[name] for name in order}, interval, extras)


def _usual_start(counts: Counts) -> str:
    seen = np.flatnonzero(counts.cohorts.any(axis=(1, 2)))
    if len(seen) < _FEWEST_PERIODS:
        raise InputError(f"it takes {_FEWEST_PERIODS} periods, and the data has {len(seen)}")
    return counts.periods[seen[-min(len(seen) // 2, _MOST_FORECASTS)]]


def study_of(
    fits: Fit | Fits,
    interval: float = 0.9,
    *,
    refit: bool = True,
    backtest_from: str | int | bool = False,
    **running: Any,
) -> Study:
    """Compare the fits, put the best converged one first, and backtest its model if asked.

    `backtest_from` is a period, or True for the usual one. `running` holds the `executor`,
    `checkpoints` and `progress` of the refits.
    """
    check_interval(interval)
    study = _compared(named(fits), interval, refit=refit, **running)
    if backtest_from is False:
        return study
    found: Backtest | str
    try:
        study.fit.require(Need.DATA)
        start = _usual_start(study.data) if backtest_from is True else backtest_from
        _LOG.info("Backtesting %s from %s.", study.fit.name, start)
        settings = {**Recipe.of(study.fit).settings, **running}
        found = backtest(study.fit.model, study.data, start, interval=interval, **settings)
    except InputError as error:
        if backtest_from is not True:
            raise
        found = f"There is no backtest: {error}."
    return replace(study, extras={**study.extras, "backtest": found})


def write_study(study: Study, path: PathLike) -> None:
    _LOG.info("Writing the report on %s.", next(iter(study.fits)))
    page = render(study)
    with replacing(path) as partial_file:
        partial_file.write_text(page, encoding="utf-8")


def write(
    source: Counts | Fit | Fits,
    path: PathLike,
    *,
    interval: float = 0.9,
    **extras: Any,
) -> None:
    """Write one self-contained HTML page to `path`. Counts are first fitted by `fit_models`.

    Several fits are compared, and the page leads with the best that converged. From counts, that
    model is also backtested on the later periods. `interval` is the probability of every range.

    `extras` are further inputs of some sections, such as `portfolio` and `scenarios`. Among them,
    `backtest_from` names the first period of a backtest, and `quick=True` leaves out the usual one
    and the refits of unreliable periods.
    """
    check_writable(path)
    quick, backtest_from = extras.pop("quick", False), extras.pop("backtest_from", None)
    start = isinstance(source, Counts) and not quick if backtest_from is None else backtest_from
    fits = fit_models(source) if isinstance(source, Counts) else source
    study = study_of(fits, interval, refit=not quick, backtest_from=start)
    write_study(replace(study, extras={**study.extras, **extras}), path)
