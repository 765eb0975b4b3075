"""The ordered likelihood and its gradient over the non-empty cells alone.

This is the tuned twin of `Link.log_cells`; a property test holds both to SciPy.
"""

import math

import numba
import numpy as np

from migrato.arrays import Floats, Integers
from migrato.caching import cached_jit

LINK_CODES = {"logit": 0, "probit": 1, "gompertz": 2}

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_PRODUCT_SAFE = 100.0
"""Exponentials of numbers below this can be multiplied four at a time without overflow."""
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))

_jit = cached_jit(error_model="numpy", no_cfunc_wrapper=True)
_inlined = numba.njit(error_model="numpy", forceinline=True, fastmath={"contract"})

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


@_inlined
def _log(x: float) -> float:
    """Of a positive, finite number. Unlike a call to the C library's, this vectorises."""
    bits = np.float64(x).view(np.int64) - _ROOT_HALF_BITS
    mantissa = np.int64((bits & (2**52 - 1)) + _ROOT_HALF_BITS).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for odd in range(21, 0, -2):
        series = series * (ratio * ratio) + 2 / odd
    return (bits >> 52) * math.log(2) + ratio * series


@_inlined
def _exp(x: float) -> float:
    """The same, for |x| below `_PRODUCT_SAFE`."""
    twos = np.rint(x * (1 / math.log(2)))
    rest, series = x - twos * math.log(2), 1.0
    for power in range(13, 0, -1):
        series = 1 + series * (rest * (1 / power))
    return series * np.int64((np.int64(twos) + 1023) << 52).view(np.float64)


@_jit
def _is_safe(values: Floats) -> bool:
    unsafe = 0
    for at in range(len(values)):
        unsafe += not abs(values[at]) < _PRODUCT_SAFE
    return unsafe == 0


@_jit
def _any_cells(
    thresholds: Floats, shifts: Floats, rows: Integers, places: Integers, code: int, found: Floats
) -> None:
    """Fill `found` [3, cell] with each `Cell`."""
    states = thresholds.shape[1] + 1
    edges = np.empty((2, len(thresholds), states))
    edges[0, :, 0], edges[1, :, -1] = math.inf, -math.inf
    for k in range(len(thresholds)):
        for to in range(1, states):
            edges[0, k, to] = edges[1, k, to - 1] = thresholds[k, to - 1]
    uppers, lowers = edges[0].ravel(), edges[1].ravel()
    for cell in range(len(rows)):
        place, shift = np.uintp(places[cell]), shifts[np.uintp(rows[cell])]
        upper, lower = uppers[place] - shift, lowers[place] - shift
        if code == 0:
            terms = _logit_cell(upper, lower)
        elif code == 1:
            terms = _probit_cell(upper, lower)
        else:
            terms = _gompertz_cell(upper, lower)
        found[0, cell], found[1, cell], found[2, cell] = terms


@_jit
def _logit_cells(
    thresholds: Floats, shifts: Floats, rows: Integers, places: Integers, found: Floats
) -> None:
    """The same for the logit link, with the costly arithmetic in loops that vectorise.

    With a = exp(lower − γ) and b = exp(γ − upper), a cell is (1 − ab) / ((1 + a)(1 + b)), and ab
    does not depend on γ. So a row costs one exponential, and a cell one logarithm.
    """
    ratings, boundaries = thresholds.shape
    table = np.zeros((ratings * (boundaries + 1), 4))
    for k in range(ratings):
        for to in range(boundaries):
            place = k * (boundaries + 1) + to
            table[place, 0] = _exp(thresholds[k, to])
            table[place + 1, 1] = 1 / table[place, 0]
            if to:
                share = -math.expm1(thresholds[k, to] - thresholds[k, to - 1])
                table[place, 2], table[place, 3] = math.log(share), 1 / share - 1
    growth, decay = np.empty(len(shifts)), np.empty(len(shifts))
    for row in range(len(shifts)):
        growth[row] = _exp(shifts[row])
        decay[row] = 1 / growth[row]

    values, by_upper, by_lower, pulls = found[0], found[1], found[2], np.empty(len(rows))
    for cell in range(len(rows)):
        place, at = np.uintp(places[cell]), np.uintp(rows[cell])
        by_lower[cell], by_upper[cell] = table[place, 0] * decay[at], table[place, 1] * growth[at]
        values[cell], pulls[cell] = table[place, 2], table[place, 3]
    for cell in range(len(rows)):
        a, b = by_lower[cell], by_upper[cell]
        product = (1 + a) * (1 + b)
        inverse = 1 / product
        values[cell] -= _log(product)
        by_upper[cell] = b * (1 + a) * inverse + pulls[cell]
        by_lower[cell] = -a * (1 + b) * inverse - pulls[cell]


@_jit
def log_rows(
    thresholds: Floats,
    predictor: Floats,
    rows: Integers,
    places: Integers,
    weights: Floats,
    link: Integers,
) -> tuple[Floats, Floats, Floats]:
    """Σ weight × log-probability over the listed cells of each row.

    `thresholds` is [from, boundary] and falls along each row; `predictor` is [group, from]. A
    cell's entry in `rows` counts through (group, from), and that in `places` through (from, to).
    Returns the sums [group, from], their derivatives by the predictor, and [2, cell] each cell's
    derivatives by its upper and its lower threshold.
    """
    shifts, found = predictor.ravel(), np.empty((3, len(rows)))
    if link.item() == 0 and _is_safe(shifts) and _is_safe(thresholds.ravel()):
        _logit_cells(thresholds, shifts, rows, places, found)
    else:
        _any_cells(thresholds, shifts, rows, places, link.item(), found)
    values, by_upper, by_lower = found[0], found[1], found[2]
    for cell in range(len(rows)):
        values[cell] *= weights[cell]
        by_upper[cell] *= weights[cell]
        by_lower[cell] *= weights[cell]
    sums, slopes = np.zeros(len(shifts)), np.zeros(len(shifts))
    for cell in range(len(rows)):
        row = np.uintp(rows[cell])
        sums[row] += values[cell]
        slopes[row] -= by_upper[cell] + by_lower[cell]
    return sums.reshape(predictor.shape), slopes.reshape(predictor.shape), found[1:]


@_jit
def threshold_gradient(
    thresholds: Floats, cotangent: Floats, rows: Integers, places: Integers, by_threshold: Floats
) -> Floats:
    """Collect the cells' derivatives on the thresholds, each weighted by its row's cotangent."""
    ratings, boundaries = thresholds.shape
    by_row, totals = cotangent.ravel(), np.zeros((ratings * (boundaries + 1), 2))
    for cell in range(len(rows)):
        place, weight = np.uintp(places[cell]), by_row[np.uintp(rows[cell])]
        totals[place, 0] += weight * by_threshold[0, cell]
        totals[place, 1] += weight * by_threshold[1, cell]
    gradient = np.empty(thresholds.shape)
    for k in range(ratings):
        for to in range(boundaries):
            above = k * (boundaries + 1) + to
            gradient[k, to] = totals[above, 1] + totals[above + 1, 0]
    return gradient
