"""Ordered thresholds, sampled through the probabilities of an average period.

Two things make raw thresholds hard to sample: a move that was never seen leaves a funnel, and a
shift of the whole factor path trades off against all of them. So the sampler moves each row's
probabilities *at the sample's mean predictor*, as a stick-breaking sequence on a square-root scale,
where a count of 0 and a count of 100,000 both look like a unit normal.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from migrato.arrays import Integers, Tensor
from migrato.models.graph.ordered_counts import cells, log_rows
from migrato.models.graph.variables import fixed
from migrato.models.priors import Prior

SMALLEST_CELL = 1e-12
"""Sampling keeps each cell above about this, so that neighbouring thresholds stay distinct."""

_STEP = 0.5
"""The sd of the square root of a Poisson count."""


def quantile(link: str, below: Tensor, above: Tensor) -> Tensor:
    """g⁻¹(below), given also above = 1 − below so that neither tail is rounded."""
    if link == "logit":
        return pt.log(below / above)
    if link == "gompertz":
        return pt.log(pt.log1p(below / above))
    sign = pt.switch(below < above, -1.0, 1.0)
    return sign * np.sqrt(2) * pt.erfcinv(2 * pt.switch(below < above, below, above))


def log_density(link: str, x: Tensor) -> Tensor:
    if link == "logit":
        return x - 2 * pt.softplus(x)
    return x - pt.exp(x) if link == "gompertz" else -0.5 * (x**2 + np.log(2 * np.pi))


def _apply(matrices: Tensor, vectors: Tensor) -> Tensor:
    return (matrices * vectors[:, None, :]).sum(axis=-1)


class _BrokenStick(Transform):
    """Each row's cells are broken off from rarest to commonest; the commonest takes what is left.

    A cell takes the share 1 − exp(−hazard) of the rest. For constant probabilities under a
    Dirichlet prior, the hazards are independent after seeing the data, and nearly gamma.
    """

    name = "stick"
    ndim_supp = 1

    def __init__(self, link: str, pooled: Integers) -> None:
        self.link = link
        order = np.argsort(pooled, axis=-1, kind="stable")
        weight = np.take_along_axis(pooled, order, axis=-1) + 0.5
        rest = np.cumsum(weight[:, :0:-1], axis=-1)[:, ::-1]
        root = np.sqrt(rest * np.log1p(weight[:, :-1] / rest))
        boundaries = np.arange(pooled.shape[-1] - 1)
        is_worse = order[:, None, :] > boundaries[:, None]

        self.rest = fixed(rest)
        self.centre = fixed(root + np.log(-np.expm1(-root)))
        self.order = fixed(order, "int64")
        self.worse, self.better = fixed(is_worse[..., :-1]), fixed(~is_worse[..., :-1])
        self.commonest_is_worse = fixed(is_worse[..., -1])

    def _parts(self, value: Tensor) -> tuple[Tensor, Tensor]:
        """The thresholds at the mean predictor, and the log Jacobian of each row."""
        argument = self.centre + _STEP * value
        root = pt.softplus(argument)
        hazard = SMALLEST_CELL + root**2 / self.rest
        spent = pt.cumsum(hazard, axis=-1)
        broken = pt.exp(hazard - spent) * -pt.expm1(-hazard)
        commonest = pt.exp(-hazard.sum(axis=-1, keepdims=True))
        thresholds = quantile(
            self.link,
            _apply(self.worse, broken) + self.commonest_is_worse * commonest,
            _apply(self.better, broken) + (1 - self.commonest_is_worse) * commonest,
        )
        log_slope = pt.log(2 * _STEP * root / self.rest) - pt.softplus(-argument)
        return thresholds, (log_slope - spent - log_density(self.link, thresholds)).sum(axis=-1)

    def backward(self, value: Tensor, size: Tensor, shift: Tensor, *_: Any) -> Tensor:
        return self._parts(value)[0] + shift[:, None]

    def log_jac_det(self, value: Tensor, *_: Any) -> Tensor:
        return self._parts(value)[1]

    def forward(self, value: Tensor, size: Tensor, shift: Tensor, *_: Any) -> Tensor:
        shares = pt.take_along_axis(cells(self.link, value - shift[:, None]), self.order, axis=-1)
        rest = pt.cumsum(shares[:, :0:-1], axis=-1)[:, ::-1]
        hazard = pt.maximum(pt.log1p(shares[:, :-1] / rest) - SMALLEST_CELL, SMALLEST_CELL**2)
        root = pt.sqrt(hazard * self.rest)
        return (root + pt.log1mexp(-root) - self.centre) / _STEP


def _draw_dirichlet(link: str, concentration: Tensor) -> Tensor:
    weights = pm.Gamma.dist(concentration, 1.0)
    below = pt.cumsum(weights[:, :0:-1], axis=-1)[:, ::-1]
    return quantile(link, below, pt.cumsum(weights[:, :-1], axis=-1))


def _log_dirichlet(link: str, thresholds: Tensor, concentration: Tensor) -> Tensor:
    """The density of thresholds whose cell probabilities are Dirichlet."""
    no_shift = pt.zeros((1, concentration.shape[0]))
    kernel = log_rows(link, thresholds, no_shift, concentration[None] - 1)[0]
    constant = pt.gammaln(concentration.sum(axis=-1)) - pt.gammaln(concentration).sum(axis=-1)
    return kernel + constant + log_density(link, thresholds).sum(axis=-1)


def _draw_ordered_normal(link: str, sigma: Tensor) -> Tensor:
    return -pt.sort(pm.Normal.dist(0, sigma[:, 1:]), axis=-1)


def _log_ordered_normal(link: str, thresholds: Tensor, sigma: Tensor) -> Tensor:
    orderings = pt.gammaln(sigma.shape[-1].astype("float64"))
    return pm.logp(pm.Normal.dist(0, sigma[:, 1:]), thresholds).sum(axis=-1) + orderings


def ordered_thresholds(
    name: str, link: str, prior: Prior, pooled: Integers, shift: Tensor, dims: tuple[str, str]
) -> Tensor:
    """Thresholds [from, boundary], falling along each row.

    `pooled` holds the counts [from, to] over all periods, and `shift` [from] each row's mean
    predictor. Both shape the sampler's coordinates only: the prior depends on neither.
    """
    draw, density = {
        "Dirichlet": (_draw_dirichlet, _log_dirichlet),
        "OrderedNormal": (_draw_ordered_normal, _log_ordered_normal),
    }[prior.family]
    transform = _BrokenStick(link, pooled)
    return pm.CustomDist(
        name,
        shift,
        fixed(np.full(pooled.shape, prior.values[0])),
        dist=lambda shift, spread, size: draw(link, spread),
        logp=lambda value, shift, spread: density(link, value, spread),
        support_point=lambda rv, size, shift, spread: transform.backward(
            pt.zeros_like(transform.rest), size, shift
        ),
        signature="(),(j)->(b)",
        default_transform=transform,
        dims=dims,
    )
