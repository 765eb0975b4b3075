"""How many have defaulted or left by any time, draw by draw and path by path."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from migrato.arrays import Floats
from migrato.models.outlook import square
from migrato.risk import horizons
from migrato.risk.interpolation import absorbed_shares, forward_generator, repair_note
from migrato.risk.plans import Plan
from migrato.risk.projection import Projection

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
class Course:
    """The share of each rating in each absorbing state, default first."""

    expected: Floats
    """[scenario, draw, group, from, time, absorbing state], averaged over the cycle's paths."""
    realised: Floats
    """[scenario, draw, path, group, from, time, absorbing state], on some of those paths."""
    notes: tuple[str, ...]


def _by_period(
    projection: Projection, plan: Plan, periods: int, groups: Floats, kept: int
) -> _Periods:
    ratings, expected, realised, totals = projection.ratings, [], [], []
    for process, rng in projection.batches():
        gone, some, sums = [], [], []
        steps = projection.steps(process, plan, rng, projection.paths, periods)
        for step, reached in projection.walk(steps):
            mean = reached.mean(axis=1)
            gone.append(mean[..., ratings:].copy())
            some.append(np.einsum("dpsfa,gsf->dpgfa", reached[:, :kept, ..., ratings:], groups))
            sums.append([mean.sum(axis=0), step.mean(axis=1).sum(axis=0)])
        expected.append(np.einsum("tdsfa,gsf->dgtfa", gone, groups, optimize=True))
        realised.append(np.stack(some, axis=-3))
        totals.append(sums)
    means = np.einsum("tksfe,gsf->kgtfe", np.sum(totals, axis=0), groups) / projection.sample.size
    reached, single = square(means)
    start = np.broadcast_to(np.eye(reached.shape[-1]), reached[:, :1].shape)
    return _Periods(
        _from_zero(np.concatenate(expected)),
        _from_zero(np.concatenate(realised)),
        np.concatenate([start, reached], axis=1),
        single,
    )


def _from_zero(gone: Floats) -> Floats:
    return np.concatenate([np.zeros_like(gone[..., :1, :, :]), gone], axis=-3)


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


def follow(projection: Projection, years: Floats, groups: Floats, realised: bool = False) -> Course:
    """The course of each scenario at `years`, for `groups` [group, sector, from] of obligors.

    Inside a period, defaults are timed by the forward generator of the mean matrices. The same
    timing for every draw and path keeps fine grids cheap, and their mean at Duan's eq. 8.
    """
    times = years / projection.counts.period_years
    periods, (whole, fraction) = horizons.covering(times), horizons.split(times)
    room = _KEPT_FLOATS / (max(len(years), periods) * projection.ratings * len(projection.plans))
    kept = realised * min(
        projection.paths, math.ceil(min(_KEPT_PATHS, room) / projection.sample.size)
    )
    courses, worst = [], 0.0
    for plan in projection.plans:
        found = _by_period(projection, plan, periods, groups, kept)
        shares, error = _shares(found, times, projection.ratings)
        worst, pair = max(worst, error), []
        for gone in (found.expected, found.realised):
            before = gone[..., whole, :, :]
            after = gone[..., np.minimum(whole + 1, periods), :, :]
            pair.append((before + shares * (after - before)).swapaxes(-3, -2))
        courses.append(pair)
    notes = projection.notes(periods) + repair_note(worst) * bool(fraction.any())
    return Course(np.stack([c[0] for c in courses]), np.stack([c[1] for c in courses]), notes)
