"""Forecasts from expanding windows, scored against what happened next."""

import hashlib
import json
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from migrato.arguments import tails
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.data.lengths import Length, whole_periods
from migrato.diagnostics.leave_one_out import log_mean
from migrato.diagnostics.predictive_density import importance_points, log_predictive
from migrato.diagnostics.timing import length_of
from migrato.errors import InputError, listing
from migrato.files import PathLike
from migrato.inference.derived import Sample, covariate_note, if_given
from migrato.inference.fitting import Recipe
from migrato.inference.many import Arrays, run_resumable
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.signature import code_digest
from migrato.models import Model, preset
from migrato.models.contract import is_shipped
from migrato.models.covariates import lags
from migrato.models.forecast_origin import ForecastOrigin
from migrato.models.process import Process, covariate_values, log_multinomial_coefficient

_PATHS = 16
_BASELINE = (
    "The baseline is the pooled cohort matrix of the earlier periods, with half an obligor added "
    "to each cell so that a new kind of move is not impossible."
)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Log scores are log predictive densities, so higher is better. All tables carry cautions."""

    table: pd.DataFrame
    """By period and rating: the default count, its interval, and the score of the whole row."""
    periods: pd.DataFrame
    """By period: the score of all rows together, which rewards their dependence too."""

    @property
    def ratings(self) -> pd.DataFrame:
        """By rating, over all periods: scores, interval coverage, and tests of the PD."""
        rows = self.table[self.table["obligors"] > 0]
        held = rows.assign(
            coverage=rows["observed"].between(rows["lower"], rows["upper"]),
            baseline_coverage=rows["observed"].between(
                rows["baseline_lower"], rows["baseline_upper"]
            ),
        ).groupby("rating", sort=False)
        sums = held[["obligors", "observed", "expected", "log_score", "baseline_log_score"]].sum()
        table = sums.join(held[["coverage", "baseline_coverage"]].mean()).reset_index()
        table = table.assign(**_pd_tests(table), converged=self.periods["converged"].all())
        table.attrs = self.table.attrs
        return table

    @property
    def headline(self) -> str:
        total = self.periods[["log_score", "baseline_log_score"]].sum()
        return (
            f"Log score over {len(self.periods)} periods: {total.iloc[0]:,.1f}. "
            f"The pooled cohort matrix has {total.iloc[1]:,.1f}; higher is better."
        )

    def __repr__(self) -> str:
        return "\n".join(
            [self.headline, self.ratings.to_string(index=False), *self.table.attrs["cautions"]]
        )


def _pd_tests(table: pd.DataFrame) -> dict[str, Floats]:
    """One-sided p-values that the PD is too low. Both take defaults to be independent."""
    obligors, defaults = table["obligors"].to_numpy(), table["observed"].to_numpy()
    chance = np.divide(table["expected"], obligors, np.full(len(table), np.nan), where=obligors > 0)
    chance = np.asarray(chance)
    return {
        "pd": chance,
        "binomial_p": special.bdtrc(defaults - 1, obligors, chance),
        "jeffreys_p": special.betainc(defaults + 0.5, obligors - defaults + 0.5, chance),
    }


def _forecast(recipe: Recipe, counts: Counts, horizon: int, known_covariates: bool) -> Arrays:
    """Fit to all but the last `horizon` periods of `counts`, and score the last."""
    fit = recipe.fit(counts.select(last=counts.periods[-1 - horizon]))
    sample = Sample(fit, needs=[Need.DYNAMICS, Need.CORRELATIONS, *if_given(fit, Need.CYCLE)])
    moves, ratings = counts.moves[-1], np.arange(len(counts.ratings))
    rng = sample.rng()
    scores, chances = [], []
    for process in sample.chunks(max(2 * importance_points(sample.first), _PATHS)):
        origin = ForecastOrigin.after(process, fit.data, horizon)
        if known_covariates or not fit.model.uses_covariates:
            origin = origin.fixing(covariate_values(counts if known_covariates else fit.data)[-1])
        parts = [moves * (ratings == rating)[:, None] for rating in ratings]
        scores.append([_score(process, origin, part, rng) for part in (*parts, moves)])
        states, covariates = next(origin.futures(rng, _PATHS))
        rows = process.probabilities(process.drivers(states), covariates)[..., : moves.shape[-1]]
        chances.append((rows[..., -1] / rows.sum(axis=-1)).reshape(-1, *rows.shape[2:4]))
    chance, cohorts = np.clip(np.concatenate(chances), 0, 1), counts.cohorts[-1]
    score, error = log_mean(np.concatenate(scores, axis=-1))
    assumed = _covariate_notes(fit, horizon)
    # What is said of a user's model is a doubt about it.
    doubts = () if is_shipped(type(fit.model)) else fit.verdict.remarks
    remarks = fit.verdict.remarks[len(doubts) :]
    return {
        "log_score": score,
        "error": error,
        "expected": (chance.mean(axis=0) * cohorts).sum(axis=0),
        "defaults": rng.binomial(cohorts, chance).sum(axis=1).astype(np.int32),
        "converged": fit.verdict.converged,
        "cautions": np.array([*fit.model.cautions(fit.data), *doubts], str),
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


def _score(
    process: Process, origin: ForecastOrigin, moves: Any, rng: np.random.Generator
) -> Floats:
    if not moves.any():
        return np.zeros(process.draws)
    return log_predictive(process, origin.state, origin.covariates, moves, rng)


def _baseline(counts: Counts, horizon: int, shares: Floats) -> tuple[Floats, Floats]:
    """Each row's log score, and the bounds of its default count."""
    from scipy import stats

    pooled = counts.moves[:-horizon].sum(axis=(0, 1)) + 0.5
    matrix, moves = pooled / pooled.sum(axis=-1, keepdims=True), counts.moves[-1]
    scores = (log_multinomial_coefficient(moves) + (moves * np.log(matrix)).sum(axis=-1)).sum(
        axis=0
    )
    return scores, stats.binom.ppf(shares[:, None], moves.sum(axis=(0, 2)), matrix[:, -1])


