"""Plain arrays in and out: generators, thresholds, mobility and classical estimates."""

from migrato.matrices.generators import embeddability, exponential, generator, logarithm, power
from migrato.matrices.measures import (
    from_thresholds,
    mobility,
    stationary,
    to_thresholds,
    with_reentry,
)
from migrato.matrices.shapes import remove_withdrawals, square

__all__ = [
    "embeddability",
    "exponential",
    "from_thresholds",
    "generator",
    "logarithm",
    "mobility",
    "power",
    "remove_withdrawals",
    "square",
    "stationary",
    "to_thresholds",
    "with_reentry",
]
