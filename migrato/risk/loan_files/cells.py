"""Small questions about the cells of a portfolio's column."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from migrato.arrays import Floats
from migrato.data.readers.table import Table
from migrato.errors import InputError


def matching(cells: pl.Series, pattern: str) -> NDArray[np.bool_]:
    return cells.str.contains(pattern).fill_null(False).to_numpy()


def emptied(table: Table, column: str, rows: NDArray[np.bool_]) -> Table:
    """The table with these cells empty. Its notes and cautions are still the first one's."""
    if not rows.any():
        return table
    kept = pl.when(pl.Series(~rows)).then(pl.col(column)).alias(column)
    return replace(table, cells=table.cells.with_columns(kept))


def repeats(cells: pl.Series) -> bool:
    return bool(cells.drop_nulls().is_duplicated().any())


def holds_years(cells: pl.Series) -> bool:
    """Whether every cell could be a calendar year, such as 2027."""
    years = cells.drop_nulls().str.contains(r"^(199\d|2[01]\d\d|9999)([.,]0+)?$")
    return len(years) > 0 and bool(years.all())


def numbers_or_none(table: Table, column: str) -> Floats | None:
    with suppress(InputError):
        return table.numbers(column)
    return None


def few_labels(cells: pl.Series, most: int = 60) -> list[str]:
    """The distinct texts of a column of categories; none for any other."""
    few = cells.head(1000).n_unique() <= most and cells.n_unique() <= most
    return cells.drop_nulls().unique().to_list() if few else []


def say(advice: str) -> Callable[[pl.Series], str]:
    return lambda _: advice
