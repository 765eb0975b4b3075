"""The links of `models.links`, on tensors."""

import numpy as np
import pytensor.tensor as pt

from migrato.arrays import Tensor
from migrato.models.graph.distribution import log_normal_density


def cdf(link: str, x: Tensor) -> Tensor:
    if link == "gompertz":
        return -pt.expm1(-pt.exp(x))
    return pt.sigmoid(x) if link == "logit" else 0.5 * pt.erfc(-x / np.sqrt(2))


def cells(link: str, cuts: Tensor) -> Tensor:
    """The probabilities between falling cuts, each taken from its nearer tail."""
    positive = cuts > 0
    if link == "gompertz":
        tail = pt.switch(positive, -pt.exp(-pt.exp(cuts)), cdf(link, cuts))
    else:
        sign = pt.switch(positive, -1.0, 1.0)
        tail = sign * cdf(link, sign * cuts)
    edge = pt.zeros_like(cuts[..., :1])
    sides, tails = (pt.concatenate(p, -1) for p in ([edge + 1, positive, edge], [edge, tail, edge]))
    return (sides[..., :-1] > sides[..., 1:]) + (tails[..., :-1] - tails[..., 1:])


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
