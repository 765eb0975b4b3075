"""What the probit and ordered models have in common once their parameters are filled in.

    P(end beyond boundary b | rating k) = g(cuts[k, b] − predictor[t, k])
    predictor[t, k] = slopes[k] · state[t] + effects[k] · standardised covariates[t]

The state holds Gaussian factors of unit variance, and then their lags.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.models.covariates import Scaling
from migrato.models.links import LINKS, Link
from migrato.models.process import covariate_values, log_multinomial_coefficient

EDGE = 300.0
"""A cut at plus or minus this stands for an infinite one."""

_LOG_DENSITY_SLOPES: dict[str, Callable[[Floats], Floats]] = {
    "probit": np.negative,
    "logit": lambda x: -np.tanh(x / 2),
    "gompertz": lambda x: -np.expm1(np.minimum(x, EDGE)),
}


@dataclass(frozen=True)
class ReducedForm:
    """A batch of parameter values. A gradient by them has the same form."""

    cuts: Floats
    """[batch, from, boundary]"""
    slopes: Floats
    """[batch, from, state]"""
    effects: Floats
    """[batch, from, series]"""
    transition: Floats
    """[batch, factor, factor]"""

    def __len__(self) -> int:
        return len(self.cuts)

    @property
    def factors(self) -> int:
        return self.transition.shape[-1]

    @property
    def lags(self) -> int:
        return self.slopes.shape[-1] // max(self.factors, 1) - bool(self.factors)

    def flat(self) -> Floats:
        return np.concatenate([part.reshape(len(self), -1) for part in vars(self).values()], -1)


@dataclass(frozen=True)
class Terms:
    """Each row's log-likelihood [batch, period, from], with its derivatives by the predictor."""

    value: Floats
    slope: Floats
    curvature: Floats
    """Minus the second derivative, which is never negative."""
    by_upper: Floats
    """[batch, cell]: the derivatives by the two cuts of each non-empty cell."""
    by_lower: Floats


@dataclass(frozen=True)
class ContingencyTable:
    """The counts, with sectors added together. Only non-empty cells are ever evaluated."""

    link_name: str
    moves: NDArray[Any]
    """[period, from, to]; they need not be whole."""
    covariates: Floats
    """[period, series], standardised."""
    constant: float
    """The log multinomial coefficients."""

    @classmethod
    def of(cls, counts: Counts, link: str, uses_covariates: bool) -> Self:
        values = covariate_values(counts)
        standard = Scaling.of(counts).standardise(values) if uses_covariates else values[:, :0]
        constant = float(log_multinomial_coefficient(counts.moves).sum())
        return cls(link, counts.moves.sum(axis=1), standard, constant)

    @property
    def link(self) -> Link:
        return LINKS[self.link_name]

    @cached_property
    def cells(self) -> tuple[Integers, ...]:
        """The period, rating and destination of each non-empty cell."""
        return np.nonzero(self.moves)

    @cached_property
    def _row_sums(self) -> sparse.csr_array:
        period, rating, _ = self.cells
        periods, ratings, _ = self.moves.shape
        where = (period * ratings + rating, np.arange(len(period)))
        shape = (periods * ratings, len(period))
        return sparse.csr_array((self.moves[self.cells].astype(float), where), shape)

    def offset(self, form: ReducedForm) -> Floats:
        """The covariates' part of the predictor: [batch, period, from]."""
        return self.covariates @ form.effects.mT

    def terms(self, cuts: Floats, predictor: Floats) -> Terms:
        """At `predictor` [batch, period, from]. The batch axis of `cuts` may have length one."""
        period, rating, to = self.cells
        edge = np.full((*cuts.shape[:-1], 1), EDGE)
        padded, shift = np.concatenate([edge, cuts, -edge], -1), predictor[:, period, rating]
        upper, lower = padded[:, rating, to] - shift, padded[:, rating, to + 1] - shift
        value = self.link.quick_log_between(upper, lower)
        # Exponentials that underflow are slow, and add nothing.
        by_upper = np.exp(np.maximum(self.link.log_density(upper) - value, -600))
        by_lower = -np.exp(np.maximum(self.link.log_density(lower) - value, -600))
        slope, bend = -(by_upper + by_lower), _LOG_DENSITY_SLOPES[self.link_name]
        curvature = np.maximum(slope**2 - by_upper * bend(upper) - by_lower * bend(lower), 0)
        rows = [
            (self._row_sums @ x.T).T.reshape(predictor.shape) for x in (value, slope, curvature)
        ]
        return Terms(rows[0], rows[1], rows[2], by_upper, by_lower)

    def by_cuts(self, terms: Terms, weights: Floats) -> Floats:
        """[1, from, boundary]: the gradient of Σ weights × value, over all three axes."""
        period, rating, to = self.cells
        _, ratings, states = self.moves.shape
        weights = np.broadcast_to(weights, terms.value.shape)[:, period, rating]
        at, size = rating * (states + 1) + to, ratings * (states + 1)
        total = sum(
            np.bincount(at + step, (weights * side).sum(axis=0) * self.moves[self.cells], size)
            for step, side in enumerate((terms.by_upper, terms.by_lower))
        )
        return np.reshape(total, (1, ratings, states + 1))[..., 1:-1]


def transition_gradient(transition: Floats, pairs: Floats, count: int) -> Floats:
    """Of the expected log density of factor paths, whose innovations have covariance I − AA′.

    `pairs` sums E[vv′] over `count` vectors v = (factor[t], factor[t − 1]).
    """
    size = transition.shape[-1]
    identity = np.broadcast_to(np.eye(size), transition.shape)
    precision = np.linalg.inv(identity - transition @ transition.mT)
    residual = precision @ np.concatenate([identity, -transition], axis=-1)
    by_innovation = residual @ pairs @ residual.mT - count * precision
    return residual @ pairs[..., size:] - by_innovation @ transition
