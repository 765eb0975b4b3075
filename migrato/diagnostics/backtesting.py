"""Forecasts from expanding windows, scored against what happened next."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from migrato.arguments import check_interval, tails
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.data.lengths import Length, whole_periods
from migrato.diagnostics.backtest_scores import SIMPLE, Backtest, interval_score, pd_tests
from migrato.diagnostics.checks import randomised_pit
from migrato.diagnostics.comparison import numbered
from migrato.diagnostics.predictive_density import importance_points, log_mean, log_predictive
from migrato.diagnostics.refits import LARGEST_ERROR, of_last_period
from migrato.diagnostics.simple_forecasts import POOLED, RULE, discounted_rule, pooled_matrix
from migrato.diagnostics.timing import length_of
from migrato.errors import InputError, listing
from migrato.files import PathLike
from migrato.inference import backends, nuts
from migrato.inference.derived import Sample, covariate_note, if_given, structure
from migrato.inference.fitting import Recipe
from migrato.inference.many import Arrays, run_resumable
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.settings import ON_A_WORKER
from migrato.inference.warm_start import WarmStart
from migrato.models import Model, preset
from migrato.models.contract import is_shipped
from migrato.models.covariates import lags
from migrato.models.forecast_origin import ForecastOrigin
from migrato.models.process import covariate_values

_PATHS = 16
_ROW_DRAWS = 250
"""With many drivers. A row's score varies far less from draw to draw than all rows' together."""

type Models = str | Model | Sequence[str | Model] | Mapping[str, str | Model]


def _first_draws(recipe: Recipe, counts: Counts) -> Arrays:
    from migrato.inference.density import Density

    def work() -> Arrays:
        density = Density(recipe.model.log_density(counts))
        cores = {"cores": 1} if ON_A_WORKER.get() else {}
        return nuts.first_draws(recipe.model, density, {**cores, **recipe.settings})._asdict()

    return backends.run(work, recipe.settings.get("backend")).result


def _forecast(
    recipe: Recipe, start: WarmStart | None, counts: Counts, horizon: int, known_covariates: bool
) -> Arrays:
    """Fit to all but the last `horizon` periods of `counts`, and score the last."""
    fit = recipe.fit(counts.select(last=counts.periods[-1 - horizon]), start)
    sample = Sample(fit, needs=[Need.DYNAMICS, Need.CORRELATIONS, *if_given(fit, Need.CYCLE)])
    moves, ratings = counts.moves[-1], np.arange(len(counts.ratings))
    rng = sample.rng()

    def origins(sample: Sample) -> Iterator[ForecastOrigin]:
        for process in sample.chunks(max(2 * importance_points(sample.first), _PATHS)):
            origin = ForecastOrigin.after(process, fit.data, horizon)
            if known_covariates or not fit.model.uses_covariates:
                given = counts if known_covariates else fit.data
                origin = origin.fixing(covariate_values(given)[-1])
            yield origin

    # The defaults are drawn first, so that they do not depend even by chance on what happened.
    chances, whole = [], list(origins(sample))
    for origin in whole:
        states, covariates = next(origin.futures(rng, _PATHS))
        rows = origin.process.probabilities(origin.process.drivers(states), covariates)
        rows = rows[..., : moves.shape[-1]]
        chances.append((rows[..., -1] / rows.sum(axis=-1)).reshape(-1, *rows.shape[2:4]))
    chance, cohorts = np.clip(np.concatenate(chances), 0, 1), counts.cohorts[-1]
    defaults = rng.binomial(cohorts, chance).sum(axis=1).astype(np.int32)
    few = list(origins(sample.fewer(_ROW_DRAWS))) if structure(fit).drivers > 2 else whole
    parts = [(few, moves * (ratings == rating)[:, None]) for rating in ratings] + [(whole, moves)]
    scores = [np.concatenate([_score(one, part, rng) for one in own]) for own, part in parts]
    score, error = np.transpose(list(map(log_mean, scores)))
    are_known = known_covariates or not fit.model.uses_covariates
    if error[-1] > LARGEST_ERROR and (are_known or min(lags(counts), default=horizon) >= horizon):
        score[-1], error[-1], _ = of_last_period(fit, counts) or (score[-1], error[-1], None)
    assumed = _covariate_notes(fit, horizon)
    # What is said of a user's model is a doubt about it.
    doubts = () if is_shipped(type(fit.model)) else fit.verdict.remarks
    remarks = fit.verdict.remarks[len(doubts) :]
    return {
        "log_score": score,
        "error": error,
        "expected": (chance.mean(axis=0) * cohorts).sum(axis=0),
        "defaults": defaults,
        "converged": fit.verdict.converged,
        "cautions": np.array([*fit.model_cautions, *doubts], str),
        "notes": np.array([*remarks, *([] if known_covariates else assumed)], str),
    }


def _covariate_notes(fit: Fit, horizon: int) -> list[str]:
    names = fit.data.covariate_names if fit.model.uses_covariates else ()
    known = [name for name, lag in zip(names, lags(fit.data), strict=False) if lag >= horizon]
    told = f"The lag makes {listing(known)} known when each fit ends, so actual values are used."
    return [told] * bool(known) + [*covariate_note(fit, "vary")] * (len(known) < len(names))


def _window(counts: Counts, last: str) -> Counts:
    """The counts up to a period, with their own lagged values for its fit and no later ones."""
    window, recipes = counts.select(last=last), dict(counts.covariate_recipes)
    columns = covariate_values(window).T.tolist()
    for name, lag, values in zip(counts.covariate_names, lags(counts), columns, strict=True):
        if lag:
            by_period = dict(zip(window.periods, values, strict=True))
            recipes[name] = {**recipes[name], "by_period": by_period}
    return replace(window, covariate_recipes=recipes)


def _score(origin: ForecastOrigin, moves: Any, rng: np.random.Generator) -> Floats:
    if not moves.any():
        return np.zeros(origin.process.draws)
    return log_predictive(origin.process, origin.state, origin.covariates, moves, rng)


def _named(models: Models) -> dict[str, Model]:
    if isinstance(models, Mapping):
        found = {str(name): preset(model) for name, model in models.items()}
    else:
        listed = [preset(m) for m in ([models] if isinstance(models, str | Model) else models)]
        found = dict(zip(numbered([model.name for model in listed]), listed, strict=True))
    if not found:
        raise InputError("there are no models to backtest")
    if taken := [name for name in found if name in SIMPLE.values()]:
        raise InputError(f"a model cannot be called {taken[0]}, which every backtest shows")
    return found


def _simple_columns(window: Counts, horizon: int, interval: float) -> dict[str, Floats]:
    columns: dict[str, Floats] = {}
    observed = window.moves[-1, ..., -1].sum(axis=0)
    for prefix, forecast in (("baseline_", pooled_matrix), ("rule_", discounted_rule)):
        score, expected, (lower, upper) = forecast(window, horizon, np.array(tails(interval)))
        own = {"lower": lower.astype(int), "upper": upper.astype(int), "log_score": score}
        own["expected"] = expected
        own["interval_score"] = interval_score(observed, lower, upper, interval)
        columns |= {prefix + name: values for name, values in own.items()}
    return columns


def _tables(
    window: Counts, forecast: Arrays, simple: Mapping[str, Floats], interval: float, seed: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """One period's rows, and its totals."""
    moves, converged = window.moves[-1].sum(axis=0), bool(forecast["converged"])
    lower, upper = np.quantile(forecast["defaults"], tails(interval), 0, method="inverted_cdf")
    columns = {
        "period": window.periods[-1],
        "rating": window.ratings,
        "observed": moves[:, -1],
        "lower": lower,
        "upper": upper,
        "log_score": forecast["log_score"][:-1],
        "obligors": moves.sum(axis=-1),
        "expected": forecast["expected"],
        **{name: simple[name] for name in list(simple)[:3]},
    }
    rng, table = np.random.default_rng([seed, len(window.periods)]), pd.DataFrame(columns)
    pit = randomised_pit(forecast["defaults"], moves[:, -1], rng)
    table = table.assign(
        **pd_tests(table),
        converged=converged,
        interval_score=interval_score(moves[:, -1], lower, upper, interval),
        pit=np.where(table["obligors"] > 0, pit, np.nan),
        **simple,
    )
    return table, {
        "period": window.periods[-1],
        "log_score": forecast["log_score"][-1],
        "mcse": forecast["error"][-1],
        "baseline_log_score": simple["baseline_log_score"].sum(),
        "converged": converged,
        "rule_log_score": simple["rule_log_score"].sum(),
    }


