"""One entry point for every shape of input."""

import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from migrato.data import columns, periods
from migrato.data.count_tables import read_counts
from migrato.data.counts import Counts
from migrato.data.datasets import BUNDLED
from migrato.data.histories import Histories
from migrato.data.history_tables import read_histories
from migrato.data.options import ReadOptions
from migrato.data.scales import merge_ratings
from migrato.data.sources import Source, read_table
from migrato.data.split_times import with_joined_time
from migrato.errors import InputError, MigratoWarning, listing

_HISTORY_OPTIONS = (
    "end",
    "anchor",
    "snapshots",
    "skip_incomplete",
    "same_day",
    "after_default",
    "after_withdrawal",
    "notches",
)


def read(source: Source, **options: Any) -> Counts | Histories:
    """Read rating histories or counts from a file, a data frame or a bundled name.

    The shape is recognised from the columns; `ReadOptions` lists the options. Whatever had to be
    assumed is in the result's `notes`, and whatever deserves a second look is also a warning.
    """
    chosen = ReadOptions.from_keywords(options)
    bundled = isinstance(source, str) and source in BUNDLED
    data = _read_bundled(str(source), chosen) if bundled else _read_table(source, chosen)
    _warn(data)
    return data


def read_matrix(source: Source, **options: Any) -> pd.DataFrame:
    """Read one published matrix of fractions or percentages, for the matrix tools.

    There is a row for each rating, NaN if it is all zeros, and withdrawals are shared pro rata.
    `attrs["years"]` is the period's length if the table gives it, and otherwise None.
    """
    chosen = ReadOptions.from_keywords(options)
    if isinstance(source, str) and source in BUNDLED:
        raise InputError(f"{source}: holds counts, not probabilities")
    if chosen.merge:
        raise InputError("ratings cannot be merged in a matrix of probabilities; that takes counts")
    data = _read_table(source, chosen, shares=True)
    if not isinstance(data, Counts) or data.moves.shape[:2] != (1, 1):
        raise InputError(f"{data.source}: is not a single matrix; pick one with --where")
    _warn(data)
    parts = pd.DataFrame(data.moves[0, 0], data.ratings, data.destinations)
    matrix = parts.div(parts.sum(axis=1), axis=0)
    known = source.attrs.get("years") if isinstance(source, pd.DataFrame) else None
    matrix.attrs["years"] = periods.period_years(data.periods) or known
    return matrix


def _warn(data: Counts | Histories) -> None:
    for caution in data.cautions:
        warnings.warn(f"{data.source}: {caution}", MigratoWarning, stacklevel=3)


def _read_bundled(name: str, options: ReadOptions) -> Counts:
    if flags := options.changed(*(f.name for f in fields(options) if f.name != "merge")):
        raise InputError(f"{name}: is bundled, so {listing(flags)} does not apply")
    counts = BUNDLED[name]()
    return merge_ratings(counts, options) if options.merge else counts


def _read_table(source: Source, options: ReadOptions, shares: bool = False) -> Counts | Histories:
    if isinstance(source, str) and not Path(source).suffix and not Path(source).exists():
        raise InputError(f"{source}: is neither a file nor bundled data ({', '.join(BUNDLED)})")
    table = read_table(
        source,
        columns.expected_names(options),
        sheet=options.sheet,
        encoding=options.encoding,
        separator=options.separator,
        decimal=options.decimal,
    )
    shape, roles = columns.recognise_shape(table, options)
    parts: list[str] = []
    if (time := "date" if shape == columns.HISTORIES else "period") in roles:
        table, roles[time], parts = with_joined_time(table, roles[time], time in options.columns)
        parts = [name for name in parts if name not in roles.values()]
    table.notes.insert(0, columns.describe_roles(table, shape, roles, parts))
    whole, table = table, columns.select_rows(table, options)
    filters = {table.require(name) for name in options.where} - set(roles.values())
    table = replace(table, cells=table.cells.drop({*filters, *parts}))
    if shape == columns.HISTORIES:
        return read_histories(table, roles, options, whole)
    if flags := options.changed(*_HISTORY_OPTIONS):
        raise InputError(f"{table.source}: holds counts, and {listing(flags)} is for histories")
    return read_counts(table, shape, roles, options, shares)
