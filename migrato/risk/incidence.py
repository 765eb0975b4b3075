"""How many have defaulted or left by any time, draw by draw and path by path."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from migrato.arrays import Floats
from migrato.matrices.shapes import with_absorbing_rows
from migrato.risk import horizons
from migrato.risk.interpolation import absorbed_shares, forward_generator, repair_note
from migrato.risk.projection import Projection
from migrato.risk.scenarios.resolved import ResolvedScenario

_KEPT_PATHS = 8000
_KEPT_FLOATS = 2 * 10**7
"""Long, fine grids keep fewer paths, though at least one for each draw."""


class _Periods(NamedTuple):
    """One scenario at the ends of whole periods, from 0 on."""

    expected: Floats
    """[draw, group, period, from, absorbing state]"""
    realised: Floats
    """[draw, path, group, period, from, absorbing state]"""
    reached: Floats
    """[group, period, state, state]: the mean over draws and paths."""
    single: Floats
    """The same for each period alone, from 1 on."""


@dataclass(frozen=True)
class CumulativeIncidence:
    """The share of each rating in each absorbing state, default first."""

    expected: Floats
    """[scenario, draw, group, from, time, absorbing state], averaged over the cycle's paths."""
    realised: Floats
    """[scenario, draw, path, group, from, time, absorbing state], on some of those paths."""
    notes: tuple[str, ...]


def _by_period(
    projection: Projection, resolved: ResolvedScenario, periods: int, groups: Floats, kept: int
) -> _Periods:
    draws, ratings, states = projection.sample.size, projection.ratings, len(projection.states)
    shape = (len(groups), periods + 1, ratings, states - ratings)
    expected, realised = np.zeros((draws, *shape)), np.zeros((draws, kept, *shape))
    reached, single = np.zeros((2, len(groups), periods + 1, ratings, states))
    reached[:, 0] = np.eye(ratings, states)
    for spot in projection.spots(resolved, periods, groups, kept):
        end = spot.period + 1
        expected[spot.draws, :, end] = spot.reached[..., ratings:]
        realised[spot.draws, :, :, end] = spot.absorbed
        reached[:, end] += spot.reached.sum(axis=0) / draws
        single[:, end] += spot.single.sum(axis=0) / draws
    return _Periods(
        expected, realised, with_absorbing_rows(reached), with_absorbing_rows(single[:, 1:])
    )


def _shares(found: _Periods, times: Floats, ratings: int) -> tuple[Floats, float]:
    """[group, time, from, absorbing state]: how far into its period's losses each time lies."""
    whole, fraction = horizons.split(times)
    inside = fraction > 0
    shares = np.zeros((len(found.reached), len(times), *found.expected.shape[-2:]))
    if not inside.any():
        return shares, 0.0
    cut, which = np.unique(whole[inside], return_inverse=True)
    before = found.reached[:, cut]
    rates, errors = forward_generator(
        before, found.reached[:, cut + 1], found.single[:, cut], ratings
    )
    shares[:, inside] = absorbed_shares(
        before[:, which], rates[:, which], fraction[inside], ratings
    )
    return shares, float(errors.max())


def cumulative_incidence(
    projection: Projection, years: Floats, groups: Floats, realised: bool = False
) -> CumulativeIncidence:
    """Each scenario at `years`, for `groups` [group, sector, from] of obligors.

    Inside a period, defaults are timed by the forward generator of the mean matrices. The same
    timing for every draw and path keeps fine grids cheap, and their mean at Duan's eq. 8.
    """
    times = years / projection.counts.period_years
    periods, (whole, fraction) = horizons.covering(times), horizons.split(times)
    scenarios = len(projection.scenarios)
    room = _KEPT_FLOATS / (max(len(years), periods) * projection.ratings * scenarios)
    kept = realised * min(
        projection.paths, math.ceil(min(_KEPT_PATHS, room) / projection.sample.size)
    )
    lead = (scenarios, projection.sample.size)
    shape = (
        len(groups),
        projection.ratings,
        len(years),
        len(projection.states) - projection.ratings,
    )
    expected, on_paths, worst = np.empty((*lead, *shape)), np.empty((*lead, kept, *shape)), 0.0
    for scenario, resolved in enumerate(projection.scenarios):
        found = _by_period(projection, resolved, periods, groups, kept)
        shares, error = _shares(found, times, projection.ratings)
        worst = max(worst, error)
        for gone, incidence in ((found.expected, expected), (found.realised, on_paths)):
            for time, period in enumerate(whole):
                before, after = gone[..., period, :, :], gone[..., min(period + 1, periods), :, :]
                incidence[scenario, ..., time, :] = before + shares[:, time] * (after - before)
    notes = projection.notes(periods) + repair_note(worst) * bool(fraction.any())
    return CumulativeIncidence(expected, on_paths, notes)