def _identity(recipe: Recipe, counts: Counts, *options: Any) -> str:
    dataset = counts.to_dataset()
    content = hashlib.sha256(b"".join(table.to_numpy().tobytes() for table in dataset.values()))
    settings = {name: value for name, value in recipe.settings.items() if name != "cores"}
    parts = [version("migrato"), recipe.model.to_dict(), settings, dataset.attrs, options]
    parts += [code_digest(recipe.model)] * (not is_shipped(type(recipe.model)))
    return json.dumps([*parts, content.hexdigest()], sort_keys=True, default=str)


def backtest(
    model: str | Model,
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
    """Forecast each period from `start` on, from a fit that ends `horizon` before it.

    The horizon is a number of periods, or a length such as `2Y`.

    Of the forecast period, only the cohort sizes are used. Its covariates are forecast too, unless
    their lag is at least the horizon or `known_covariates` says that they were known. Finished
    periods are kept in the folder `checkpoints`, and not fitted again. `settings` go to
    `migrato.fit`.
    """
    horizon, shares = whole_periods(horizon, counts.period_years), np.array(tails(interval))
    recipe, first = Recipe(preset(model), {"seed": seed, **settings}), counts.position(start)
    if counts.default is None:
        raise InputError(f"{counts.source} has no default state, so it has no defaults to forecast")
    if counts.cohorts[: max(first - horizon + 1, 0)].any(axis=(1, 2)).sum() < 2:
        raise InputError(f"a backtest from {start} leaves fewer than 2 periods to fit; start later")
    recipe.model.check(counts.select(last=counts.periods[first - horizon]))
    windows = {
        period: _window(counts, period)
        for period, cohorts in zip(counts.periods[first:], counts.cohorts[first:], strict=True)
        if cohorts.any()
    }
    if not windows:
        raise InputError(f"{counts.source} has no counts from {start} on")
    options = (horizon, known_covariates)
    forecasts = run_resumable(
        {
            period: partial(_forecast, recipe, window, *options)
            for period, window in windows.items()
        },
        {period: _identity(recipe, window, *options) for period, window in windows.items()},
        checkpoints,
        executor,
    )

    rows, totals = [], []
    for period, forecast in forecasts.items():
        moves, converged = windows[period].moves[-1].sum(axis=0), bool(forecast["converged"])
        bounds = np.quantile(forecast["defaults"], shares, axis=0, method="inverted_cdf")
        baseline, baseline_bounds = _baseline(windows[period], horizon, shares)
        columns = {
            "period": period,
            "rating": counts.ratings,
            "observed": moves[:, -1],
            "lower": bounds[0],
            "upper": bounds[1],
            "log_score": forecast["log_score"][:-1],
            "obligors": moves.sum(axis=-1),
            "expected": forecast["expected"],
            "baseline_lower": baseline_bounds[0].astype(int),
            "baseline_upper": baseline_bounds[1].astype(int),
            "baseline_log_score": baseline,
        }
        table = pd.DataFrame(columns)
        rows.append(table.assign(**_pd_tests(table), converged=converged))
        totals.append(
            (period, forecast["log_score"][-1], forecast["error"][-1], baseline.sum(), converged)
        )
    table = pd.concat(rows, ignore_index=True)
    periods = pd.DataFrame(
        totals, columns=["period", "log_score", "mcse", "baseline_log_score", "converged"]
    )

    own = (str(caution) for found in forecasts.values() for caution in found["cautions"])
    cautions = list(dict.fromkeys([*counts.cautions, *own]))
    if failed := list(periods["period"][~periods["converged"]]):
        cautions.insert(0, f"The fits behind {listing(failed, 99)} have NOT CONVERGED.")
    notes = dict.fromkeys(
        str(note) for forecast in forecasts.values() for note in forecast["notes"]
    )
    lengths = [
        f"Each forecast is of one period of {length_of(1, counts)}, which ends "
        f"{length_of(horizon, counts)} after its fit does."
    ] * (counts.period_years != 1)
    table.attrs = periods.attrs = {"notes": [*lengths, _BASELINE, *notes], "cautions": cautions}
    return Backtest(table, periods)
