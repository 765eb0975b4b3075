"""One entry point for every shape of input."""

import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from migrato.data import periods
from migrato.data.counts import Counts, withdrawal_note
from migrato.data.datasets import BUNDLED
from migrato.data.histories import Histories
from migrato.data.options import ReadOptions, Source, as_list
from migrato.data.readers import columns, reshaping
from migrato.data.readers.codes import merge_ratings
from migrato.data.readers.count_roles import check_count_column, with_spans
from migrato.data.readers.count_tables import read_counts
from migrato.data.readers.history_tables import read_histories
from migrato.data.readers.row_filters import select_rows
from migrato.data.readers.sources import read_table
from migrato.data.readers.split_times import with_joined_time
from migrato.data.readers.suspects import suspects_of
from migrato.data.readers.table import Table
from migrato.data.readers.unused import review_unused
from migrato.errors import InputError, MigratoWarning, listing

_HISTORY_OPTIONS = (
    *("end", "anchor", "snapshots", "skip_incomplete", "same_day", "after_default"),
    *("after_withdrawal", "stale_after", "censor", "combine", "events_at", "default_within"),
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


def read_matrix(source: Source | np.ndarray, **options: Any) -> pd.DataFrame:
    """Read one published matrix of fractions or percentages, for the matrix tools.

    There is a row for each rating, NaN if it is all zeros, and withdrawals are shared pro rata.
    An array's states are numbered from 1, and the last is default if nobody leaves it.
    `attrs["years"]` is the period's length if the table gives it, and otherwise None;
    `attrs["notes"]` says what was done.
    """
    if isinstance(source, np.ndarray):
        source = _labelled(source)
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
    matrix.attrs["notes"] = [*data.notes, *withdrawal_note(data)]
    return matrix


def _labelled(array: np.ndarray) -> pd.DataFrame:
    if array.ndim != 2 or array.shape[1] - array.shape[0] not in (0, 1):
        raise InputError(f"a matrix has a column for each state, and this has shape {array.shape}")
    states = [str(state) for state in range(1, array.shape[1] + 1)]
    if len(array) < len(states) or not array[-1, :-1].any():
        states[-1] = "D"
    return pd.DataFrame(array, pd.Index(states[: len(array)], name="from"), states)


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
        header=options.header,
        ignore_columns=options.ignore_columns,
    )
    if options.ignore_columns and not table.ignored:
        table.require(*as_list(options.ignore_columns))
    shape, roles = columns.recognise_shape(table, options)
    whole, (table, looked_at) = table, select_rows(table, options)
    if table is not whole:  # A column may be empty in the rows that are left.
        shape, roles = columns.recognise_shape(table, options)
    used = {*looked_at, *roles.values()}
    if (time := "date" if shape == columns.HISTORIES else "period") in roles:
        named, column = time in options.columns, roles[time]
        if len(whole) > len(table) and shape == columns.HISTORIES:
            whole = with_joined_time(whole, column, named)[0]
        table, roles[time], parts = with_joined_time(table, column, named)
        used |= {*parts, roles[time]}
    if shape not in (columns.HISTORIES, columns.BY_DATE):
        table, parts = with_spans(table, roles, options)
        used |= {*parts}
    if shape == columns.MOVES and reshaping.is_log_of_changes(table, roles, options):
        shape, roles = columns.HISTORIES, reshaping.roles_of_log(roles)
    _account_for_columns(table, shape, roles, used, options)
    if shape == columns.BY_DATE:
        table, roles = reshaping.one_row_a_date(table, roles)
        return read_histories(table, roles, replace(options, snapshots=True), table)
    if shape == columns.HISTORIES:
        return read_histories(table, roles, options, whole)
    if flags := options.changed(*_HISTORY_OPTIONS, *["notches"] * (shape != columns.MOVES)):
        raise InputError(f"{table.source}: holds counts, and {listing(flags)} is for histories")
    table = replace(table, cells=table.cells.drop(used - {*roles.values()}))
    return read_counts(table, shape, roles, options, shares)


def _account_for_columns(
    table: Table, shape: str, roles: dict[str, str], used: set[str], options: ReadOptions
) -> None:
    if shape == columns.BY_DATE:
        used = used | {*columns.date_columns(table)}
    suspects = suspects_of(table, shape, roles, options)
    unused = [] if shape == columns.WIDE else review_unused(table, used, suspects)
    if shape in (columns.LONG, columns.MOVES):
        check_count_column(table, roles, [n for n in table.columns if n not in used], options)
    table.notes.insert(0, columns.describe_roles(table, shape, roles, unused))
