"""Forecasts with no model behind them, which a model has to beat.

Each takes counts whose last period is the one to forecast, and uses only its cohort sizes.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.models.process import log_multinomial_coefficient

POOLED = (
    "The baseline is the pooled cohort matrix of the earlier periods, with half an obligor added "
    "to each cell so that a new kind of move is not impossible."
)
RULE = (
    "The rule weights each row's earlier counts by a discount to the power of their age, and "
    "forecasts a Dirichlet-multinomial. The discount and each row's concentration are those that "
    "had forecast best so far."
)

_DISCOUNTS = np.linspace(0.3, 1, 15)
_CONCENTRATIONS = np.geomspace(10, 3000, 40)
_PRIOR_COUNT = 0.1


class SimpleForecast(NamedTuple):
    log_score: Floats
    """[from]"""
    expected: Floats
    """[from]: defaults."""
    bounds: Floats
    """[quantile, from]: of the defaults."""


def pooled_matrix(counts: Counts, horizon: int, shares: Floats) -> SimpleForecast:
    from scipy import stats

    pooled = counts.moves[:-horizon].sum(axis=(0, 1)) + 0.5
    matrix, moves = pooled / pooled.sum(axis=-1, keepdims=True), counts.moves[-1]
    scores = log_multinomial_coefficient(moves) + (moves * np.log(matrix)).sum(axis=-1)
    defaults = stats.binom(moves.sum(axis=(0, 2)), matrix[:, -1])
    return SimpleForecast(scores.sum(axis=0), defaults.mean(), defaults.ppf(shares[:, None]))


def _discounted_rows(moves: Integers) -> Floats:
    """[period, discount, from, to]: the mean rows once each period is known."""
    totals = np.zeros((len(_DISCOUNTS), *moves.shape[1:]))
    weights, periods, found = np.zeros((len(_DISCOUNTS), 1, 1)), 0, []
    for table in moves:
        if table.any():
            totals, weights, periods = totals + table, weights + 1, periods + 1
        rows = totals + _PRIOR_COUNT * (weights / periods if periods else 1) + 1e-300
        found.append(rows / rows.sum(axis=-1, keepdims=True))
        totals, weights = (part * _DISCOUNTS[:, None, None] for part in (totals, weights))
    return np.array(found)


def _log_mass(moves: Integers, shapes: Floats) -> Floats:
    """Of a Dirichlet-multinomial, without the multinomial coefficient."""
    total, gammaln = shapes.sum(axis=-1), special.gammaln
    cells = (gammaln(shapes + moves) - gammaln(shapes)).sum(axis=-1)
    return cells + gammaln(total) - gammaln(total + moves.sum(axis=-1))


def discounted_rule(counts: Counts, horizon: int, shares: Floats) -> SimpleForecast:
    """Sectors share their rows."""
    from scipy import stats

    moves = counts.moves.sum(axis=1)
    known = moves[np.argmax(moves.any(axis=(1, 2))) : -horizon]
    means = _discounted_rows(known)
    so_far = sum(
        _log_mass(table, _CONCENTRATIONS[:, None, None] * mean[:, None])
        for table, mean in zip(known[1:], means, strict=False)
    )
    discount = np.max(so_far, axis=1).sum(axis=-1).argmax()
    shapes = _CONCENTRATIONS[np.argmax(so_far, axis=1)[discount], None] * means[-1, discount]
    scores = _log_mass(moves[-1], shapes) + log_multinomial_coefficient(counts.moves[-1]).sum(0)
    cohorts, shape = moves[-1].sum(axis=-1), (shapes[:, -1], shapes[:, :-1].sum(axis=-1))
    bounds = [
        np.cumsum(stats.betabinom.pmf(np.arange(n + 1), n, *own)).searchsorted(shares).clip(0, n)
        for n, *own in zip(cohorts, *shape, strict=True)
    ]
    return SimpleForecast(scores, cohorts * shape[0] / sum(shape), np.transpose(bounds))
