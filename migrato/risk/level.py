"""A model's long-run PDs beside the default rates of the sample that it was fitted to."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr

from migrato.arrays import Floats
from migrato.errors import InputError
from migrato.inference.derived import (
    Sample,
    covariate_note,
    default_flags,
    sector_weights,
    structure,
)
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.summary import summarise, with_labels_last
from migrato.models.cycle import default_column
from migrato.models.forecast_origin import ForecastOrigin
from migrato.models.process import Process
from migrato.risk.horizons import length_note
from migrato.risk.withdrawals import share_at_risk

TOLERATED_GAP = 0.1
"""Of the defaults that the long-run PDs imply, over those in the sample."""
ONE_PERIOD_POINTS = 256
_TOLERATED_DRIFT, _DRIFT_DRAWS = 1.25, 200
_DRIFTS: WeakKeyDictionary[Fit, dict[int, list[str]]] = WeakKeyDictionary()
_CAUTIONS: WeakKeyDictionary[Fit, list[str]] = WeakKeyDictionary()


def require_default(fit: Fit) -> None:
    if fit.data.default is None:
        raise InputError(f"{fit.data.source} has no default state, so it has no PDs")


def long_run_draws(fit: Fit, draws: int | None = None, seed: int | None = None) -> xr.DataArray:
    """Of each rating's one-period PD through the cycle."""
    sample, counts, weights = Sample(fit, draws, needs=[]), fit.data, sector_weights(fit)
    points, default = sample.points(ONE_PERIOD_POINTS), default_column(counts)

    def compute(process: Process, rng: np.random.Generator) -> Floats:
        rows = ForecastOrigin.through_the_cycle(process, counts).rows(rng, points)
        return (rows[..., default] * weights).sum(axis=1)

    pds, coords = sample.map(compute, points, seed=seed), {"rating": counts.ratings}
    notes = (*length_note(1, counts.period_years), *covariate_note(fit, "vary"))
    return sample.label(pds, "long-run PD", coords, notes, default_flags(fit))


def sample_rates(fit: Fit) -> pd.DataFrame:
    """By rating. Withdrawn obligors count as they do in the model."""
    counts = fit.data
    obligors, defaults = counts.cohorts.sum(axis=1), counts.moves[..., -1].sum(axis=1)
    if counts.withdrawn is not None and (share := share_at_risk(fit)):
        obligors = obligors + share * counts.withdrawn.sum(axis=1)
    table = pd.DataFrame({"obligors": obligors.sum(axis=0), "defaults": defaults.sum(axis=0)})
    by_period = pd.DataFrame(defaults) / pd.DataFrame(obligors)
    return table.assign(pooled=table["defaults"] / table["obligors"], average=by_period.mean())


def _gap(pds: xr.DataArray, rates: pd.DataFrame) -> tuple[str, bool]:
    """How the totals differ and why, and whether that is more than tolerated and than chance."""
    obligors, seen = rates["obligors"].to_numpy(), int(rates["defaults"].sum())
    totals = (pds.to_numpy() @ obligors).ravel()
    implied, (lower, upper) = totals.mean(), np.quantile(totals, [0.05, 0.95])
    told = (
        f"The long-run PDs imply {implied:,.0f} defaults in the sample (90%: {lower:,.0f} to "
        f"{upper:,.0f}), and it holds {seen:,}"
    )
    is_wide = bool(abs(implied - seen) > max(TOLERATED_GAP * seen, 2 * max(seen, 1) ** 0.5))
    if not seen:
        return f"{told}.", is_wide
    steps = np.array([seen, rates["average"].fillna(0) @ obligors, np.median(totals), implied])
    weighting, level, skew = np.diff(np.round(100 * steps / seen).astype(int))
    told += (
        f": {weighting + level + skew:+d}%. In points, {weighting:+d} is from giving each period "
        f"the same weight, {level:+d} from the model's long-run level against the periods' "
        f"average, and {skew:+d} from the mean of a skewed posterior against its median."
    )
    return told, is_wide


def level_cautions(fit: Fit) -> list[str]:
    """For results that start from the long-run level, or revert to it."""
    if fit.data.default is None or not fit.is_estimated or fit.is_prior or fit.is_anchored:
        return []
    if fit not in _CAUTIONS:
        told, is_wide = _gap(long_run_draws(fit), sample_rates(fit))
        advice = "'forecast --kind long-run' shows each rating, and --pd-anchor sets the level."
        _CAUTIONS[fit] = [f"{told} {advice}"] * is_wide
    return list(_CAUTIONS[fit])


def drift_cautions(fit: Fit, period: int | None) -> list[str]:
    """For a forecast from a fitted period, whose ratings may mean more or less than on average."""
    if period is None or fit.is_anchored or fit.data.default is None:
        return []
    if not (structure(fit).has_drift and structure(fit).has_path):
        return []
    if period not in (known := _DRIFTS.setdefault(fit, {})):
        known[period] = _drift_cautions(fit, period)
    return list(known[period])


def _drift_cautions(fit: Fit, period: int) -> list[str]:
    sample, counts = Sample(fit, _DRIFT_DRAWS, needs=[Need.CYCLE]), fit.data

    def compute(process: Process, rng: np.random.Generator) -> Floats:
        usual = ForecastOrigin.through_the_cycle(process, counts)
        held = ForecastOrigin.through_the_cycle(process.with_drift_variance(0), counts)
        assert process.path is not None
        is_drift = np.isin(np.arange(process.dynamics.size), process.drifting)
        held = replace(held, state=replace(held.state, mean=process.path[:, period] * is_drift))
        rows = np.stack([origin.rows(rng, ONE_PERIOD_POINTS) for origin in (usual, held)], axis=1)
        return (rows[..., default_column(counts)] * sector_weights(fit)).sum(axis=-2)

    usual, then = sample.map(compute, ONE_PERIOD_POINTS).mean(axis=0)
    ratios = then / usual
    if np.abs(np.log(ratios)).max() < np.log(_TOLERATED_DRIFT):
        return []
    moved = ", ".join(f"{rating} {r:.2f}" for rating, r in zip(counts.ratings, ratios, strict=True))
    return [
        f"The ratings have drifted. Over a whole cycle, those of {counts.periods[period]} have "
        f"these multiples of the sample's long-run PDs: {moved}. Forecasts and stresses keep most "
        "of that for years. To use the sample's level instead, give --pd-anchor sample."
    ]


def with_level(result: xr.DataArray, fit: Fit) -> xr.DataArray:
    return result.assign_attrs(cautions=[*result.attrs["cautions"], *level_cautions(fit)])


def long_run_pds(
    fit: Fit, *, interval: float = 0.9, draws: int | None = None, seed: int | None = None
) -> pd.DataFrame:
    """Each rating's one-period PD through the cycle, beside the sample's own default rates.

    `mean`, `lower` and `upper` are the model's, with an `interval` of that probability, from at
    most `draws` of its draws. `pooled` is `defaults` over `obligors`, and `average` the plain mean
    of the periods' rates. `implied` is `mean` times `obligors`. A note sets the totals side by
    side, and is a caution where they part. `seed` is for the integral over the cycle.
    """
    require_default(fit)
    fit.require(Need.DATA)
    pds, rates = long_run_draws(fit, draws, seed), sample_rates(fit)
    table = summarise(pds, interval).drop(columns="sd")
    table[list(rates)] = rates
    table["implied"] = table["mean"] * table["obligors"]
    told, is_wide = _gap(pds, rates)
    table.attrs["cautions" if is_wide and not fit.is_anchored else "notes"].append(told)
    return with_labels_last(table)
