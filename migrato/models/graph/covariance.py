"""Priors for covariance and correlation matrices, of a size not built into the graph."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Integers, Tensor
from migrato.models.graph.triangular import inverse_lower
from migrato.models.graph.variables import fixed, length


def _below_diagonal(name: str, dim: str) -> tuple[Integers, Integers, str]:
    """The rows and columns of the strict lower triangle, and a dim that runs over them."""
    graph = pm.modelcontext(None)
    rows, columns = np.tril_indices(len(graph.coords[dim]), -1)
    graph.add_coord(f"{name}_pair", np.arange(len(rows)))
    return rows, columns, f"{name}_pair"


def _scatter(values: Tensor, rows: Integers, columns: Integers, dim: str) -> Tensor:
    empty = pt.zeros((length(dim), length(dim)))
    return empty[fixed(rows, "int64"), fixed(columns, "int64")].set(values)


def _root_of_partial(partial: Tensor, dim: str) -> Tensor:
    """A correlation matrix's root, from partial correlations given the earlier columns."""
    log_left = 0.5 * pt.log1p(-(partial**2))
    return (partial + pt.eye(length(dim))) * pt.exp(pt.cumsum(log_left, axis=1) - log_left)


def lkj_root(name: str, eta: float, dim: str) -> Tensor:
    """The lower Cholesky factor of an LKJ(eta) correlation matrix."""
    rows, columns, pairs = _below_diagonal(name, dim)
    shape = fixed(eta + (rows.max() - 1 - columns) / 2)
    partial = 2 * pm.Beta(f"{name}_raw", shape, shape, dims=pairs) - 1
    return _root_of_partial(_scatter(partial, rows, columns, dim), dim)


def correlations_by_pair(partial: Tensor, dim: str) -> Tensor:
    """From partial correlations. Both run over the upper triangle, row by row."""
    first, second = np.triu_indices(len(pm.modelcontext(None).coords[dim]), 1)
    root = _root_of_partial(_scatter(partial, second, first, dim), dim)
    return (root[fixed(first, "int64")] * root[fixed(second, "int64")]).sum(axis=-1)


def inverse_wishart_root(name: str, surplus: float, scale: float, dim: str) -> Tensor:
    """The root of an inverse Wishart(size − 1 + surplus, scale × I), by Bartlett's construction."""
    rows, columns, pairs = _below_diagonal(name, dim)
    freedom = fixed(surplus + np.arange(rows.max() + 1))
    squares = pm.Gamma(f"{name}_diagonal_raw", freedom / 2, 0.5, dims=dim)
    below = _scatter(pm.Normal(f"{name}_raw", dims=pairs), rows, columns, dim)
    identity = pt.eye(length(dim))
    inverse = below + identity * pt.sqrt(squares)
    return inverse_lower(inverse) * fixed(np.sqrt(scale))
