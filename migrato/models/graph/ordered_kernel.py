"""The ordered likelihood and its gradient in one pass over the non-empty cells.

This is the tuned twin of `Link.log_cells`; a property test holds both to SciPy.
"""

import math

import numba
import numpy as np

from migrato.arrays import Floats, Integers

LINK_CODES = {"logit": 0, "probit": 1, "gompertz": 2}

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_PRODUCT_SAFE = 100.0
"""Exponentials of numbers below this can be multiplied four at a time without overflow."""

_jit = numba.njit(error_model="numpy", no_cfunc_wrapper=True)

type Cell = tuple[float, float, float]
"""log(g(upper) − g(lower)), and its derivatives by upper and by lower."""


@_jit
def _log_sigmoid(x: float) -> float:
    return min(x, 0.0) - math.log1p(math.exp(-abs(x)))


@_jit
def _logit_cell(upper: float, lower: float) -> Cell:
    gap = upper - lower
    value = _log_sigmoid(upper) + _log_sigmoid(-lower) + math.log(-math.expm1(-gap))
    pull = 1 / math.expm1(gap)
    return value, 1 / (1 + math.exp(upper)) + pull, -1 / (1 + math.exp(-lower)) - pull


@_jit
def _log_normal_cdf(x: float) -> float:
    if x > -35:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2.0)))
    # The asymptotic series of Mills' ratio; its next term is below 1e-14 here.
    z = 1 / (x * x)
    series = z * (-1 + z * (3 + z * (-15 + z * (105 - 945 * z))))
    return -0.5 * x * x - math.log(-x) - _LOG_ROOT_TWO_PI + math.log1p(series)


@_jit
def _probit_cell(upper: float, lower: float) -> Cell:
    near, far = (-lower, -upper) if lower > 0 else (upper, lower)
    if near > -35:
        value = math.log(
            0.5 * (math.erfc(-near / math.sqrt(2.0)) - math.erfc(-far / math.sqrt(2.0)))
        )
    else:
        larger = _log_normal_cdf(near)
        value = larger + math.log(-math.expm1(_log_normal_cdf(far) - larger))
    offset = _LOG_ROOT_TWO_PI + value
    return value, math.exp(-0.5 * upper * upper - offset), -math.exp(-0.5 * lower * lower - offset)


@_jit
def _gompertz_cell(upper: float, lower: float) -> Cell:
    below = math.exp(lower)
    if upper == math.inf:
        return -below, 0.0, -below
    log_width = upper + math.log(-math.expm1(lower - upper))
    width = math.exp(log_width)
    log_share = log_width if log_width < -36 else math.log(-math.expm1(-width))
    return log_share - below, math.exp(upper - width - log_share), -math.exp(lower - log_share)


@_jit
def log_rows(
    thresholds: Floats, predictor: Floats, cells: Integers, weights: Floats, link: Integers
) -> tuple[Floats, Floats, Floats]:
    """Σ weight × log-probability over the listed cells of each row.

    `thresholds` is [from, boundary] and falls along each row; `predictor` is [group, from]; each
    row of `cells` is (group, from, to). Returns the sums [group, from], their derivatives by the
    predictor, and each cell's derivatives by its upper and lower threshold.
    """
    ratings, boundaries = thresholds.shape
    code = link.item()
    sums = np.zeros(predictor.shape)
    slopes = np.zeros(predictor.shape)
    by_threshold = np.empty((len(weights), 2))

    # With a = exp(lower − γ) and b = exp(γ − upper), a logit cell is (1 − ab) / ((1 + a)(1 + b)),
    # and ab does not depend on γ. So a row costs one exponential, and a cell one logarithm.
    table = np.empty((ratings, boundaries + 1, 6))
    factorise = code == 0
    for k in range(ratings):
        for to in range(boundaries + 1):
            upper = thresholds[k, to - 1] if to > 0 else math.inf
            lower = thresholds[k, to] if to < boundaries else -math.inf
            factorise = factorise and (to == 0 or abs(upper) < _PRODUCT_SAFE)
            table[k, to, 0], table[k, to, 1] = upper, lower
            table[k, to, 2], table[k, to, 3] = math.exp(-upper), math.exp(lower)
            table[k, to, 4] = math.log(-math.expm1(lower - upper))
            table[k, to, 5] = 1 / math.expm1(upper - lower)

    last, growth, decay = math.nan, 1.0, 1.0
    for cell in range(len(weights)):
        group, k, to = cells[cell, 0], cells[cell, 1], cells[cell, 2]
        shift = predictor[group, k]
        if factorise and abs(shift) < _PRODUCT_SAFE:
            if shift != last:
                last, growth = shift, math.exp(shift)
                decay = 1 / growth
            a, b = table[k, to, 3] * decay, table[k, to, 2] * growth
            product = (1 + a) * (1 + b)
            inverse = 1 / product
            value = table[k, to, 4] - math.log(product)
            by_upper = b * (1 + a) * inverse + table[k, to, 5]
            by_lower = -a * (1 + b) * inverse - table[k, to, 5]
        else:
            upper, lower = table[k, to, 0] - shift, table[k, to, 1] - shift
            if code == 0:
                value, by_upper, by_lower = _logit_cell(upper, lower)
            elif code == 1:
                value, by_upper, by_lower = _probit_cell(upper, lower)
            else:
                value, by_upper, by_lower = _gompertz_cell(upper, lower)
        weight = weights[cell]
        sums[group, k] += weight * value
        slopes[group, k] -= weight * (by_upper + by_lower)
        by_threshold[cell, 0], by_threshold[cell, 1] = weight * by_upper, weight * by_lower
    return sums, slopes, by_threshold


@_jit
def threshold_gradient(
    thresholds: Floats, cotangent: Floats, cells: Integers, by_threshold: Floats
) -> Floats:
    """Collect the cells' derivatives on the thresholds, each weighted by its row's cotangent."""
    gradient = np.zeros(thresholds.shape)
    for cell in range(len(cells)):
        k, to = cells[cell, 1], cells[cell, 2]
        weight = cotangent[cells[cell, 0], k]
        if to > 0:
            gradient[k, to - 1] += weight * by_threshold[cell, 0]
        if to < thresholds.shape[1]:
            gradient[k, to] += weight * by_threshold[cell, 1]
    return gradient
