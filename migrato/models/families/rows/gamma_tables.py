"""Gamma variables as smooth functions of standard normal ones, by bicubic splines.

A Dirichlet row is independent gamma variables over their sum, so these turn a Gaussian state into
Dirichlet rows. SciPy's own quantiles take ten times as long, and have no derivative by the shape.
Each table is over the log of the shape, and a second argument between −`REACH` and `REACH`.
`log_quantile` and `normal_persistence` take tensors and arrays alike.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage, special

from migrato.arrays import Floats
from migrato.models.elementary import functions_for, is_tensor

SMALLEST_SHAPE = 1e-10
"""Added to every Dirichlet parameter, which keeps it inside the tables."""
REACH = 10.0

_MARGIN = 16
"""Nodes beyond each edge, over which the error of the spline's end condition dies out."""
_LOG_SHAPES = np.arange(-24 * 8 - _MARGIN, 24 * 8 + _MARGIN + 1) / 8
_SECONDS = np.arange(-REACH * 16 - _MARGIN, REACH * 16 + _MARGIN + 1) / 16
GRID = np.array([_LOG_SHAPES[0], 8, _SECONDS[0], 16, _MARGIN])
"""The first node and the nodes per unit along each axis, and the margin."""

_NEARLY_NORMAL = 1e5
"""Above this shape, Wilson and Hilferty's cube root is more exact than SciPy's far tails."""
_HERMITE_TERMS = 300


def _exact_log_quantile(shape: Floats, normal: Floats) -> Floats:
    """log(quantile / shape)."""
    shape, normal = np.broadcast_arrays(shape, normal)
    # Where the quantile is tiny, the first term of the distribution function's series is all of it.
    result = (special.log_ndtr(normal) + special.gammaln(shape + 1)) / shape
    large, usual = shape > _NEARLY_NORMAL, (shape <= _NEARLY_NORMAL) & (result > -35)
    for side, invert in ((normal <= 0, special.gammaincinv), (normal > 0, special.gammainccinv)):
        at = usual & side
        result[at] = np.log(invert(shape[at], special.ndtr(-np.abs(normal[at]))))
    result -= np.log(shape)
    ninth = 1 / (9 * shape[large])
    result[large] = 3 * np.log1p(normal[large] * np.sqrt(ninth) - ninth)
    return result


def normal_score(shape: Floats, log_value: Floats) -> Floats:
    """The standard normal that has a gamma variable's quantile: the inverse of `log_quantile`."""
    shape, log_value = np.broadcast_arrays(shape, log_value)
    result = (np.expm1((log_value - np.log(shape)) / 3) + 1 / (9 * shape)) * np.sqrt(9 * shape)
    tiny = log_value < -35
    result[tiny] = special.ndtri_exp(
        shape[tiny] * log_value[tiny] - special.gammaln(shape[tiny] + 1)
    )
    usual = ~tiny & (shape <= _NEARLY_NORMAL)
    below = special.gammainc(shape[usual], np.exp(log_value[usual]))
    result[usual] = special.ndtri(below)
    usual[usual] = below > 0.999
    result[usual] = -special.ndtri(special.gammaincc(shape[usual], np.exp(log_value[usual])))
    return np.clip(result, -REACH, REACH)


@cache
def _quantile_nodes() -> Floats:
    return _exact_log_quantile(np.exp(_LOG_SHAPES)[:, None], _SECONDS)


@cache
def quantile_table() -> Floats:
    """Spline coefficients of log(gamma quantile / shape), by the standard normal quantile."""
    return ndimage.spline_filter(_quantile_nodes())


@cache
def persistence_table() -> Floats:
    """The logit of the normals' correlation, by the logit of the gammas' that it leads to.

    By Mehler's formula, the gammas' correlation is a power series in the normals', weighted by the
    shares of the variance that lie on each Hermite polynomial.
    """
    polynomials = [np.exp(-(_SECONDS**2) / 2)]
    polynomials.append(_SECONDS * polynomials[0])
    for n in range(1, _HERMITE_TERMS):
        polynomials.append(
            (_SECONDS * polynomials[n] - n**0.5 * polynomials[n - 1]) / (n + 1) ** 0.5
        )
    shares = (np.expm1(_quantile_nodes()) @ np.array(polynomials[1:]).T) ** 2
    logits = np.linspace(-14, 18, 3201)
    log_powers = np.outer(np.arange(1, _HERMITE_TERMS + 1), special.log_expit(logits))
    reached = np.log(shares @ np.exp(log_powers)) - np.log(shares @ -np.expm1(log_powers))
    return ndimage.spline_filter(np.array([np.interp(_SECONDS, row, logits) for row in reached]))


def _look_up(table: Callable[[], Floats], log_shape: Any, second: Any) -> Any:
    if is_tensor(log_shape):
        from migrato.models.families.rows.kernels import look_up

        return look_up(table, GRID, log_shape, second)
    places = [
        np.clip((value - first) * density, _MARGIN, nodes - 1 - _MARGIN)
        for value, first, density, nodes in zip(
            (log_shape, second), GRID[0:4:2], GRID[1:4:2], table().shape, strict=True
        )
    ]
    return ndimage.map_coordinates(table(), np.broadcast_arrays(*places), prefilter=False)


def log_quantile(shape: Any, normal: Any) -> Any:
    """The log of the Gamma(shape, 1) variable that lies at a standard normal one's quantile."""
    log_shape = functions_for(shape).log(shape)
    return log_shape + _look_up(quantile_table, log_shape, normal)


def normal_persistence(shape: Any, persistence: Any) -> Any:
    """The correlation of two normals that gives their gamma variables the one asked for."""
    xp = functions_for(shape)
    return xp.sigmoid(_look_up(persistence_table, xp.log(shape), xp.logit(persistence)))
