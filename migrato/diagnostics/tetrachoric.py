"""The correlation of two normal variables, from how often both fall below their thresholds."""

import numpy as np

from migrato.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_MOST_STEPS = 60
_SETTLED = 1e-6
"""After a Newton step this short, the error is of the order of its square."""


def _slope(product: Floats, squares: Floats, angle: Floats) -> Floats:
    sine = np.sin(angle)
    return np.exp((product * sine - squares) / (1 - sine**2)) / (2 * np.pi)


def normal_correlation(first: Floats, second: Floats, covariance: Floats) -> Floats:
    """For vectors of thresholds, and of the covariance of the two events' indicators.

    Plackett's identity gives that covariance as an integral up to arcsin(correlation). It is solved
    by Newton's method, which falls back on halving wherever a step leaves the bracket.
    """
    product, squares = first * second, (first**2 + second**2) / 2
    low, high = np.where(covariance < 0, -np.pi / 2, 0), np.where(covariance > 0, np.pi / 2, 0)
    with np.errstate(all="ignore"):
        # This start is exact if the integrand is exponential, as it nearly is for small angles.
        angle = np.log1p(product * covariance * 2 * np.pi * np.exp(squares)) / product
        angle = np.where((low < angle) & (angle < high), angle, (low + high) / 2)
        at = np.flatnonzero(covariance)
        for _ in range(_MOST_STEPS):
            here, terms, wanted = angle[at], (product[at], squares[at]), covariance[at]
            reached = here / 2 * (_WEIGHTS @ _slope(*terms, np.outer((_NODES + 1) / 2, here)))
            short = reached < wanted
            low[at], high[at] = np.where(short, here, low[at]), np.where(short, high[at], here)
            ahead = here + reached * np.log(wanted / reached) / _slope(*terms, here)
            inside = (low[at] <= ahead) & (ahead <= high[at])
            angle[at] = np.where(inside, ahead, (low[at] + high[at]) / 2)
            if not len(at := at[np.abs(angle[at] - here) > _SETTLED]):
                break
    return np.sin(angle)
