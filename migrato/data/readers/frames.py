"""Data frames and Parquet files, whose columns have types, as tables of text."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from migrato.data.options import Frame
from migrato.data.periods import Period
from migrato.data.readers import layout
from migrato.data.readers.table import Table
from migrato.errors import InputError


def from_parquet(content: bytes, name: str) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        stored = pq.read_table(io.BytesIO(content))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name}: is not a Parquet file that can be read") from error
    columns = []
    for field, values in zip(stored.schema, stored.columns, strict=True):
        extended = isinstance(field.type, pa.BaseExtensionType)
        if extended or getattr(field.type, "ordered", False):
            columns.append(_from_pandas(field.name, values.to_pandas()))
        elif (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
            # pandas teaches Arrow this type only when it first reads or writes such a file.
            values = pd.read_parquet(io.BytesIO(content), columns=[field.name]).reset_index()
            columns.append(_from_pandas(field.name, values[field.name]))
        else:
            columns.append(pl.Series(field.name, values))
    return _from_columns(columns, name)


def from_frame(frame: Frame) -> Table:
    if isinstance(frame, pd.Series):
        unnamed = "count" if frame.dtype.kind in "iuf" else "rating"
        frame = frame.to_frame(unnamed if frame.name is None else frame.name)
    if isinstance(frame, pd.DataFrame):
        return _from_columns(_pandas_columns(frame), "data frame")
    try:
        return _from_columns(frame.lazy().collect().get_columns(), "data frame")
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputError(f"data frame: {str(error).splitlines()[0]}") from error


def _from_columns(columns: list[pl.Series], name: str) -> Table:
    columns = [column for column in columns if not column.dtype.is_nested()]
    grid = pl.DataFrame({str(place): _as_text(column) for place, column in enumerate(columns)})
    rows = np.arange(1, grid.height + 1, dtype=np.int32)
    table = Table(layout.trimmed(grid), rows, name)
    if not columns:
        return table
    orders = {c.name: tuple(c.dtype.categories) for c in columns if isinstance(c.dtype, pl.Enum)}
    table = replace(table.filter(layout.filled(table) > 0), orders=orders)
    return layout.named(table, [column.name for column in columns])


def _pandas_columns(frame: pd.DataFrame) -> list[pl.Series]:
    """The columns, after the index if that is named, or holds dates or a matrix's states."""
    columns = list(frame.items())
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is None and isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
            name = "date"
        elif name is None and values.dtype.kind == "O" and values.isin(frame.columns).all():
            name = "from"
        if name is not None and name not in frame.columns:
            columns.insert(level, (name, values.to_series()))
    return [_from_pandas(_label(name), values) for name, values in columns]


def _from_pandas(name: str, values: pd.Series) -> pl.Series:
    """An ordered Categorical becomes an Enum, which keeps the order."""
    kind = values.dtype
    if kind.kind in "iufM":
        return pl.Series(name, values)
    if isinstance(kind, pd.CategoricalDtype):
        codes, distinct = values.cat.codes.to_numpy(), kind.categories
    elif isinstance(kind, pd.PeriodDtype) or _holds(values, pd.Period):
        codes, distinct = pd.factorize(values)
    else:
        if _holds(values, bytes):
            values = values.map(_from_bytes, na_action="ignore")
        return pl.Series(name, values.astype("string"))
    labels = [_label(value) for value in distinct]
    column = pl.Series(name, [*labels, None], pl.String).gather(codes)
    ordered = getattr(kind, "ordered", False)
    return column.cast(pl.Enum(list(dict.fromkeys(labels)))) if ordered else column


def _holds(values: pd.Series, kind: type) -> bool:
    return values.dtype == object and any(isinstance(v, kind) for v in values.iloc[:100])


def _label(value: Any) -> str:
    """pandas names a fiscal quarter by its fiscal year, so a period is labelled by its days."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if not isinstance(value, pd.Period):
        return str(value)
    first, last = value.start_time, value.end_time
    if not (first.is_month_start and last.is_month_end):
        return str(last.date())
    months = 12 * (last.year - first.year) + last.month - first.month + 1
    return str(Period.ending(last.date(), months))


def _from_bytes(value: object) -> str:
    """Text if it is text, and otherwise hexadecimal digits, as for a UUID."""
    if not isinstance(value, bytes):
        return str(value)
    try:
        return text if (text := value.decode()).isprintable() else value.hex()
    except UnicodeDecodeError:
        return value.hex()


def _as_text(column: pl.Series) -> pl.Series:
    if isinstance(column.dtype, pl.BaseExtension):
        column = _from_pandas(column.name, column.to_pandas())
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if column.dtype in (pl.Binary, pl.Object):
        return pl.Series([None if v is None else _from_bytes(v) for v in column], dtype=pl.String)
    if isinstance(column.dtype, pl.Datetime):
        late = (column.dt.hour() >= 10) & (column.dt.minute() % 15 == 0) & (column.dt.second() == 0)
        late &= column.dt.month_end().dt.day() == column.dt.day()
        if column.dtype.time_zone == "UTC" and late.all():  # Perhaps midnights of another zone.
            return column.dt.to_string("%Y-%m-%dT%H:%M:%SZ")
        column = column.dt.date()
    return column.dt.to_string() if column.dtype == pl.Duration else column.cast(pl.String)
