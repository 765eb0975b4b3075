"""Correlation matrices of residuals: thresholded, from censored series, and positive definite."""

from itertools import combinations

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers

_SPLITS = 10
_THRESHOLDS = np.linspace(0, 1, 101)
_SMALLEST_EIGENVALUE = 0.01
_CANDIDATES = np.linspace(-0.99, 0.99, 199)[:, None]


def positive_definite(correlation: Floats) -> Floats:
    """Shrink towards the identity no more than is needed, which keeps every zero."""
    least = np.linalg.eigvalsh(correlation)[0]
    share = (_SMALLEST_EIGENVALUE - least) / (1 - least) if least < _SMALLEST_EIGENVALUE else 0
    return (1 - share) * correlation + share * np.eye(len(correlation))


def thresholded(residuals: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
    """The correlations of [time, series] with the small ones set to zero, and the threshold.

    It is the one whose result on a training set is nearest, over ten random splits, to the plain
    correlations of the T / ln T values held out: section 2.1.
    """
    times, count = residuals.shape
    if count == 1:
        return np.ones((1, 1)), 0.0
    pairs, held = np.triu_indices(count, 1), max(round(times / np.log(times)), 3)
    loss = np.zeros(len(_THRESHOLDS))
    for _ in range(_SPLITS):
        validation, training = (
            np.corrcoef(part.T)[pairs] for part in np.split(rng.permutation(residuals), [held])
        )
        loss += ((training * (np.abs(training) >= _THRESHOLDS[:, None]) - validation) ** 2).sum(1)
    threshold = float(np.median(_THRESHOLDS[loss == loss.min()]))
    whole = np.corrcoef(residuals.T)
    kept = np.where(np.eye(count), 1.0, whole * (np.abs(whole) >= threshold))
    return positive_definite(kept), threshold


def _both_below(x: Floats, y: Floats, rho: Floats) -> Floats:
    """The bivariate normal distribution function, by Owen's formula."""
    x, y, rest = np.where(x == 0, 1e-12, x), np.where(y == 0, 1e-12, y), np.sqrt(1 - rho**2)
    corners = special.owens_t(x, (y / x - rho) / rest) + special.owens_t(y, (x / y - rho) / rest)
    return (special.ndtr(x) + special.ndtr(y) - (x * y < 0)) / 2 - corners


def _pair(x: Floats, y: Floats, x_side: Integers, y_side: Integers) -> float:
    rest = np.sqrt(1 - _CANDIDATES**2)
    x_given_y, y_given_x = (x - _CANDIDATES * y) / rest, (y - _CANDIDATES * x) / rest
    terms = np.select(
        [(x_side == 0) & (y_side == 0), y_side == 0],
        [-(x_given_y**2) / 2 - np.log(rest), special.log_ndtr(-x_side * x_given_y)],
        special.log_ndtr(-y_side * y_given_x),
    )
    both = x_side * y_side != 0
    chance = _both_below(
        -(x_side * x)[both], -(y_side * y)[both], (x_side * y_side)[both] * _CANDIDATES
    )
    terms[:, both] = np.log(np.maximum(chance, 1e-15))
    return float(_CANDIDATES[terms.sum(axis=1).argmax(), 0])


def censored_correlation(residuals: Floats, sides: Integers) -> Floats:
    """Each pair's maximum-likelihood correlation, from standardised residuals [period, series].

    Where `sides` is −1 the error is only known to lie below the residual, and where 1 above it.
    Missing residuals are NaN; a pair with fewer than three periods in common counts as independent.
    """
    found = np.eye(residuals.shape[1])
    for i, j in combinations(range(len(found)), 2):
        common = np.isfinite(residuals[:, [i, j]]).all(axis=1)
        if common.sum() >= 3:
            found[i, j] = found[j, i] = _pair(
                *residuals[common].T[[i, j]], *sides[common].T[[i, j]]
            )
    return positive_definite(found)
