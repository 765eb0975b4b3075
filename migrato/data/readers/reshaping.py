"""Layouts that are another shape in disguise."""

from dataclasses import replace

import numpy as np
import polars as pl

from migrato.data import periods
from migrato.data.options import ReadOptions
from migrato.data.readers.columns import date_columns
from migrato.data.readers.table import Table


def one_row_a_date(table: Table, roles: dict[str, str]) -> tuple[Table, dict[str, str]]:
    """Histories with a column for each date, as snapshots with a row for each."""
    times, kept = date_columns(table), list(roles.values())
    date, rating = "the heading", "the rating"
    orders = {table.orders.get(name) for name in times}
    shared = orders.pop() if len(orders) == 1 else None
    table.notes.append("Each column is a snapshot, and an obligor with an empty cell has left.")
    long = unpivoted(table, kept, times, date, rating)
    long = replace(long, orders={rating: shared} if shared else {})
    long = long.filter(long.cells[rating].is_not_null().to_numpy())
    return long, {**roles, "date": date, "rating": rating}


def unpivoted(table: Table, kept: list[str], times: dict[str, str], time: str, value: str) -> Table:
    """A row for each cell under `times`, with the `kept` columns and two new ones."""
    cells = table.cells.select(*kept, *times).unpivot(
        list(times), index=kept, variable_name=time, value_name=value
    )
    cells = cells.with_columns(pl.col(time).replace_strict(times))
    order = np.arange(cells.height).reshape(len(times), -1).T.ravel()
    return replace(table, cells=cells[order], rows=np.repeat(table.rows, len(times)))


def is_log_of_changes(table: Table, roles: dict[str, str], options: ReadOptions) -> bool:
    """Whether rows of `from` and `to` are dated by the day of each change, and not by a period."""
    if not roles.keys() >= {"id", "period"} or "period" in options.columns:
        return False
    first = table.cells[roles["period"]].drop_nulls().head(1)
    if not len(first) or periods.recognise(first[0]):
        return False
    days = table.distinct_dates(roles["period"], options.date_format)[1]
    at_a_turn = all(day.day == 1 or day.day > 25 for day in days)
    return not at_a_turn or (len(days) > 1 and periods.spacing_in_months(days) is None)


def roles_of_log(roles: dict[str, str]) -> dict[str, str]:
    """The roles of histories, in which `from` is what each change started from."""
    renamed = {"period": "date", "to": "rating"}
    return {renamed.get(role, role): column for role, column in roles.items()}
