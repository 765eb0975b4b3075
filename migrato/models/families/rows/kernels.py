"""The Jacobi model's Numba kernels, and their PyTensor operations.

The bicubic spline is the tuned twin of SciPy's in `gamma_tables`, whose `GRID` it takes; outside
the table's margin it is constant. The recursions down a matrix's columns solve tridiagonal systems.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from migrato.arrays import Floats, Tensor
from migrato.caching import cached_jit
from migrato.models.graph.kernel import Kernel
from migrato.models.graph.variables import fixed

_jit = cached_jit(error_model="numpy", no_cfunc_wrapper=True, fastmath={"contract", "arcp"})

type Four = tuple[float, float, float, float]


@_jit
def _weights(t: float) -> Four:
    s = 1 - t
    return s**3 / 6, (4 + t * t * (3 * t - 6)) / 6, (4 + s * s * (3 * s - 6)) / 6, t**3 / 6


@_jit
def _slopes(t: float) -> Four:
    s = 1 - t
    return -s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2


@_jit
def _along(table: Floats, row: int, node: int, w: Four) -> float:
    return (
        w[0] * table[row, node - 1]
        + w[1] * table[row, node]
        + w[2] * table[row, node + 1]
        + w[3] * table[row, node + 2]
    )


@_jit
def _locate(place: float, density: float, margin: float, nodes: int) -> tuple[int, float, float]:
    """The node below, the distance from it, and the place's derivative. NaN stays NaN."""
    last = nodes - 1 - margin
    if margin <= place <= last:
        return int(place), place - int(place), density
    return int(last if place > last else margin), 0.0 if place == place else np.nan, 0.0


@_jit
def evaluate(table: Floats, grid: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """The spline at each pair of two matrices' entries, and its derivatives by x and by y."""
    value, by_x, by_y = np.zeros(x.shape), np.zeros(x.shape), np.zeros(x.shape)
    for a in range(x.shape[0]):
        for b in range(x.shape[1]):
            i, s, dx = _locate((x[a, b] - grid[0]) * grid[1], grid[1], grid[4], table.shape[0])
            j, t, dy = _locate((y[a, b] - grid[2]) * grid[3], grid[3], grid[4], table.shape[1])
            wx, sx, wy, sy = _weights(s), _slopes(s), _weights(t), _slopes(t)
            total = total_x = total_y = 0.0
            for k in range(4):
                level = _along(table, i + k - 1, j, wy)
                total += wx[k] * level
                total_x += sx[k] * level
                total_y += wx[k] * _along(table, i + k - 1, j, sy)
            value[a, b], by_x[a, b], by_y[a, b] = total, total_x * dx, total_y * dy
    return value, by_x, by_y


@_jit
def invert(table: Floats, grid: Floats, x: Floats, value: Floats) -> tuple[Floats, Floats, Floats]:
    """The y at which a spline that rises in y has `value`, and y's derivatives by x and by value.

    Only the first row of `x` is read: each column of `value` has one x.
    """
    y, by_x, by_value = np.zeros(value.shape), np.zeros(value.shape), np.zeros(value.shape)
    first, last = int(grid[4]), table.shape[1] - 1 - int(grid[4])
    curve, nodes = np.empty((1, table.shape[1])), np.empty(table.shape[1])
    places, within, slopes = np.empty(len(y), np.int64), np.empty(len(y)), np.empty(len(y))
    for b in range(value.shape[1]):
        i, s, dx = _locate((x[0, b] - grid[0]) * grid[1], grid[1], grid[4], table.shape[0])
        w, sx = _weights(s), _slopes(s)
        p, q, r, u = table[i - 1], table[i], table[i + 1], table[i + 2]
        for j in range(len(nodes)):
            curve[0, j] = w[0] * p[j] + w[1] * q[j] + w[2] * r[j] + w[3] * u[j]
        for j in range(len(nodes) - 2):
            nodes[j + 1] = (curve[0, j] + 4 * curve[0, j + 1] + curve[0, j + 2]) * (1 / 6)
        # Each step is taken for all rows in turn, so that the processor can overlap them.
        places[:], span = first, last - first
        while span > 1:
            half = span // 2
            for a in range(len(places)):
                places[a] += half * (nodes[places[a] + half] <= value[a, b])
            span -= half
        for a in range(len(y)):
            j = places[a]
            within[a] = (value[a, b] - nodes[j]) / (nodes[j + 1] - nodes[j])
        for _ in range(3):
            for a in range(len(y)):
                j = places[a]
                slopes[a] = _along(curve, 0, j, _slopes(within[a]))
                within[a] -= (_along(curve, 0, j, _weights(within[a])) - value[a, b]) / slopes[a]
        for a in range(len(y)):
            j, target = places[a], value[a, b]
            if not nodes[first] < target < nodes[last]:
                edge = (
                    first if target <= nodes[first] else last if target >= nodes[last] else np.nan
                )
                y[a, b] = grid[2] + edge / grid[3]
                continue
            wy, across = _weights(within[a]), 0.0
            for k in range(4):
                across += sx[k] * _along(table, i + k - 1, j, wy)
            y[a, b], by_value[a, b] = grid[2] + (j + within[a]) / grid[3], 1 / (slopes[a] * grid[3])
            by_x[a, b] = -across * dx * by_value[a, b]
    return y, by_x, by_value


@_jit
def _accumulated(weight: Floats, terms: Floats) -> Floats:
    result = terms.copy()
    for t in range(1, result.shape[0]):
        for column in range(result.shape[1]):
            result[t, column] += weight[t - 1, column] * result[t - 1, column]
    return result


@_jit
def _pivots(squares: Floats, diagonal: Floats) -> Floats:
    """x[t] = diagonal[t] − squares[t − 1] / x[t − 1]"""
    result = diagonal.copy()
    for t in range(1, result.shape[0]):
        for column in range(result.shape[1]):
            result[t, column] -= squares[t - 1, column] / result[t - 1, column]
    return result


class _Spline(Kernel):
    function = evaluate
    output_ndims = (2, 2, 2)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[index >= 2, False, False] for index in range(4)]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        by_argument = [cotangents[0] * slope for slope in outputs[1:]]
        return [disconnected_type(), disconnected_type(), *by_argument]


