"""Rows of a table of counts that are no counts, or that another column overrules."""

from dataclasses import replace

import numpy as np
import polars as pl

from migrato.data.options import ReadOptions
from migrato.data.readers.actions import read_default_flags
from migrato.data.readers.layout import TOTALS
from migrato.data.readers.table import Table, name_key
from migrato.errors import InputError, name_rows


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
