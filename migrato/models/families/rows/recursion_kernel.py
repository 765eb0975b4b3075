"""Recursions down the columns of a matrix, from which tridiagonal systems are solved."""

import numba

from migrato.arrays import Floats

_jit = numba.njit(error_model="numpy", no_cfunc_wrapper=True)


@_jit
def accumulate(weight: Floats, news: Floats) -> Floats:
    """x[t] = news[t] + weight[t − 1] × x[t − 1]"""
    result = news.copy()
    for t in range(1, result.shape[0]):
        for column in range(result.shape[1]):
            result[t, column] += weight[t - 1, column] * result[t - 1, column]
    return result


@_jit
def pivots(squares: Floats, diagonal: Floats) -> Floats:
    """x[t] = diagonal[t] − squares[t − 1] / x[t − 1]"""
    result = diagonal.copy()
    for t in range(1, result.shape[0]):
        for column in range(result.shape[1]):
            result[t, column] -= squares[t - 1, column] / result[t - 1, column]
    return result
