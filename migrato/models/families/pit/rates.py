"""Realised default and exit rates, and realised matrices over several periods."""

from collections.abc import Sequence

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.data import Counts

KINDS = ("default", "exit")


def has_exits(counts: Counts) -> bool:
    return counts.withdrawn is not None and bool(counts.withdrawn.any())


def kinds_of(counts: Counts) -> tuple[str, ...]:
    return KINDS[: 1 + has_exits(counts)]


def outcome_counts(counts: Counts) -> Integers:
    """[period, sector, from, to], over the K + 2 states."""
    withdrawn = np.zeros_like(counts.cohorts) if counts.withdrawn is None else counts.withdrawn
    return np.concatenate([counts.moves, withdrawn[..., None]], axis=-1)


def realised_rows(counts: Counts) -> Floats:
    """[period, from, to] over the K + 2 states, NaN where nobody started."""
    table = outcome_counts(counts).sum(axis=1)
    obligors = table.sum(axis=-1, keepdims=True)
    return np.divide(table, obligors, np.full(table.shape, np.nan), where=obligors > 0)


def realised_rates(counts: Counts, kind: str) -> Floats:
    """The paper's D or O: [period, from]."""
    return realised_rows(counts)[..., KINDS.index(kind) - 2]


def mean_rates(rates: Floats) -> Floats:
    """Over the periods that have a rate, and zero where none has."""
    return np.nansum(rates, axis=0) / np.maximum(np.isfinite(rates).sum(axis=0), 1)


def usual_rates(counts: Counts, kind: str) -> Floats:
    """Each rating's mean rate, the paper's D̄, which must be positive.

    A rating that has no such event is given half of one, but no higher a rate than the next worse.
    """
    usual = mean_rates(realised_rates(counts, kind))
    obligors = outcome_counts(counts).sum(axis=(0, 1, 3))
    ceiling = usual.max() or 1.0
    for rating in reversed(range(len(usual))):
        ceiling = usual[rating] = usual[rating] or min(0.5 / (obligors[rating] + 1), ceiling)
    return usual


def realised_matrices(counts: Counts, horizons: Sequence[int]) -> Floats:
    """The paper's M_t(τ) from the end of each period but the last: [origin, horizon, from, to].

    Counts do not follow obligors from period to period, so these are products of the one-period
    matrices. They end with default. They are NaN past the data, across a gap and for an empty
    cohort; a rating that is empty on the way moves as it does over the whole sample.
    """
    rows, size = realised_rows(counts), len(counts.ratings)
    pooled = outcome_counts(counts).sum(axis=(0, 1))
    pooled = pooled + np.eye(size, size + 2) * (pooled.sum(axis=-1, keepdims=True) == 0)
    filled = np.where(np.isnan(rows), pooled / pooled.sum(axis=-1, keepdims=True), rows)
    filled[np.isnan(rows).all(axis=(1, 2))] = np.nan
    found = np.full((len(rows) - 1, len(horizons), size, size + 1), np.nan)
    for origin in range(len(found)):
        reached = rows[origin + 1]
        for step in range(1, min(max(horizons), len(found) - origin) + 1):
            if step > 1:
                absorbed = reached * (np.arange(size + 2) >= size)
                reached = reached[:, :size] @ filled[origin + step] + absorbed
            if step in horizons:
                found[origin, list(horizons).index(step)] = reached[:, :-1]
    return found