def _remarks(
    forecasts: Mapping[str, Mapping[str, Arrays]], counts: Counts, horizon: int
) -> dict[str, list[str]]:
    lengths = [
        f"Each forecast is of one period of {length_of(1, counts)}, which ends "
        f"{length_of(horizon, counts)} after its fit does."
    ] * (counts.period_years != 1)
    notes, cautions, failures = [*lengths, RULE, POOLED], list(counts.cautions), []
    for name, own in forecasts.items():
        whose = f"{name}: " * (len(forecasts) > 1)
        if failed := [period for period, found in own.items() if not found["converged"]]:
            failures.append(f"{whose}The fits behind {listing(failed, 99)} have NOT CONVERGED.")
        for what, part in (("the period's", slice(-1, None)), ("some ratings'", slice(-1))):
            if rough := [p for p, f in own.items() if (f["error"][part] > LARGEST_ERROR).any()]:
                (cautions if part.start else notes).append(
                    f"{whose}In {listing(rough)}, the counts lie so far out that few draws bear on "
                    f"{what} log score, which is probably too low."
                )
        notes += [whose + str(text) for found in own.values() for text in found["notes"]]
        cautions += [whose + str(text) for found in own.values() for text in found["cautions"]]
    return {"notes": [*dict.fromkeys(notes)], "cautions": [*dict.fromkeys(failures + cautions)]}


