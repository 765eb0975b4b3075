"""Transition matrices with the cycle integrated out."""

from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.data.lengths import Length, in_years
from migrato.diagnostics.timing import position
from migrato.errors import InputError
from migrato.inference.derived import Sample, covariate_note, row_flags, sector_weights
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.settled import with_settled
from migrato.matrices.shapes import with_absorbing_rows
from migrato.models.forecast_origin import Covariates, ForecastOrigin
from migrato.models.process import Process
from migrato.risk import horizons
from migrato.risk.interpolation import between, repair_note
from migrato.risk.level import ONE_PERIOD_POINTS, with_level
from migrato.risk.projection import PATHS, check_seed, holding_note


def forecast_origin(fit: Fit, process: Process, period: str | int | None) -> ForecastOrigin:
    """Start in a fitted period, or with the cycle at an unknown point."""
    if period is None:
        return ForecastOrigin.through_the_cycle(process, fit.data)
    first, last = (position(fit.data, period, first) for first in (True, False))
    if first != last:
        raise InputError(
            f"a matrix starts in one period, and {period} holds several; choose one from "
            f"{fit.data.periods[first]} to {fit.data.periods[last]}"
        )
    return ForecastOrigin.at(process, fit.data, first)


def transition_matrix(
    fit: Fit,
    horizon: Length = 1,
    *,
    at: str | int | None = None,
    sector: str | None = None,
    covariates: Covariates = "vary",
    draws: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """The matrix over `horizon` periods (or `3M`, `2Y`), with dims `from` and `to`.

    It is through the cycle unless it starts `at` a fitted period. Then the first period has that
    period's state of the cycle, and later ones are integrated over what could follow it. Sectors
    are mixed as in the data, unless one is named.
    """
    check_seed(seed)
    counts = fit.data
    length = in_years(horizon, unit=counts.period_years) / counts.period_years
    periods, fraction = horizons.covering(length), horizons.split(length)[1]
    if not isinstance(covariates, str) and not fit.model.uses_covariates:
        raise InputError(f"{fit.name} has no covariates that can be held at a value")
    needs = [Need.DYNAMICS] * (periods > 1) + [Need.CYCLE] * (at is not None)
    sample = Sample(fit, draws, needs=needs)
    weights, ratings = sector_weights(fit, sector), len(counts.ratings)
    points = sample.points(ONE_PERIOD_POINTS if periods == 1 else PATHS)

    def mixed(rows: Floats, one_period: bool = False) -> Floats:
        pooled = np.einsum("dsft,sf->dft", rows, weights)
        return with_absorbing_rows(pooled, one_period and counts.defaults_only)

    def compute(process: Process, rng: np.random.Generator) -> Floats:
        """The matrices up to the last period's start, up to its end, and over it alone."""
        origin = forecast_origin(fit, process, at).holding(covariates)
        if periods == 1:
            after = mixed(origin.rows(rng, points), True)
            return np.stack(
                [np.broadcast_to(np.eye(after.shape[-1]), after.shape), after, after], 1
            )
        walk = islice(origin.walk(rng, points), periods - 2, periods)
        before, after = (mixed(reached.mean(axis=1)) for reached in walk)
        alone = mixed(origin.later(periods - 1).rows(rng, points), True) if fraction else after
        return np.stack([before, after, alone], axis=1)

    before, matrix, alone = sample.map(compute, points, seed=seed).swapaxes(0, 1)
    notes = horizons.length_note(length, counts.period_years)
    notes += covariate_note(fit, covariates) + holding_note(fit, periods)
    if fraction:
        inside, error = between(before, matrix, alone, np.atleast_1d(fraction), ratings)
        matrix, notes = inside[:, 0], notes + repair_note(error)

    starts = outcomes = fit.model.outcomes(counts)
    if counts.defaults_only:
        survived, left = np.split(matrix[:, :ratings], [ratings], axis=-1)
        matrix = np.concatenate([survived.sum(axis=-1, keepdims=True), left], axis=-1)
        starts = counts.ratings
    flags = _flags(fit, len(starts), "never observed" * (periods == 1))
    result = sample.label(matrix, "probability", {"from": starts, "to": outcomes}, notes, flags)
    if at is None or periods > 1:
        result = with_level(result, fit)
    if at is None or periods == 1 or covariates != "vary":
        return result
    return with_settled(result, fit, position(counts, at))


def _flags(fit: Fit, rows: int, unseen: str) -> Any:
    seen = fit.data.to_xarray().reindex(to=list(fit.model.outcomes(fit.data)), fill_value=0)
    flags = row_flags(fit, seen.sum(seen.dims[:-2]).to_numpy(), unseen)
    return np.pad(flags, [(0, rows - len(flags)), (0, 0)], constant_values="")
