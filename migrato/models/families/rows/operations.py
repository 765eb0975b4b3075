"""The Numba kernels as differentiable PyTensor operations."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from migrato.arrays import Tensor
from migrato.models.families.rows import gamma_tables, recursion_kernel, spline_kernel
from migrato.models.graph.kernel import Kernel


class _Spline(Kernel):
    function = spline_kernel.evaluate
    output_ndims = (2, 2, 2)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[index >= 2, False, False] for index in range(4)]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        by_argument = [cotangents[0] * slope for slope in outputs[1:]]
        return [disconnected_type(), disconnected_type(), *by_argument]


class _InverseSpline(_Spline):
    function = spline_kernel.invert


def look_up(table: Tensor, log_shape: Tensor, second: Tensor, inverse: bool = False) -> Tensor:
    """A table of `gamma_tables` at arrays that broadcast, or the inverse in its second argument.

    For the inverse, `log_shape` must not vary along the first axis.
    """
    log_shape, second = log_shape + pt.zeros_like(second), second + pt.zeros_like(log_shape)
    flat = [array.reshape((second.shape[0], -1)) for array in (log_shape, second)]
    kernel = _InverseSpline() if inverse else _Spline()
    return kernel(table, pt.constant(gamma_tables.GRID), *flat)[0].reshape(tuple(second.shape))


class _Accumulate(Kernel):
    function = recursion_kernel.accumulate
    output_ndims = (2,)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        total = accumulate_backwards(inputs[0], cotangents[0])
        return [total[1:] * outputs[0][:-1], total]


def accumulate(weight: Tensor, news: Tensor) -> Tensor:
    """x[t] = news[t] + weight[t − 1] × x[t − 1]"""
    return _Accumulate()(weight, news)


def accumulate_backwards(weight: Tensor, news: Tensor) -> Tensor:
    """x[t] = news[t] + weight[t] × x[t + 1]"""
    return accumulate(weight[::-1], news[::-1])[::-1]


class _Pivots(Kernel):
    function = recursion_kernel.pivots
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
