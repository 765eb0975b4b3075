"""Intensity or probit, observed or latent factors: Cousin and Kheliouen's section 5.5."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from migrato.arguments import check_interval, tails
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.diagnostics.backtest_scores import Backtest
from migrato.diagnostics.backtesting import backtest
from migrato.diagnostics.cousin_kheliouen.rolling import rolling_generators
from migrato.errors import InputError, listing
from migrato.files import PathLike
from migrato.inference.derived import Sample
from migrato.inference.fitting import Recipe
from migrato.inference.many import run_many
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.matrices import mobility
from migrato.models import preset
from migrato.models.families.intensity.components import regressors
from migrato.models.families.intensity.moves import has_dated_jumps
from migrato.models.process import Process, covariate_values

KINDS = ("intensity, observed", "probit, observed", "intensity, latent", "probit, latent")

_MOST_USUAL_FORECASTS = 5
_DRAWS = 400


@dataclass(frozen=True, eq=False, repr=False)
class FourWay:
    """All tables carry the notes and cautions in their `attrs`."""

    scores: pd.DataFrame
    """By model, best first: log score and coverage out of sample, and errors in sample."""
    periods: pd.DataFrame
    """The log score of each model in each forecast period."""
    default_rates: pd.DataFrame
    """Implied and empirical one-period PDs, by model, period and rating."""
    mobility: pd.DataFrame
    """The implied and empirical SVD index, by model and period."""
    fits: Mapping[str, Fit]

    def __repr__(self) -> str:
        attrs = self.scores.attrs
        return "\n".join([self.scores.to_string(index=False), *attrs["notes"], *attrs["cautions"]])


def four_way(
    counts: Counts,
    start: str | int | None = None,
    *,
    components: int | None = None,
    known_covariates: bool = False,
    interval: float = 0.9,
    seed: int = 0,
    executor: Executor | None = None,
    checkpoints: PathLike | None = None,
    **settings: Any,
) -> FourWay:
    """Fit the four models, set them against the empirical matrices, and backtest them from `start`.

    A likelihood of paths and one of counts cannot be compared, so all four forecast the same cohort
    counts. The usual `start` leaves a quarter of the periods, and at most five, to forecast.
    `components` reduces the covariates by principal components of the periods before it. The other
    arguments are those of `backtest`.
    """
    if not counts.covariate_names:
        raise InputError(
            f"{counts.source}: the models with observed factors need covariates; give them with "
            "--covariates or counts.with_covariates(...)"
        )
    check_interval(interval)
    start, observed = _first_forecast(counts, start), counts
    if components is not None:
        before = counts.select(last=counts.periods[counts.position(start) - 1])
        observed = regressors(before, components).replacing_covariates(counts)
    plain = replace(counts, covariates=None, dated_covariates=None, covariate_recipes={})
    models = [
        (preset("intensity"), observed),
        (preset("probit", factors=0), observed),
        (preset("intensity-latent"), plain),
        (preset("probit"), plain),
    ]
    jobs = {}
    for kind, (model, data) in zip(KINDS, models, strict=True):
        model.check(data.select(last=counts.periods[counts.position(start) - 1]))
        jobs[kind] = partial(Recipe(model, {"seed": seed, **settings}).fit, data)
    return compare_fits(
        run_many(jobs, executor),
        start,
        interval,
        known_covariates=known_covariates,
        executor=executor,
        checkpoints=checkpoints,
    )


def by_kind(fits: Iterable[Fit]) -> dict[str, Fit]:
    """The first fit of each of the four kinds that is among `fits`."""
    found: dict[str, Fit] = {}
    for fit in fits:
        latent = fit.model.options.get("factors")
        if latent or (fit.model.uses_covariates and fit.data.covariate_names):
            found.setdefault(f"{fit.model.family}, {'latent' if latent else 'observed'}", fit)
    return {kind: found[kind] for kind in KINDS if kind in found}


def _first_forecast(counts: Counts, start: str | int | None) -> str:
    if counts.default is None:
        raise InputError(f"{counts.source} has no default state, so it has no PDs to compare")
    seen = np.flatnonzero(counts.cohorts.any(axis=(1, 2)))
    if len(seen) < 3:
        raise InputError(f"{counts.source}: a backtest needs counts in at least 3 periods")
    forecasts = min(max(len(seen) // 4, 1), _MOST_USUAL_FORECASTS)
    first = seen[-forecasts] if start is None else counts.position(start)
    if first <= seen[1]:
        raise InputError(f"a backtest from {start} leaves fewer than 2 periods to fit; start later")
    return counts.periods[first]


def compare_fits(
    fits: Mapping[str, Fit], start: str | int | None = None, interval: float = 0.9, **options: Any
) -> FourWay:
    """The same for fits that exist already. `options` go to `backtest`."""
    counts = next(iter(fits.values())).data
    for fit in fits.values():
        if fit.data.periods != counts.periods or not np.array_equal(fit.data.moves, counts.moves):
            raise InputError("the fits are of different counts, so their scores cannot be compared")
    start, empirical = _first_forecast(counts, start), _empirical_rows(counts)
    implied = {kind: _implied(fit, empirical, interval) for kind, fit in fits.items()}
    tests = {
        kind: backtest(
            fit.model, fit.data, start, interval=interval, **options, **Recipe.of(fit).settings
        )
        for kind, fit in fits.items()
    }
    rates, indices = (_stacked({kind: pair[n] for kind, pair in implied.items()}) for n in (0, 1))
    periods = _stacked({kind: test.periods for kind, test in tests.items()})
    scores = _scores(fits, tests, rates, indices)

    how = "exponentials of its own generator" if has_dated_jumps(counts) else "cohort frequencies"
    notes = [
        f"Log scores are of one-step forecasts of the cohort counts from {start} on; higher is "
        "better. The errors of PDs and mobility are in sample, which flatters flexible models.",
        f"A period's empirical figures are {how}.",
        *(note for test in tests.values() for note in test.periods.attrs["notes"]),
    ]
    if thin := list(np.array(counts.periods)[np.isnan(empirical).any(axis=(1, 2))]):
        notes.append(
            f"Some ratings have no data in {listing(thin)}. They count as staying put there, which "
            "lowers the empirical mobility and the models' alike."
        )
    cautions = list(counts.cautions)
    for kind, fit in fits.items():
        own = [*fit.cautions, *tests[kind].periods.attrs["cautions"]]
        cautions += [f"{kind}: {text}" for text in own if text not in counts.cautions]
    for table in (scores, periods, rates, indices):
        table.attrs = {"notes": [*dict.fromkeys(notes)], "cautions": [*dict.fromkeys(cautions)]}
    return FourWay(scores, periods, rates, indices, fits)


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["model"]).reset_index(level=0).reset_index(drop=True)


def _empirical_rows(counts: Counts) -> Floats:
    """[period, from, to], with NaN in the rows that have no data."""
    if has_dated_jumps(counts):
        return rolling_generators(counts, None)["probability"].to_numpy()
    cohorts = counts.cohorts.sum(axis=1)
    return counts.moves.sum(axis=1) / np.where(cohorts > 0, cohorts, np.nan)[..., None]


def _implied(fit: Fit, empirical: Floats, interval: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """PDs and mobility. Rows that the data lacks count as staying put, in both mobilities."""
    counts, missing = fit.data, np.isnan(empirical)

    def index(rows: Floats) -> Floats:
        return mobility(np.where(missing, np.eye(*rows.shape[-2:]), rows))

    def compute(process: Process, _: np.random.Generator) -> Floats:
        assert process.path is not None
        rows = process.probabilities(process.drivers(process.path), covariate_values(counts))
        rows = np.broadcast_to(rows[:, :, 0], (process.draws, *empirical.shape))
        return np.concatenate([rows[..., -1], index(rows)[..., None]], axis=-1)

    def table(axes: dict[str, Any], draws: Floats, seen: Floats) -> pd.DataFrame:
        lower, upper = np.quantile(draws, tails(interval), axis=0)
        columns = {"mean": draws.mean(axis=0), "lower": lower, "upper": upper, "empirical": seen}
        labels = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        flat = {name: values.ravel() for name, values in columns.items()}
        return pd.DataFrame(flat, labels).reset_index().assign(converged=fit.verdict.converged)

    values = Sample(fit, _DRAWS, needs=[Need.CYCLE]).map(compute, len(counts.periods))
    periods = {"period": counts.periods}
    seen = np.where(missing.all(axis=(1, 2)), np.nan, index(empirical))
    return (
        table(periods | {"rating": counts.ratings}, values[..., :-1], empirical[..., -1]),
        table(periods, values[..., -1], seen),
    )


def _scores(
    fits: Mapping[str, Fit],
    tests: Mapping[str, Backtest],
    rates: pd.DataFrame,
    indices: pd.DataFrame,
) -> pd.DataFrame:
    def error(table: pd.DataFrame, kind: str) -> float:
        own = table[table["model"] == kind]
        return float(np.sqrt(((own["mean"] - own["empirical"]) ** 2).mean()))

    best = max((test.periods["log_score"] for test in tests.values()), key=sum)
    rows = []
    for kind, test in tests.items():
        behind, forecast = test.periods["log_score"] - best, test.table.query("obligors > 0")
        rows.append(
            {
                "model": kind,
                "log_score": test.periods["log_score"].sum(),
                "log_score_diff": behind.sum(),
                # With so few periods the sd needs n − 1, where `compare` follows ArviZ with n.
                "diff_se": behind.std() * np.sqrt(len(behind)),
                "baseline_log_score": test.periods["baseline_log_score"].sum(),
                "coverage": forecast["observed"]
                .between(forecast["lower"], forecast["upper"])
                .mean(),
                "pd_rmse": error(rates, kind),
                "mobility_rmse": error(indices, kind),
                "converged": fits[kind].verdict.converged and test.periods["converged"].all(),
            }
        )
    return pd.DataFrame(rows).sort_values("log_score", ascending=False, ignore_index=True)
