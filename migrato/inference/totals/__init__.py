"""The mean transition matrix from rating totals alone: Gagliardini and Gouriéroux's 5.2 and 5.3."""

from migrato.inference.totals.estimate import matrix_from_totals

__all__ = ["matrix_from_totals"]
