"""Ordered thresholds, sampled through the probabilities of an average period.

Two things make raw thresholds hard to sample: a move that was never seen leaves a funnel, and a
shift of the whole factor path trades off against all of them. So the sampler moves each row's
probabilities *at the sample's mean predictor*, as a stick-breaking sequence on a square-root scale,
where a count of 0 and a count of 100,000 both look like a unit normal.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Integers, Tensor
from migrato.models.graph.densities import log_normal_density
from migrato.models.graph.latent import Latent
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
    return x - pt.exp(x) if link == "gompertz" else log_normal_density(x)


def _apply(matrices: Tensor, vectors: Tensor) -> Tensor:
    return (matrices * vectors[:, None, :]).sum(axis=-1)


@dataclass(frozen=True)
class _Thresholds(Latent):
    """Each row's cells are broken off from rarest to commonest; the commonest takes what is left.

    A cell takes the share 1 − exp(−hazard) of the rest. For constant probabilities under a
    Dirichlet prior, the hazards are independent after seeing the data, and nearly gamma.
    """

    link: str
    family: str
    spread: Tensor
    """The prior's one parameter, for each cell."""
    shift: Tensor
    rest: Tensor
    centre: Tensor
    order: Tensor
    worse: Tensor
    """[from, boundary, cell in order of breaking]: one where the cell lies below the boundary."""

    def draw(self) -> Tensor:
        if self.family == "OrderedNormal":
            return -pt.sort(pm.Normal.dist(0, self.spread[:, 1:]), axis=-1)
        weights = pm.Gamma.dist(self.spread, 1.0)
        below = pt.cumsum(weights[:, :0:-1], axis=-1)[:, ::-1]
        return quantile(self.link, below, pt.cumsum(weights[:, :-1], axis=-1)) + self.shift[:, None]

    def log_density(self, value: Tensor) -> Tensor:
        spread = self.spread
        if self.family == "OrderedNormal":
            orderings = spread.shape[0] * pt.gammaln(spread.shape[1].astype("float64"))
            return pm.logp(pm.Normal.dist(0, spread[:, 1:]), value).sum() + orderings
        value = value - self.shift[:, None]
        kernel = log_rows(self.link, value, pt.zeros_like(spread[None, :, 0]), spread[None] - 1)
        constant = pt.gammaln(spread.sum(axis=-1)).sum() - pt.gammaln(spread).sum()
        return kernel.sum() + constant + log_density(self.link, value).sum()

    def origin(self) -> Tensor:
        return pt.zeros_like(self.rest)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        argument = self.centre + _STEP * coordinates
        root = pt.softplus(argument)
        hazard = SMALLEST_CELL + root**2 / self.rest
        spent = pt.cumsum(hazard, axis=-1)
        broken = pt.exp(hazard - spent) * -pt.expm1(-hazard)
        commonest = pt.exp(-hazard.sum(axis=-1, keepdims=True))
        below, above = (
            _apply(side[..., :-1], broken) + side[..., -1] * commonest
            for side in (self.worse, 1 - self.worse)
        )
        thresholds = quantile(self.link, below, above)
        log_slope = pt.log(2 * _STEP * root / self.rest) - pt.softplus(-argument)
        jacobian = (log_slope - spent - log_density(self.link, thresholds)).sum()
        return thresholds + self.shift[:, None], jacobian

    def unconstrain(self, value: Tensor) -> Tensor:
        shares = cells(self.link, value - self.shift[:, None])
        shares = pt.take_along_axis(shares, self.order, axis=-1)
        rest = pt.cumsum(shares[:, :0:-1], axis=-1)[:, ::-1]
        hazard = pt.maximum(pt.log1p(shares[:, :-1] / rest) - SMALLEST_CELL, SMALLEST_CELL**2)
        root = pt.sqrt(hazard * self.rest)
        return (root + pt.log1mexp(-root) - self.centre) / _STEP


def ordered_thresholds(
    name: str, link: str, prior: Prior, pooled: Integers, shift: Tensor, dims: tuple[str, str]
) -> Tensor:
    """Thresholds [from, boundary], falling along each row.

    `pooled` holds the counts [from, to] over all periods, and `shift` [from] each row's mean
    predictor. The counts shape the sampler's coordinates only.

    A Dirichlet prior is on the probabilities at that mean predictor. At predictor zero it would
    drag the whole factor path upwards, to where its half obligors fit best, and inflate
    through-the-cycle PDs.
    """
    order = np.argsort(pooled, axis=-1, kind="stable")
    weight = np.take_along_axis(pooled, order, axis=-1) + 0.5
    rest = np.cumsum(weight[:, :0:-1], axis=-1)[:, ::-1]
    root = np.sqrt(rest * np.log1p(weight[:, :-1] / rest))
    return _Thresholds(
        link=link,
        family=prior.family,
        spread=fixed(np.full(pooled.shape, prior.values[0])),
        shift=shift,
        rest=fixed(rest),
        centre=fixed(root + np.log(-np.expm1(-root))),
        order=fixed(order, "int64"),
        worse=fixed(order[:, None, :] > np.arange(pooled.shape[-1] - 1)[:, None]),
    ).register(name, dims)
