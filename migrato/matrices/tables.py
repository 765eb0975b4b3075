"""The matrix tools as labelled tables, for one matrix whose rows are the ratings."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import InputError, MigratoWarning, listing
from migrato.matrices import generators, measures
from migrato.matrices.shapes import normalised


def pooled_matrix(counts: Counts) -> pd.DataFrame:
    """The cohort matrix of all periods and sectors, with withdrawals shared pro rata."""
    return pd.DataFrame(
        normalised(counts.moves.sum(axis=(0, 1))), counts.ratings, counts.destinations
    )


def without_empty_rows(matrix: pd.DataFrame, source: str) -> pd.DataFrame:
    """Leave out the ratings that have no data, provided that nobody moves to them."""
    if list(matrix.columns[: len(matrix)]) != list(matrix.index):
        raise InputError(f"{source}: records defaults and no migrations, so it has no full matrix")
    empty = list(matrix.index[matrix.isna().any(axis=1)])
    if entered := [rating for rating in empty if matrix[rating].sum() > 0]:
        raise InputError(
            f"{source}: obligors move to {listing(entered)} but none starts there, so the matrix "
            "has a row missing; join it to a neighbour with --merge"
        )
    if empty:
        message = f"{source}: left out {listing(empty, 30)}, which no obligor starts or ends in"
        warnings.warn(message, MigratoWarning, stacklevel=2)
    return matrix.drop(index=empty, columns=empty)


def long_table(
    values: Floats, origins: Sequence[str], destinations: Sequence[str], name: str
) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([list(origins), list(destinations)], names=["from", "to"])
    return pd.DataFrame({name: values.ravel()}, index).reset_index()


def approximation_table(
    found: generators.Approximation, states: Sequence[str], name: str
) -> pd.DataFrame:
    table = long_table(found.matrix + 0.0, states, states, name)
    return table.assign(method=found.method, error=float(found.error))


def embeddability_table(matrix: pd.DataFrame) -> pd.DataFrame:
    found = generators.embeddability(matrix)
    verdict = "yes" if found.embeddable else "no" if found.ruled_out else "undecided"
    reasons = [reason for reason, holds in found.obstacles.items() if holds]
    row = {
        "embeddable": verdict,
        "most_negative_rate": float(found.most_negative_rate),
        "reasons": "; ".join(reasons),
    }
    return pd.DataFrame([row])


def mobility_table(counts: Counts, pooled: pd.DataFrame) -> pd.DataFrame:
    """By period, then for `all`, on the states of `pooled`. NaN where a row has no data."""
    kept = [counts.states.index(state) for state in pooled.columns]
    rows = normalised(counts.moves.sum(axis=1)[:, kept[: len(pooled)]][..., kept])
    rows = np.concatenate([rows, pooled.to_numpy()[None]])
    whole = np.isfinite(rows).all(axis=(1, 2))
    values = np.full(len(rows), np.nan)
    values[whole] = measures.mobility(rows[whole])
    note = np.where(whole, "", "a rating has no data")
    return pd.DataFrame({"period": [*counts.periods, "all"], "mobility": values, "note": note})


def stationary_table(matrix: pd.DataFrame, entry: dict[str, float]) -> pd.DataFrame:
    """`entry` holds the share of new obligors that enters each rating."""
    if unknown := [rating for rating in entry if rating not in matrix.index]:
        raise InputError(
            f"re-entry to {listing(unknown)}: the ratings are {listing(matrix.index, 30)}"
        )
    has_default = len(matrix.columns) > len(matrix)
    if has_default != bool(entry):
        raise InputError(
            "in the long run everyone defaults; say where new obligors enter, as in "
            f"--entry {matrix.index[0]}=0.6,{matrix.index[-1]}=0.4"
            if has_default
            else "re-entry needs a default state"
        )
    shares = [entry.get(rating, 0) for rating in matrix.index] if entry else None
    return pd.DataFrame({"state": matrix.columns, "share": measures.stationary(matrix, shares)})
