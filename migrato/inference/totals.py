"""The mean transition matrix from rating totals alone."""

from migrato.inference.estimators.totals.estimate import matrix_from_totals

__all__ = ["matrix_from_totals"]
