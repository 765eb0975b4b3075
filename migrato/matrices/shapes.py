"""Bringing rows of counts or probabilities into the square form that the tools work on."""

import numpy as np
from numpy.typing import ArrayLike

from migrato.arrays import Floats
from migrato.errors import InputError

_ROUNDING = 0.005


def as_probabilities(rows: ArrayLike) -> Floats:
    """Check that rows are probabilities. Their sums may be off by a printed table's rounding."""
    rows = np.asarray(rows, float)
    if rows.ndim < 2 or not rows.size:
        raise InputError(f"a transition matrix has two axes, and this has shape {rows.shape}")
    if not np.isfinite(rows).all():
        raise InputError("the transition matrix has missing values; does a rating have no data?")
    if (rows < -1e-12).any():
        raise InputError(f"the transition matrix has a negative entry, {rows.min():.3g}")
    sums = rows.sum(axis=-1)
    if (wrong := abs(sums - 1) > _ROUNDING).any():
        raise InputError(
            f"row {np.argwhere(wrong)[0, -1] + 1} of the transition matrix adds up to "
            f"{sums[wrong][0]:.6g}, not 1; give fractions, with withdrawals shared out"
        )
    return np.maximum(rows, 0)


def square(rows: ArrayLike) -> Floats:
    """The transition matrix, with an absorbing row for each state that has only a column."""
    rows = as_probabilities(rows)
    if (origins := rows.shape[-2]) > (states := rows.shape[-1]):
        raise InputError(f"a transition matrix cannot have {origins} rows and {states} columns")
    return with_absorbing_rows(rows)


def with_absorbing_rows(rows: Floats, defaults_only: bool = False) -> Floats:
    """As `square`, without its checks. With `defaults_only`, a survivor keeps its rating."""
    if defaults_only:
        rows = np.concatenate([rows[..., :1] * np.eye(rows.shape[-2]), rows[..., 1:]], axis=-1)
    *batch, origins, states = rows.shape
    absorbing = np.broadcast_to(np.eye(states)[origins:], (*batch, states - origins, states))
    return np.concatenate([rows, absorbing], axis=-2)


def normalised(rows: ArrayLike) -> Floats:
    """Each row over its sum; NaN for a row of zeros."""
    rows = np.asarray(rows, float)
    sums = rows.sum(axis=-1, keepdims=True)
    return rows / np.where(sums > 0, sums, np.nan)


def remove_withdrawals(rows: ArrayLike) -> Floats:
    """Share the last column of counts or probabilities among the others, pro rata.

    This takes Gagliardini and Gouriéroux's Table 1 to their Table 2. A row of nothing but
    withdrawals becomes NaN.
    """
    return normalised(np.asarray(rows, float)[..., :-1])


def with_zero_sums(rates: Floats) -> Floats:
    """Set the diagonal to minus the rest of its row."""
    diagonal = np.eye(rates.shape[-1], dtype=bool)
    jumps = np.where(diagonal, 0, rates)
    return jumps - diagonal * jumps.sum(axis=-1, keepdims=True)


def reachable(matrix: Floats) -> Floats:
    """1 where some chain of moves, or none, leads from the row's state to the column's."""
    paths = (matrix > 0) + np.eye(matrix.shape[-1])
    for _ in range(matrix.shape[-1].bit_length()):
        paths = np.minimum(paths @ paths, 1)
    return paths
