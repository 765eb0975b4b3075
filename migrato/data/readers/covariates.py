"""Reading tables of covariates, and picking their series."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from migrato.data import datasets
from migrato.data.options import Source, as_list
from migrato.data.readers.series_columns import (
    TIME_NAMES,
    Column,
    compare_times,
    one_row_a_time,
    series_columns,
    with_named_index,
)
from migrato.data.readers.sources import read_table
from migrato.data.readers.split_times import joined_time
from migrato.data.readers.table import Table, name_key
from migrato.data.series import Series
from migrato.errors import InputError, flag, listing


def read_series(
    sources: Sequence[Source],
    columns: str | Iterable[str] | None,
    date_format: str | None,
    layout: Mapping[str, Any],
) -> list[Series]:
    """Read tables of `period` or `date`, then one column per series. `columns` picks some."""
    tables = [_open(source, layout) for source in sources]
    wanted = None if columns is None else as_list(columns)
    if isinstance(columns, str) and any(table.find([columns]) for table in tables):
        wanted = (columns,)  # One heading, though it may hold a comma.
    if wanted is not None:
        wanted = tuple(_heading(name, tables) for name in wanted)
    found: list[Series] = []
    offered: list[str] = []
    matched: set[str] = set()
    for source, opened in zip(sources, tables, strict=True):
        picked = wanted is not None or not isinstance(source, str | os.PathLike)
        table, time = joined_time(opened, opened.find(TIME_NAMES) or opened.columns[0])
        compare_times(table, time, date_format)
        headings = [name for name in table.columns if name != time]
        headings = table.value_columns(besides=[time]) if wanted is None else headings
        there = series_columns(table, time, headings, wanted or ())
        chosen = _chosen(there, wanted)
        offered += [column.name for column in there]
        matched |= {name_key(column.name) for column in chosen}
        if left := [column.name for column in there if name_key(column.name) not in matched]:
            table.notes.append(f"Series of {table.source} not picked: {listing(left, 4)}.")
        for column in chosen:
            series = replace(column.read(time, date_format), picked=picked)
            found.append(_plainly_named(series, column, chosen))
    if absent := [name for name in wanted or () if name_key(name) not in matched]:
        raise InputError(f"there is no series {listing(absent)}; there are {listing(offered, 20)}")
    if repeated := {s.name for s in found if [t.name for t in found].count(s.name) > 1}:
        raise InputError(
            f"more than one series is called {listing(sorted(repeated))}; rename one in its file"
        )
    if not found:
        raise InputError("covariates need a period or date column, then one column per series")
    return found


def _heading(name: str, tables: Sequence[Table]) -> str:
    """In a table with no header, a series goes by its column's number."""
    return next(filter(None, (t.locate(name) for t in tables if not t.has_header)), name)


def _chosen(there: list[Column], wanted: Sequence[str] | None) -> list[Column]:
    """Of a series that a table holds in several versions, the user must say which is meant."""
    keys = set(map(name_key, wanted or ()))
    chosen = [column for column in there if wanted is None or name_key(column.name) in keys]
    unsettled = [
        column
        for column in there
        if column.stacked_by and (wanted is None or name_key(column.heading) in keys)
    ]
    if unsettled:
        first = unsettled[0]
        versions = [column.name for column in unsettled if column.heading == first.heading]
        others = [name for name in wanted or () if name_key(name) != name_key(first.heading)]
        raise InputError(
            f"{first.table.source}: its dates repeat, once for each {listing(first.stacked_by)}, "
            f"which makes the series {listing(versions)}; pick among them, as with "
            + flag("--covariate-columns", ",".join([first.name, *others]))
        )
    return chosen


def _plainly_named(series: Series, column: Column, chosen: list[Column]) -> Series:
    """The only version picked of a series goes by the series' own name, as scenarios will."""
    alone = [other.heading for other in chosen].count(column.heading) == 1
    if not (alone and column.name.startswith(f"{column.heading} ")):
        return series
    note = f"{column.heading} is {column.name}."
    values = series.values.rename(column.heading)
    return replace(series, name=column.heading, values=values, notes=(*series.notes, note))


def _open(source: Source, layout: Mapping[str, Any]) -> Table:
    if isinstance(source, str | os.PathLike) and source == datasets.GDP_GROWTH:
        table = read_table(datasets.gdp_growth())
        return replace(table, source=datasets.GDP_GROWTH, notes=[datasets.GDP_CREDIT])
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "covariate")
    if isinstance(source, pd.DataFrame) and not any(
        name_key(name) in map(name_key, TIME_NAMES) for name in [*source, *source.index.names]
    ):
        source = with_named_index(source)
    return one_row_a_time(read_table(source, TIME_NAMES, **layout), TIME_NAMES)
