"""Counts with ordered-link probabilities, and the priors of their thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pytensor.gradient import disconnected_type

from migrato.arrays import Integers, Tensor
from migrato.models.graph import links, ordered_kernel
from migrato.models.graph.distribution import ArrayDistribution
from migrato.models.graph.kernel import Kernel
from migrato.models.graph.multinomial import multinomial_counts
from migrato.models.graph.row_priors import LogisticNormalRows
from migrato.models.graph.variables import fixed


class _ThresholdGradient(Kernel):
    function = ordered_kernel.threshold_gradient
    output_ndims = (2,)


class _LogRows(Kernel):
    function = ordered_kernel.log_rows
    output_ndims = (2, 2, 2)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[index < 2, False, False] for index in range(len(node.inputs))]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        by_threshold = _ThresholdGradient()(inputs[0], cotangents[0], *inputs[2:4], outputs[2])
        return [by_threshold, cotangents[0] * outputs[1], *(disconnected_type() for _ in range(4))]


def log_rows(link: str, thresholds: Tensor, predictor: Tensor, weights: Tensor) -> Tensor:
    """Σ weights × log-probability for each row [group, from] of `weights` [group, from, to].

    Cells of weight zero add exactly zero, and cost nothing.
    """
    group, rating, to = where = pt.nonzero(weights)
    rows, places = group * weights.shape[1] + rating, rating * weights.shape[2] + to
    code = fixed([ordered_kernel.LINK_CODES[link]], "int64")
    return _LogRows()(thresholds, predictor, rows, places, weights[where].astype("float64"), code)[
        0
    ]


def ordered_counts(link: str, thresholds: Tensor, predictor: Tensor, moves: Integers) -> Tensor:
    """The observed variable `counts`: Wendin and McNeil's eq. 4.

    `thresholds` is [from, boundary]; `predictor` broadcasts to `moves` without its last axis.
    """

    def probabilities(predictor: Tensor, thresholds: Tensor) -> Tensor:
        return links.cells(link, thresholds - predictor[..., None])

    def by_row(value: Tensor, predictor: Tensor, thresholds: Tensor) -> Tensor:
        ratings, states = value.shape[-2], value.shape[-1]
        rows = log_rows(
            link, thresholds, predictor.reshape((-1, ratings)), value.reshape((-1, ratings, states))
        )
        return rows.reshape(tuple(value.shape)[:-1])

    inputs = {"()": predictor + pt.zeros_like(fixed(moves[..., 0])), "(b)": thresholds}
    return multinomial_counts(moves, inputs, probabilities, by_row)


class _FallingRows(transforms.Ordered):
    """PyMC wants one Jacobian for each term of a density, and the whole array has one term."""

    ndim_supp = 2

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return super().log_jac_det(value).sum(axis=-1)


@dataclass(frozen=True)
class OrderedNormal(ArrayDistribution):
    """Thresholds [from, boundary]: independent normals, sorted to fall along each row."""

    transform = _FallingRows(ascending=False)

    spread: Tensor
    """[from, to]: the one parameter of the prior, for each cell."""

    def support_point(self) -> Tensor:
        return -pt.cumsum(pt.ones_like(self.spread[:, 1:]), axis=-1)

    def draw(self) -> Tensor:
        return -pt.sort(pm.Normal.dist(0, self.spread[:, 1:]), axis=-1)

    def log_density(self, value: Tensor) -> Tensor:
        ratings, states = self.spread.shape
        orderings = ratings * pt.gammaln(states.astype("float64"))
        return pm.logp(pm.Normal.dist(0, self.spread[:, 1:]), value).sum() + orderings


def _between(link: str, weights: Tensor, shift: Tensor) -> Tensor:
    """The thresholds that give rows in proportion to `weights`, where the predictor is `shift`."""
    rows = weights / weights.sum(axis=-1, keepdims=True)
    below = pt.cumsum(rows[:, :0:-1], axis=-1)[:, ::-1]
    above = pt.cumsum(rows[:, :-1], axis=-1)
    return links.quantile(link, below, above) + shift[:, None]


@dataclass(frozen=True)
class DirichletThresholds(OrderedNormal):
    """Thresholds that give Dirichlet rows where the predictor is `shift` [from]."""

    link: str
    shift: Tensor

    def support_point(self) -> Tensor:
        return _between(self.link, self.spread, self.shift)

    def draw(self) -> Tensor:
        return _between(self.link, pm.Gamma.dist(self.spread, 1.0), self.shift)

    def log_density(self, value: Tensor) -> Tensor:
        spread, value = self.spread, value - self.shift[:, None]
        kernel = log_rows(self.link, value, pt.zeros_like(spread[None, :, 0]), spread[None] - 1)
        constant = pt.gammaln(spread.sum(axis=-1)).sum() - pt.gammaln(spread).sum()
        return kernel.sum() + constant + links.log_density(self.link, value).sum()


@dataclass(frozen=True)
class LogisticNormalThresholds(LogisticNormalRows):
    """Thresholds that give those rows where the predictor is `shift` [from]."""

    transform = _FallingRows(ascending=False)

    link: str
    shift: Tensor

    def _rows(self, log_odds: Tensor) -> Tensor:
        return _between(self.link, pt.exp(log_odds), self.shift)

    def log_density(self, value: Tensor) -> Tensor:
        cuts = value - self.shift[:, None]
        rows = super().log_density(links.cells(self.link, cuts))
        return rows + links.log_density(self.link, cuts).sum()
