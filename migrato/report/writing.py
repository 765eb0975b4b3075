"""From data or fits to a report on disk."""

import logging
from concurrent.futures import Executor
from functools import partial
from typing import Any

from migrato.arguments import check_interval
from migrato.data import Counts
from migrato.diagnostics.comparison import Fits, cross_validate, named
from migrato.diagnostics.leave_one_out import why_no_loo
from migrato.errors import InputError
from migrato.files import PathLike, check_writable, replacing
from migrato.inference.fitting import Recipe
from migrato.inference.many import run_many
from migrato.inference.record import Fit
from migrato.models import Model, preset
from migrato.report.blocks import Study
from migrato.report.page import render

USUAL_MODELS = ("directional", "static", "p3", "k2", "s1")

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


def study_of(fits: Fit | Fits, interval: float = 0.9) -> Study:
    """Compare the fits, and put the best converged one first."""
    check_interval(interval)
    fits = named([fits] if isinstance(fits, Fit) else fits)
    if len(fits) == 1:
        return Study(fits, interval)
    _LOG.info("Comparing the fits.")
    refusals = {name: reason for name, fit in fits.items() if (reason := why_no_loo(fit))}
    extras: dict[str, Any] = {
        "left_out": [f"{name} cannot be compared: {reason}." for name, reason in refusals.items()]
    }
    order = [name for name in fits if name not in refusals]
    if len(order) > 1:
        extras["comparison"] = cross_validate({name: fits[name] for name in order})
        order = list(extras["comparison"].loo)
    order = sorted([*order, *refusals], key=lambda name: not fits[name].verdict.converged)
    return Study({name: fits[name] for name in order}, interval, extras)


def write_study(study: Study, path: PathLike) -> None:
    _LOG.info("Writing the report on %s.", next(iter(study.fits)))
    page = render(study)
    with replacing(path) as partial_file:
        partial_file.write_text(page, encoding="utf-8")


def write(
    source: Counts | Fit | Fits, path: PathLike, *, interval: float = 0.9, **extras: Any
) -> None:
    """Write one self-contained HTML page. Counts are first fitted by `fit_models`.

    Several fits are compared, and the page leads with the best that converged. `extras` are further
    inputs of some sections, such as `portfolio` and `scenarios`.
    """
    check_writable(path)
    study = study_of(fit_models(source) if isinstance(source, Counts) else source, interval)
    write_study(Study(study.fits, interval, {**study.extras, **extras}), path)
