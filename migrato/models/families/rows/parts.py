"""Graph parts that the three models share: rows of probabilities, AR(1) panels and the counts."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Floats, Integers, Tensor
from migrato.models.contract import Model
from migrato.models.graph.densities import (
    draw_ar1,
    log_ar1_density,
    log_normal_density,
    log_orderings,
)
from migrato.models.graph.latent import Latent
from migrato.models.graph.positive import Tilted
from migrato.models.graph.variables import fixed, from_prior
from migrato.models.priors import Prior

__all__ = [
    "dirichlet_rows",
    "draw_ar1",
    "log_ar1_density",
    "log_normal_density",
    "log_sum",
    "multinomial_counts",
    "tilted",
]

_STEP = 0.5
"""The sd of the square root of a Poisson count."""


def log_sum(logs: Tensor) -> Tensor:
    return pt.log(pt.exp(logs).sum(axis=-1, keepdims=True))


@dataclass(frozen=True)
class _Rows(Latent):
    """The coordinates are the square roots of each cell's odds against the row's commonest."""

    weights: Tensor
    shift: Tensor
    centre: Tensor
    commonest: Tensor
    """[from]: the evidence of that cell."""
    places: Tensor
    """[from, to]: where each cell is among a row's coordinates; the commonest comes after them."""

    def draw(self) -> Tensor:
        return pm.Dirichlet.dist(self.weights)

    def log_density(self, value: Tensor) -> Tensor:
        constant = pt.gammaln(self.weights.sum(axis=-1)).sum() - pt.gammaln(self.weights).sum()
        return ((self.weights - 1) * pt.log(value)).sum() + constant

    def origin(self) -> Tensor:
        return pt.zeros_like(self.centre)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        argument = self.centre + _STEP * coordinates
        root = pt.softplus(argument)
        odds = pt.concatenate([root**2, self.commonest[:, None]], axis=-1)
        odds = pt.take_along_axis(odds, self.places, axis=-1) * pt.exp(-self.shift)
        rows = odds / odds.sum(axis=-1, keepdims=True)
        log_slope = pt.log(2 * _STEP / root) - pt.softplus(-argument)
        return rows, pt.log(rows).sum() + log_slope.sum()

    def unconstrain(self, value: Tensor) -> Tensor:
        odds = pt.take_along_axis(value * pt.exp(self.shift), pt.argsort(self.places), axis=-1)
        root = pt.sqrt(odds[:, :-1] * (self.commonest / odds[:, -1])[:, None])
        return (root + pt.log1mexp(-root) - self.centre) / _STEP


def dirichlet_rows(name: str, prior: Prior, evidence: Floats, shift: Tensor) -> Tensor:
    """Rows of probabilities [from, to] with a symmetric Dirichlet prior.

    `evidence` is about how many independent moves each cell has seen, and `shift` what the
    likelihood adds to its log on average. Both shape the sampler's coordinates only.
    """
    order = np.argsort(evidence, axis=-1, kind="stable")
    ranked = np.take_along_axis(evidence, order, axis=-1)
    root = np.sqrt(ranked[:, :-1])
    return _Rows(
        weights=fixed(np.full(evidence.shape, prior.values[0])),
        shift=shift,
        centre=fixed(root + np.log(-np.expm1(-root))),
        commonest=fixed(ranked[:, -1]),
        places=fixed(np.argsort(order, axis=-1), "int64"),
    ).register(name, ("from", "to"))


def tilted(model: Model, slot: str, dim: str, usual: Tensor, name: str | None = None) -> Tensor:
    """As `from_prior`, for a positive vector that is sampled as a multiple of `usual`.

    Counts tell the size of a series' news far better than its long-run spread. A `usual` value that
    moves with the persistence takes the ridge between the two out of the posterior.
    """
    prior = model.priors[slot]
    if prior.family in ("Uniform", "LogUniform"):
        return from_prior(model, slot, dim, name)
    return Tilted(prior.family, fixed(prior.values), pt.log(usual)).register(name or slot, (dim,))


def multinomial_counts(logits: Tensor, moves: Integers) -> Tensor:
    """The observed variable `counts`, from log-probabilities up to a constant for each row."""

    def draw(cohorts: Tensor, logits: Tensor, size: Tensor) -> Tensor:
        return pm.Multinomial.dist(cohorts, pt.special.softmax(logits, axis=-1))

    def log_mass(value: Tensor, cohorts: Tensor, logits: Tensor) -> Tensor:
        return (
            (value * logits).sum(axis=-1)
            - cohorts * log_sum(logits)[..., 0]
            + log_orderings(value, cohorts)
        )

    return pm.CustomDist(
        "counts",
        fixed(moves.sum(axis=-1), "int64"),
        logits,
        dist=draw,
        logp=log_mass,
        signature="(),(j)->(j)",
        observed=fixed(moves, "int64"),
        dims=("period", "from", "to"),
    )
