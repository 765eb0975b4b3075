"""Variances of estimated matrices by the delta method, and intervals from them."""

from collections.abc import Callable

import numpy as np
from scipy import special

from migrato.arrays import Floats
from migrato.matrices.generators import exponential

_STEP = 1e-7


def binomial_interval(
    mean: Floats, variance: Floats, most: Floats, probability: float
) -> tuple[Floats, Floats]:
    """Clopper and Pearson's interval, at the sample size that would give this variance.

    That size is held to `most` (Korn and Graubard), so a move that was never seen keeps a positive
    upper bound. For plain proportions this is the exact interval.
    """
    mean, tail = np.clip(mean, 0, 1), (1 - probability) / 2
    spread = mean * (1 - mean)
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.where((variance * most > spread) & (spread > 1e-12), spread / variance, most)
    hits, misses = mean * size, (1 - mean) * size
    lower = np.where(hits > 1e-9, special.betaincinv(hits, misses + 1, tail), 0)
    upper = np.where(misses > 1e-9, special.betaincinv(hits + 1, misses, 1 - tail), 1)
    return np.minimum(lower, mean), np.maximum(upper, mean)


def _slopes(
    function: Callable[[Floats], Floats], at: Floats, cells: Floats, away: Floats
) -> Floats:
    """The slope of `function` as each of `cells` gains what its row of `away` loses."""
    rows, columns = np.nonzero(cells)
    moved = np.repeat(at[None], len(rows) + 1, axis=0)
    moved[np.arange(len(rows)), rows] += _STEP * (np.eye(len(at))[columns] - away[rows])
    values = function(moved)
    return (values[:-1] - values[-1]) / _STEP


def multinomial_variance(
    function: Callable[[Floats], Floats], matrix: Floats, cohorts: Floats
) -> Floats:
    """Of a function of a matrix whose rows are the proportions in cohorts of these sizes."""
    weights = matrix / np.where(cohorts > 0, cohorts, np.inf)[:, None]
    return np.tensordot(weights[weights > 0], _slopes(function, matrix, weights, matrix) ** 2, 1)


def _rate_slopes(rates: Floats, years: float, cells: Floats) -> Floats:
    return _slopes(lambda moved: exponential(moved, years), rates, cells, np.eye(len(rates)))


def poisson_variance(rates: Floats, years_at_risk: Floats, horizon: float) -> Floats:
    """Of exp(rates × horizon), where each rate is a count of jumps over the years at risk."""
    weights = np.maximum(rates, 0) / np.where(years_at_risk > 0, years_at_risk, np.inf)[:, None]
    return np.tensordot(weights[weights > 0], _rate_slopes(rates, horizon, weights) ** 2, 1)


def information_variance(rates: Floats, cohorts: Floats, years: float, horizon: float) -> Floats:
    """Of exp(rates × horizon), for rates fitted to cohorts followed for `years`."""
    free = (rates * years * cohorts[:, None] > 1e-4).astype(float)
    matrix = exponential(rates, years)
    weights = np.sqrt(cohorts[:, None] / np.where(matrix > 1e-12, matrix, np.inf))
    scores = (_rate_slopes(rates, years, free) * weights).reshape(-1, rates.size)
    slopes = _rate_slopes(rates, horizon, free).reshape(-1, rates.size)
    return ((np.linalg.pinv(scores) @ slopes) ** 2).sum(axis=0).reshape(rates.shape)
