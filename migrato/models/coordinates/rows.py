"""Transports for the rows of a matrix, as thresholds or as probabilities.

A move that was never seen leaves a funnel, and a shift of a whole factor path trades off against
every baseline. So the sampler moves each row's probabilities *at the sample's mean predictor*, on a
square-root scale, where a count of 0 and a count of 100,000 both look like a unit normal.

The coordinates are [from, to] less one column.
"""

import numpy as np
import pytensor.tensor as pt

from migrato.arrays import Floats, Integers, Tensor
from migrato.models.graph import links
from migrato.models.graph.variables import fixed

SMALLEST_CELL = 1e-12
"""Sampling keeps each cell above about this, so that neighbouring thresholds stay distinct."""

_STEP = 0.5
"""The sd of the square root of a Poisson count."""


def _squares(coordinates: Tensor, usual: Tensor) -> tuple[Tensor, Tensor]:
    """Positive values that are `usual` at coordinates of zero, and the logs of their slopes."""
    root = pt.sqrt(usual)
    argument = root + pt.log(-pt.expm1(-root)) + _STEP * coordinates
    root = pt.softplus(argument)
    return root**2, pt.log(2 * _STEP * root) - pt.softplus(-argument)


def thresholds(
    coordinates: Tensor, link: str, pooled: Integers, shift: Tensor
) -> tuple[Tensor, Tensor]:
    """From the counts [from, to] over all periods, and each row's mean predictor `shift`.

    A row's cells are broken off from rarest to commonest, each taking the share 1 − exp(−hazard) of
    the rest. For constant Dirichlet rows the hazards are then independent, and nearly gamma.
    """
    order = np.argsort(pooled, axis=-1, kind="stable")
    weight = np.take_along_axis(pooled, order, axis=-1) + 0.5
    rest = np.cumsum(weight[:, :0:-1], axis=-1)[:, ::-1]
    squares, log_slope = _squares(coordinates, fixed(rest * np.log1p(weight[:, :-1] / rest)))
    hazard = SMALLEST_CELL + squares / fixed(rest)
    spent = pt.cumsum(hazard, axis=-1)
    broken = pt.exp(hazard - spent) * -pt.expm1(-hazard)
    commonest = pt.exp(-hazard.sum(axis=-1, keepdims=True))
    worse = fixed(order[:, None, :] > np.arange(pooled.shape[-1] - 1)[:, None])
    below, above = (
        (side[..., :-1] * broken[:, None]).sum(axis=-1) + side[..., -1] * commonest
        for side in (worse, 1 - worse)
    )
    cuts = links.quantile(link, below, above)
    log_jacobian = log_slope - fixed(np.log(rest)) - spent - links.log_density(link, cuts)
    return cuts + shift[:, None], log_jacobian


def probabilities(
    coordinates: Tensor, evidence: Floats, shift: Tensor, worth: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Rows that add up to one, through each cell's odds against the row's commonest.

    `evidence` [from, to] is about how many independent moves each cell has seen, and `shift` what
    the likelihood adds to its log on average. Where periods depend on each other, `worth` [from, 1]
    is the share of that evidence, beyond the prior's half, that is left.
    """
    order = np.argsort(evidence, axis=-1, kind="stable")
    ranked = fixed(np.take_along_axis(evidence, order, axis=-1))
    if worth is not None:
        ranked = 0.5 + worth * (ranked - 0.5)
    squares, log_slope = _squares(coordinates, ranked[:, :-1])
    odds = pt.concatenate([squares, ranked[:, -1][:, None]], axis=-1)
    odds = pt.take_along_axis(odds, fixed(np.argsort(order, axis=-1), "int64"), axis=-1)
    odds *= pt.exp(-shift)
    rows = odds / odds.sum(axis=-1, keepdims=True)
    return rows, pt.log(rows).sum() + (log_slope - pt.log(squares)).sum()
