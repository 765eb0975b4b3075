"""Multinomial counts with ordered-link probabilities, as a PyMC variable."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from migrato.arrays import Integers, Tensor
from migrato.models.graph import ordered_kernel
from migrato.models.graph.densities import log_orderings
from migrato.models.graph.kernel import Kernel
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


def cdf(link: str, x: Tensor) -> Tensor:
    if link == "gompertz":
        return -pt.expm1(-pt.exp(x))
    return pt.sigmoid(x) if link == "logit" else 0.5 * pt.erfc(-x / np.sqrt(2))


def cells(link: str, cuts: Tensor) -> Tensor:
    """The probabilities between falling cuts, for forward sampling."""
    edge = pt.zeros_like(cuts[..., :1])
    return -pt.diff(pt.concatenate([edge + 1, cdf(link, cuts), edge], axis=-1), axis=-1)


def ordered_counts(
    link: str, thresholds: Tensor, predictor: Tensor, moves: Integers, dims: tuple[str, ...]
) -> Tensor:
    """The observed variable `counts`: Wendin and McNeil's eq. 4.

    `thresholds` is [from, boundary]; `predictor` broadcasts to `moves` without its last axis.
    """
    observed = fixed(moves, "int64")
    cohorts = fixed(moves.sum(axis=-1), "int64")

    def draw(cohorts: Tensor, predictor: Tensor, thresholds: Tensor, size: Tensor) -> Tensor:
        return pm.Multinomial.dist(cohorts, cells(link, thresholds - predictor[..., None]))

    def log_mass(value: Tensor, cohorts: Tensor, predictor: Tensor, thresholds: Tensor) -> Tensor:
        ratings, states = value.shape[-2], value.shape[-1]
        rows = log_rows(
            link, thresholds, predictor.reshape((-1, ratings)), value.reshape((-1, ratings, states))
        )
        return rows.reshape(tuple(value.shape)[:-1]) + log_orderings(value, cohorts)

    return pm.CustomDist(
        "counts",
        cohorts,
        predictor + pt.zeros_like(cohorts, dtype="float64"),
        thresholds,
        dist=draw,
        logp=log_mass,
        signature="(),(),(b)->(j)",
        observed=observed,
        dims=dims,
    )
