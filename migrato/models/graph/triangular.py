"""Cholesky factors and their inverses, for the small matrices of a graph.

PyTensor's own call LAPACK, whose addresses Numba compiles a look-up for in every new process. That
and their rewrites add a fifth to the time that the default model takes to start.
"""

import math
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.caching import cached_jit
from migrato.models.graph.kernel import Kernel

_jit = cached_jit(error_model="numpy", no_cfunc_wrapper=True)


@_jit
def _factorise(matrix: Floats) -> Floats:
    root = np.zeros(matrix.shape)
    for i in range(len(matrix)):
        for j in range(i + 1):
            left = matrix[i, j]
            for k in range(j):
                left -= root[i, k] * root[j, k]
            root[i, j] = left / root[j, j] if j < i else math.sqrt(left) if left > 0 else np.nan
    return root


@_jit
def _invert(root: Floats) -> Floats:
    inverse = np.zeros(root.shape)
    for i in range(len(root)):
        inverse[i, i] = 1
        for k in range(i):
            for j in range(k + 1):
                inverse[i, j] -= root[i, k] * inverse[k, j]
        for j in range(i + 1):
            inverse[i, j] /= root[i, i]
    return inverse


class _Cholesky(Kernel):
    function = _factorise
    output_ndims = (2,)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        size, inverse = inputs[0].shape[0], inverse_lower(outputs[0])
        inner = (outputs[0].T @ cotangents[0]) * (pt.tri(size) - pt.eye(size) / 2)
        slopes = inverse.T @ inner @ inverse
        return [(slopes + slopes.T) / 2]


class _InverseLower(Kernel):
    function = _invert
    output_ndims = (2,)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return [-(outputs[0].T @ cotangents[0] @ outputs[0].T) * pt.tri(inputs[0].shape[0])]


def cholesky(matrix: Tensor) -> Tensor:
    """The lower factor of a symmetric matrix. It holds NaN unless that is positive definite."""
    return _Cholesky()(matrix)


def inverse_lower(root: Tensor) -> Tensor:
    return _InverseLower()(root)