class _InverseSpline(_Spline):
    function = invert


@cache
def _shared(table: Callable[[], Floats]) -> Tensor:
    return fixed(table())


def look_up(
    table: Callable[[], Floats], grid: Floats, x: Tensor, y: Tensor, inverse: bool = False
) -> Tensor:
    """The spline with the coefficients `table()` at arrays that broadcast, or its inverse in `y`.

    For the inverse, `x` must not vary along the first axis.
    """
    x, y = x + pt.zeros_like(y), y + pt.zeros_like(x)
    flat = [array.reshape((y.shape[0], -1)) for array in (x, y)]
    kernel = _InverseSpline() if inverse else _Spline()
    return kernel(_shared(table), pt.constant(grid), *flat)[0].reshape(tuple(y.shape))


class _Accumulate(Kernel):
    function = _accumulated
    output_ndims = (2,)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        total = accumulate_backwards(inputs[0], cotangents[0])
        return [total[1:] * outputs[0][:-1], total]


def accumulate(weight: Tensor, terms: Tensor) -> Tensor:
    """x[t] = terms[t] + weight[t − 1] × x[t − 1]"""
    return _Accumulate()(weight, terms)


def accumulate_backwards(weight: Tensor, terms: Tensor) -> Tensor:
    """x[t] = terms[t] + weight[t] × x[t + 1]"""
    return accumulate(weight[::-1], terms[::-1])[::-1]


class _Pivots(Kernel):
    function = _pivots
    output_ndims = (2,)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        total = accumulate_backwards(inputs[0] / outputs[0][:-1] ** 2, cotangents[0])
        return [-total[1:] / outputs[0][:-1], total]


def factorise(diagonal: Tensor, beside: Tensor) -> tuple[Tensor, Tensor]:
    """Symmetric tridiagonal matrices, a column each, as L D Lᵀ: D, and the band below L's ones."""
    pivots = _Pivots()(beside**2, diagonal)
    return pivots, beside / pivots[:-1]
