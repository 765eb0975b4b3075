"""Importance sampling of the cycle, for events that are rare.

Two AAA obligors default together mostly in years three to five sds from the mean, which a thousand
plain paths seldom hold. So half the paths are moved towards a period in which some event is
likely, and each is weighted by the ratio of its true density to that of the whole mixture.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import special

from migrato.arrays import Floats
from migrato.diagnostics.events import Events
from migrato.matrices.shapes import with_absorbing_rows
from migrato.models.dynamics import Dynamics, Gaussian, diagonal_matrix
from migrato.models.forecast_origin import ForecastOrigin

_PROBE, _FURTHEST = 1.5, 7.0
"""In sds: how far from the mean an event's slope is measured, and how far a path may be moved."""


def _joined(origin: ForecastOrigin) -> Gaussian:
    """The law of a period's state and covariates together."""
    state, series = origin.state, origin.covariates
    draws, size, more = origin.process.draws, state.mean.shape[-1], series.mean.shape[-1]
    mean, covariance = np.zeros((draws, size + more)), np.zeros((draws, size + more, size + more))
    mean[:, :size], mean[:, size:] = state.mean, series.mean
    covariance[:, :size, :size], covariance[:, size:, size:] = state.covariance, series.covariance
    return Gaussian(mean, covariance)


def _dynamics(origin: ForecastOrigin) -> Dynamics:
    """Of the state and covariates together. Covariates that are held never move."""
    process, series = origin.process, origin.covariates.mean.shape[-1]
    shape, economy = (process.draws, series, series), origin.economy
    parts = (0.0, 0.0) if economy is None else (economy.transition, economy.innovation)
    return process.dynamics.beside(Dynamics(*(np.broadcast_to(part, shape) for part in parts)))


def _matrices(origin: ForecastOrigin, points: Floats) -> Floats:
    process = origin.process
    states, covariates = np.split(points, [process.dynamics.size], axis=-1)
    rows = process.probabilities(process.drivers(states), covariates)
    return with_absorbing_rows(rows, origin.counts.defaults_only)


def _lines(origin: ForecastOrigin, events: list[Events]) -> tuple[Floats, Floats]:
    """One period's probit of each sector's events, as a level [draw, event] and slopes."""
    law = _joined(origin)
    steps = _PROBE * np.sqrt(np.maximum(np.diagonal(law.covariance, 0, 1, 2), 0))
    moves = diagonal_matrix(steps)
    offsets = np.concatenate([np.zeros_like(steps[:, None]), moves, -moves], axis=1)
    matrices = _matrices(origin, law.mean[:, None] + offsets)
    chances = np.concatenate([own.chance(matrices) for own in events], axis=-1)
    probits = special.ndtri(np.clip(chances, 1e-300, 1 - 1e-12)).reshape(*offsets.shape[:2], -1)
    above, below = np.split(probits[:, 1:], 2, axis=1)
    return probits[:, 0], (above - below).mT / np.where(steps > 0, 2 * steps, np.inf)[:, None]


def _laws(origin: ForecastOrigin, horizon: int) -> Iterator[Gaussian]:
    for _ in range(horizon):
        yield _joined(origin)
        origin = origin.later()


def tilted_paths(
    origin: ForecastOrigin, events: list[Events], horizon: int, rng: np.random.Generator, paths: int
) -> tuple[Floats, Floats]:
    """Where ratings end up [draw, path, sector, from, state], and weights [draw, path]."""
    dynamics, (level, slopes) = _dynamics(origin), _lines(origin, events)
    laws, (draws, aims, _) = list(_laws(origin, horizon)), slopes.shape
    # An event's chance is about Φ(a + b u) for a standard normal u. Its square, times the density
    # of u, peaks at u = −2ab / (1 + 2b²), and a path is moved there by `pull` times Cov(·, b u).
    variances = np.array([np.vecdot(slopes @ law.covariance, slopes) for law in laws])
    pull = -2 * level / (1 + 2 * variances)
    pull *= _FURTHEST / np.maximum(abs(pull) * np.sqrt(abs(variances)), _FURTHEST)

    moved = np.arange(paths) % 2 == 1
    places = (np.arange(paths) // 2 + rng.random((draws, 1))) / (paths // 2)
    when, aim = np.divmod((places * horizon * aims).astype(int), aims)
    draw = np.arange(draws)[:, None]
    strength = (pull[when, draw, aim] * moved)[..., None]
    lagged = [slopes]
    for _ in range(horizon - 1):
        lagged.append(lagged[-1] @ dynamics.transition)
    by_lag = np.array(lagged)

    shift, mixture, reached = np.zeros(()), np.zeros((draws, paths)), None
    for period, free in enumerate(islice(origin.futures(rng, paths), horizon)):
        push = (
            by_lag[np.maximum(when - period, 0), draw, aim] * strength * (when >= period)[..., None]
        )
        if period:
            innovations = dynamics.innovation
            if origin.settles(period):  # Covariates that are known already bring none.
                carried = dynamics.transition @ laws[period - 1].covariance @ dynamics.transition.mT
                innovations = laws[period].covariance - carried
            shift = shift @ dynamics.transition.mT + push @ innovations
        else:
            shift = push @ laws[0].covariance
        points = np.concatenate(free, axis=-1) + shift
        scores = (points - laws[period].mean[:, None]) @ (pull[period, ..., None] * slopes).mT
        mixture += np.exp(scores - (pull[period] ** 2 * variances[period])[:, None] / 2).mean(-1)
        step = _matrices(origin, points)
        reached = step[..., : len(origin.counts.ratings), :] if reached is None else reached @ step
    assert reached is not None
    weights = 1 / (1 + mixture / horizon)
    return reached, weights / weights.sum(axis=1, keepdims=True)
