"""Plain arrays in and out: generators, thresholds, mobility and classical estimates."""

from migrato.matrices.cycle_index import shifted_matrix, z_index
from migrato.matrices.estimates import MatrixEstimate, estimate
from migrato.matrices.generators import embeddability, exponential, generator, logarithm, power
from migrato.matrices.likelihood import fit_generator
from migrato.matrices.markov import homogeneity_test, momentum_test
from migrato.matrices.measures import (
    from_thresholds,
    mobility,
    stationary,
    to_thresholds,
    with_reentry,
)
from migrato.matrices.shapes import remove_withdrawals, square

__all__ = [
    "MatrixEstimate",
    "embeddability",
    "estimate",
    "exponential",
    "fit_generator",
    "from_thresholds",
    "generator",
    "homogeneity_test",
    "logarithm",
    "mobility",
    "momentum_test",
    "power",
    "remove_withdrawals",
    "shifted_matrix",
    "square",
    "stationary",
    "to_thresholds",
    "with_reentry",
    "z_index",
]
