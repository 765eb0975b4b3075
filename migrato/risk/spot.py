"""Duan's spot matrices and forward generators, for any model."""

from typing import Any

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.data.lengths import Length, in_years
from migrato.inference.derived import row_flags
from migrato.inference.record import Fit
from migrato.risk import horizons
from migrato.risk.interpolation import EXACT, between, forward_generator, repair_note
from migrato.risk.projection import Exits, Projection
from migrato.risk.scenarios.scenario import Scenarios


def _whole_periods(
    projection: Projection, periods: int, sector: str | None
) -> tuple[Floats, Floats]:
    """[scenario, draw, period, state, state]: up to each period's end from 0 on, and over each."""
    scenarios, states = len(projection.scenarios), len(projection.states)
    shape = (len(projection.labels), projection.sample.size, periods + 1, 1, 1)
    reached, single = (np.tile(np.eye(states), shape) for _ in range(2))
    for scenario, resolved in enumerate(projection.scenarios):
        for spot in projection.spots(resolved, periods, projection.mix(sector)[None]):
            rows = scenario, spot.draws, spot.period + 1, slice(projection.ratings)
            reached[rows], single[rows] = spot.reached[:, 0], spot.single[:, 0]
    if scenarios > 1:
        for matrices in (reached, single):
            matrices[-1] = np.tensordot(projection.weights, matrices[:-1], 1)
    return reached, single[:, :, 1:]


def _row_flags(projection: Projection) -> Any:
    flags = row_flags(projection.fit, np.ones(projection.ratings), "")
    return np.pad(flags, (0, len(projection.states) - len(flags)), constant_values="")[:, None]


def spot_matrices(
    fit: Fit,
    horizon: Length = 5,
    *,
    step: Length | None = None,
    as_of: str | int | None = None,
    scenarios: Scenarios = None,
    sector: str | None = None,
    exits: Exits = True,
    draws: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Expected matrices from the end of `as_of` to each `horizon` in years: Duan's S_t(τ).

    The arguments are those of `default_curve`.
    """
    length = fit.data.period_years
    stride = length if step is None else in_years(step, "the step")
    years = horizons.grid(in_years(horizon), stride)
    periods, (whole, fraction) = horizons.covering(years / length), horizons.split(years / length)
    projection = Projection(
        fit, as_of, scenarios, needs=[], exits=exits, draws=draws, paths=paths, seed=seed
    )
    reached, single = _whole_periods(projection, periods, sector)
    found, worst = reached[:, :, whole], 0.0
    for period in np.unique(whole[fraction > 0]):
        inside = (whole == period) & (fraction > 0)
        for scenario in range(len(projection.scenarios)):
            before, after = reached[scenario, :, period], reached[scenario, :, period + 1]
            found[scenario][:, inside], error = between(
                before, after, single[scenario, :, period], fraction[inside], projection.ratings
            )
            worst = max(worst, error)
    if len(found) > 1:
        found[-1] = sum(map(np.multiply, projection.weights, found))
    coords = {
        "horizon": horizons.as_labels(years),
        "from": projection.states,
        "to": projection.states,
    }
    notes = projection.notes(max(periods, 2)) + repair_note(worst) * bool(fraction.any())
    return projection.label(found, "probability", coords, notes, _row_flags(projection))


def forward_generators(
    fit: Fit,
    horizon: Length = 5,
    *,
    as_of: str | int | None = None,
    scenarios: Scenarios = None,
    sector: str | None = None,
    exits: Exits = True,
    draws: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Yearly intensities in each period ahead, by its `start` in years: Duan's F_t(τ), eq. 8.

    Each is a valid generator. Where the logarithm was not, it is flagged `repaired`, and the
    coordinate `repair_error` sums the absolute amounts by which it misses the next spot matrix.
    """
    length = fit.data.period_years
    periods = horizons.covering(in_years(horizon) / length)
    projection = Projection(
        fit, as_of, scenarios, needs=[], exits=exits, draws=draws, paths=paths, seed=seed
    )
    reached, single = _whole_periods(projection, periods, sector)
    rates, errors = np.empty(single.shape), np.empty(single.shape[:3])
    for period in range(periods):
        before, after = reached[:, :, period], reached[:, :, period + 1]
        generator, errors[:, :, period] = forward_generator(
            before, after, single[:, :, period], projection.ratings
        )
        rates[:, :, period] = generator / length
    repaired = np.where((errors > EXACT).any(axis=1), "repaired", "")[..., None, None]
    flags = np.where(_row_flags(projection) == "", repaired, _row_flags(projection))
    starts = {"start": horizons.as_labels(length * np.arange(periods))}
    coords: dict[str, Any] = {**starts, "from": projection.states, "to": projection.states}
    notes = projection.notes(max(periods, 2)) + repair_note(float(errors.mean(axis=1).max()))
    result = projection.label(
        rates, "intensity", coords, notes, flags if len(flags) > 1 else flags[0]
    )
    missed = projection.label(errors, "repair_error", starts, ())
    return result.assign_coords(repair_error=missed.variable)
