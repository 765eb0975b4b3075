"""Keeping the rows of one agency, one type of rating, or any other subset."""

from collections.abc import Mapping

import numpy as np

from migrato.data.options import ReadOptions, as_list
from migrato.data.readers.columns import SYNONYMS, column_for
from migrato.data.readers.table import Table, name_key
from migrato.errors import InputError, flag, listing, name_rows


def select_rows(table: Table, options: ReadOptions) -> tuple[Table, list[str]]:
    """Apply `where`, and insist on one agency and one type of rating.

    Gives the rows that are left, and the columns that were looked at.
    """
    table, looked_at = rows_where(table, options.where), [*map(table.require, options.where)]
    sector = column_for(table, "sector", options)
    for role, wanted in (("agency", options.agency), ("rating_type", options.rating_type)):
        columns = _columns(table, role, options)
        for text in [wanted] if isinstance(wanted, str) else wanted or ():
            if not columns:
                raise InputError(
                    f"{table.source}: no column gives the {role.replace('_', ' ')}; name it with "
                    f"--{role.replace('_', '-')}-column, from {listing(table.columns, 20)}"
                )
            for value in [text] if _holding(table, columns, text) else as_list(text):
                table = _matching(table, columns, value)
        _insist_on_one(table, [column for column in columns if column != sector], role)
        looked_at += columns
    return table, looked_at


def rows_where(table: Table, where: Mapping[str, object]) -> Table:
    """The rows that have each of these values in its column."""
    for name, value in where.items():
        table = _matching(table, [table.require(name)], str(value))
    return table


def _columns(table: Table, role: str, options: ReadOptions) -> list[str]:
    """The type of a rating may be spread over columns: its kind, its currency and its term."""
    first = column_for(table, role, options)
    if first is None or role == "agency":
        return [first] if first else []
    return list(dict.fromkeys([first, *filter(None, (table.find([n]) for n in SYNONYMS[role]))]))


def _insist_on_one(table: Table, columns: list[str], role: str) -> None:
    mixed = {}
    for column in columns:
        counted = table.cells[column].drop_nulls().value_counts(name="_").rows()
        if len({_value_key(value) for value, _ in counted}) > 1:
            mixed[column] = [value for value, _ in sorted(counted, key=_usual_first)]
    if not mixed:
        return
    option, example = f"--{role.replace('_', '-')}", table
    choices = []
    for column, values in mixed.items():
        left = set(example.cells[column].unique())
        choices += [value for value in values if value in left][:1]
        example = example.filter((example.cells[column] == choices[-1]).fill_null(False).to_numpy())
    raise InputError(
        f"{table.source}: "
        + "; ".join(
            f"column '{column}' has several values: {listing(sorted(values), 20)}"
            for column, values in mixed.items()
        )
        + f"; pick one{' of each' * (len(mixed) > 1)} with "
        + " ".join(flag(option, choice) for choice in choices)
        + ", for example"
    )


def _usual_first(counted: tuple[str, int]) -> tuple[bool, int, str]:
    value, rows = counted
    return "short" in value.lower() or value.upper() == "ST", -rows, value


def _value_key(value: str) -> str:
    """Names match however they are punctuated; short codes and numbers only as they are."""
    key = name_key(value)
    return key if len(key) > 1 and not key.isdigit() else value.strip().casefold()


def _holding(table: Table, columns: list[str], wanted: str) -> str | None:
    """The first of the columns in which some row has this value."""
    for column in columns:
        if _value_key(wanted) in map(_value_key, table.cells[column].drop_nulls().unique()):
            return column
    return None


def _matching(table: Table, columns: list[str], wanted: str) -> Table:
    column = _holding(table, columns, wanted)
    if column is None:
        values = {value for name in columns for value in table.cells[name].drop_nulls().unique()}
        raise InputError(
            f"{table.source}: no row has {' or '.join(columns)} '{wanted}'; "
            f"there are {listing(sorted(values), 20)}"
        )
    codes, labels = table.labels(column)
    matches = [at for at, label in enumerate(labels) if _value_key(label) == _value_key(wanted)]
    kept = table.filter(np.isin(codes, matches))
    table.notes.append(
        f"Kept the {len(kept):,} of {len(table):,} rows where {column} is {labels[matches[0]]}."
    )
    if (codes < 0).any():
        table.cautions.append(
            f"Rows with no {column} were left out with the others: "
            f"{name_rows(table.rows[codes < 0])}. Fill it in if they belong to {wanted}."
        )
    return kept
