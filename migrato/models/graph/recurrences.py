"""Two recurrences down the first axis, which together solve any tridiagonal system."""

from collections.abc import Sequence

import numba
import numpy as np
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.models.graph.kernel import Kernel

_jit = numba.njit(error_model="numpy", no_cfunc_wrapper=True)


@_jit
def _accumulate(carry: Floats, added: Floats, step: Floats) -> Floats:
    periods, columns = added.shape
    totals = added.copy()
    forward = step.item() > 0
    for i in range(1, periods):
        now, last = (i, i - 1) if forward else (periods - 1 - i, periods - i)
        for column in range(columns):
            totals[now, column] += carry[max(now, last), column] * totals[last, column]
    return totals


@_jit
def _eliminate(diagonal: Floats, squared: Floats) -> Floats:
    periods, columns = diagonal.shape
    left, link = diagonal.copy(), squared.item()
    for now in range(periods - 2, -1, -1):
        for column in range(columns):
            left[now, column] -= link / left[now + 1, column]
    return left


def previous(values: Tensor) -> Tensor:
    """Each row's predecessor, and zeros for the first."""
    return pt.concatenate([pt.zeros_like(values[:1]), values[:-1]])


class _Accumulate(Kernel):
    function = _accumulate
    output_ndims = (2,)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        carry, _, step = inputs
        by_added = _Accumulate()(carry, cotangents[0], -step)
        by_carry = pt.switch(
            step[0] > 0, by_added * previous(outputs[0]), previous(by_added) * outputs[0]
        )
        return [by_carry, by_added, pt.zeros_like(step)]


class _Eliminate(Kernel):
    function = _eliminate
    output_ndims = (2,)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        by_diagonal = forwards(inputs[1][0] / outputs[0] ** 2, cotangents[0])
        return [by_diagonal, -(previous(by_diagonal) / outputs[0]).sum()[None]]


def forwards(carry: Tensor, added: Tensor) -> Tensor:
    """x[t] = added[t] + carry[t] × x[t − 1], for matrices of one shape."""
    return _Accumulate()(carry, added, np.ones(1))


def backwards(carry: Tensor, added: Tensor) -> Tensor:
    """x[t] = added[t] + carry[t + 1] × x[t + 1]: the transpose of `forwards`."""
    return _Accumulate()(carry, added, -np.ones(1))


def pivots(diagonal: Tensor, beside: Tensor) -> Tensor:
    """Of a symmetric tridiagonal matrix for each column, eliminated from its last row up.

    `beside` is the one number that lies next to every diagonal entry.
    """
    return _Eliminate()(diagonal, (beside**2)[None])