def backtest(
    model: Models,
    counts: Counts,
    start: str | int,
    *,
    horizon: Length = 1,
    interval: float = 0.9,
    known_covariates: bool = False,
    seed: int = 0,
    executor: Executor | None = None,
    checkpoints: PathLike | None = None,
    **settings: Any,
) -> Backtest:
    """Forecast each period of `counts` from `start` on, from a fit that ends `horizon` before it.

    `model` is one model, or a list or a mapping by name of several, which are then ranked. The
    horizon is a number of periods, or a length such as `2Y`. `interval` is the probability of the
    default counts' intervals.

    Of the forecast period, only the cohort sizes are used. Its covariates are forecast too, unless
    their lag is at least the horizon or `known_covariates` says that they were known. The fits run
    on an `executor` if one is given. Finished periods are kept in the folder `checkpoints`, and not
    fitted again. The `seed` and `settings` go to `migrato.fit`.
    """
    horizon, progress = whole_periods(horizon, counts.period_years), settings.pop("progress", True)
    check_interval(interval)
    models, first = _named(model), counts.position(start)
    if settings.get("reference") is not None or any(one.borrows for one in models.values()):
        raise InputError("a backtest cannot take a reference, which knows the periods left out")
    is_several = not isinstance(model, str | Model)
    if counts.default is None:
        raise InputError(f"{counts.source} has no default state, so it has no defaults to forecast")
    if counts.cohorts[: max(first - horizon + 1, 0)].any(axis=(1, 2)).sum() < 2:
        raise InputError(f"a backtest from {start} leaves fewer than 2 periods to fit; start later")
    earliest = _window(counts, counts.periods[first - horizon])
    recipes = {name: Recipe(one, {"seed": seed, **settings}) for name, one in models.items()}
    for recipe in recipes.values():
        recipe.check(earliest)
    windows = {
        period: _window(counts, period)
        for period, cohorts in zip(counts.periods[first:], counts.cohorts[first:], strict=True)
        if cohorts.any()
    }
    if not windows:
        raise InputError(f"{counts.source} has no counts from {start} on")

    # Every fit starts from a few draws on the earliest one's counts, which hold nothing later.
    origins = {name: recipe.identity(earliest) for name, recipe in recipes.items()}
    pilots = {
        n: partial(_first_draws, r, earliest) for n, r in recipes.items() if r.method == "nuts"
    }
    found = run_resumable(pilots, origins, checkpoints, executor, progress=False)
    starts = {name: WarmStart.read(arrays) for name, arrays in found.items()}
    jobs, identities, options = {}, {}, (horizon, known_covariates)
    labels = {(n, p): f"{n} for {p}" if is_several else p for n in recipes for p in windows}
    for (name, period), label in labels.items():
        jobs[label] = partial(_forecast, recipes[name], starts.get(name), windows[period], *options)
        identities[label] = recipes[name].identity(windows[period], *options, origins[name])
    threads = min(recipe.threads for recipe in recipes.values())
    found = run_resumable(jobs, identities, checkpoints, executor, threads, "Backtest", progress)

    forecasts = {name: {p: found[labels[name, p]] for p in windows} for name in recipes}
    simple = {p: _simple_columns(window, horizon, interval) for p, window in windows.items()}
    rows, totals = zip(
        *(_tables(windows[p], forecasts[n][p], simple[p], interval, seed) for n, p in labels),
        strict=True,
    )
    table, periods = pd.concat(rows, ignore_index=True), pd.DataFrame(totals)
    if is_several:
        for own in (table, periods):
            own.insert(0, "model", np.repeat(list(models), len(own) // len(models)))
    table.attrs = periods.attrs = _remarks(forecasts, counts, horizon)
    return Backtest(table, periods, next(iter(models)))
