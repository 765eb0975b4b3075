"""Columns and rows of a table of counts whose meaning shows only in their cells."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl

from migrato.data.options import ReadOptions
from migrato.data.periods import Period, names_a_time, recognise
from migrato.data.readers import columns
from migrato.data.readers.actions import read_default_flags
from migrato.data.readers.layout import TOTALS
from migrato.data.readers.table import Table, name_key
from migrato.errors import InputError, flag, name_rows

_ENDS = ("period_end", "end_date", "to_date", "date_to", "valid_to")


def with_spans(
    table: Table, roles: dict[str, str], options: ReadOptions
) -> tuple[Table, list[str]]:
    """Label the periods by their first and last days, where both are given: windows may overlap.

    Sets the role `period`, and gives the table and the columns that went into it.
    """
    start, stop = table.find((*columns.PERIOD_STARTS, "valid_from")), table.find(_ENDS)
    if not (start and stop):
        return table, []
    both = pl.concat([table.cells[start], table.cells[stop].alias(start)]).to_frame()
    if both[start].has_nulls() or not names_a_time(both[0, 0]) or recognise(both[0, 0]):
        return table, []
    stacked = replace(table, cells=both, rows=np.tile(table.rows, 2))
    try:
        first, last = stacked.dates(start, options.date_format).reshape(2, -1)
    except InputError:
        return table, []
    months = np.round((last - first).astype(float) / (365.25 / 12)).astype(int)
    if (months != months[0]).any() or months[0] < 1:
        return table, []
    if (own := roles.get("period")) not in (None, start, stop):
        label = recognise(table.cells[own][0])
        if label is not None and label.months == months[0]:
            return table, [start, stop]
        if label is None or "period" in options.columns:
            return table, []
    ends, codes = np.unique(last, return_inverse=True)
    # The last business day, or the first day after, stands for the month's end.
    days = [day - timedelta(day.day == 1) for day in ends.tolist()]
    days = [Period.containing(day, 1).end if day.day > 25 else day for day in days]
    labels = [Period.ending(day, int(months[0])) for day in days]
    roles["period"] = f"{start} to {stop}"
    spans = pl.Series(roles["period"], [period.span for period in labels]).gather(codes)
    return replace(table, cells=table.cells.with_columns(spans)), [start, stop, roles["period"]]


def check_count_column(
    table: Table, roles: dict[str, str], unused: list[str], options: ReadOptions
) -> None:
    """Refuse to count by a cohort's size, or to count rows that are the cells of a table."""
    if "count" in options.columns or "id" in {*roles, *options.columns}:
        return
    cohort = [roles[role] for role in ("period", "sector", "from") if role in roles]
    others = [*unused, *filter(None, [roles.get("obligors")])]
    rivals = [
        name
        for name in others
        if table.cells[name].str.contains(r"^[\d.,]+ ?%?$").any()
        and not _is_a_size(table, cohort, name)
    ]
    if "count" in roles:
        suspect = bool(rivals) and _is_a_size(table, cohort, roles["count"])
        rivals = [n for n in rivals if suspect and _fills_cohorts(table, cohort, n, roles["count"])]
        if rivals:
            raise InputError(
                f"{table.source}: '{roles['count']}' is the same throughout each cohort, as its "
                f"size is. If it is that, give {flag('--count-column', rivals[0])} "
                f"{flag('--obligors-column', roles['count'])}; if not, "
                f"{flag('--count-column', roles['count'])}"
            )
    elif unused and table.cells[list(roles.values())].is_unique().all():
        raise InputError(
            f"{table.source}: no column is known to hold the counts; give "
            f"{flag('--count-column', (rivals or unused)[-1])}, or --count-column none if each "
            "row counts one"
        )


def _is_a_size(table: Table, cohort: list[str], column: str) -> bool:
    """Whether a column is the same throughout each cohort, which the `cohort` columns mark."""
    groups = table.cells.group_by(cohort).agg(rows=pl.len(), kinds=pl.col(column).n_unique())
    return bool((groups["rows"] > 1).any() and (groups["kinds"] == 1).all())


def _fills_cohorts(table: Table, cohort: list[str], column: str, size: str) -> bool:
    """Whether a column adds up to the column `size`, or to 1 or 100, in every cohort."""
    try:
        parts, sizes = (table.numbers(name, whole=True) for name in (column, size))
    except InputError:
        return False
    group = table.cells[cohort].hash_rows().rank("dense").to_numpy()
    sums = np.bincount(group, np.nan_to_num(parts))[group]
    return any(np.allclose(sums, whole, rtol=0.02) for whole in (sizes, 1, 100))


def with_flagged_defaults(table: Table, roles: dict[str, str], options: ReadOptions) -> Table:
    flagged = read_default_flags(table, roles["default_flag"])
    table.notes.append(f"In default by its flag, whatever the rating: {flagged.sum():,} rows.")
    ends = table.cells[roles["to"]].set(pl.Series(flagged), next(iter(options.default), "D"))
    return replace(table, cells=table.cells.with_columns(ends))


def without_deviations(table: Table, origin: str) -> Table:
    """Agencies print each rate's standard deviation in brackets, below it or beside it."""
    bracketed = r"\(\s*[\d.,]+\s*%?\s*\)"
    some = pl.any_horizontal(pl.all().str.contains(f"^{bracketed}$").fill_null(False))
    bare = pl.any_horizontal(pl.all().str.contains(r"^[\d.,]+ ?%?$").fill_null(False))
    below = table.cells.select(some & ~bare & pl.col(origin).is_null()).to_series().to_numpy()
    if below.any() and not below.all():
        table.notes.append(f"Left out as standard deviations: {name_rows(table.rows[below])}.")
        table = table.filter(~below)
    cells = table.cells.with_columns(
        pl.exclude(origin).str.replace(rf"^([\d.,]+%?)\s*{bracketed}$", "${1}")
    )
    if not cells.equals(table.cells):
        table.notes.append("The figures in brackets were left out as standard deviations.")
    return replace(table, cells=cells)


def without_totals(table: Table, roles: dict[str, str]) -> Table:
    """Read as a rating or a sector, a total would count its obligors twice."""
    totals = np.zeros(len(table), bool)
    for role in roles.keys() & {"period", "from", "to", "rating", "sector"}:
        codes, labels = table.labels(roles[role])
        found = [at for at, label in enumerate(labels) if name_key(label) in TOTALS]
        totals |= np.isin(codes, found) & (len(found) < len(labels))
    if totals.all():
        raise InputError(f"{table.source}: holds nothing but totals")
    if totals.any():
        table.cautions.append(f"Left out as totals: {name_rows(table.rows[totals])}.")
    return table.filter(~totals)
