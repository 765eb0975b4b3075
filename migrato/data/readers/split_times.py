"""Times that a table spreads over several columns, such as `year,quarter`."""

from dataclasses import replace

import polars as pl

from migrato.data.readers.table import Table
from migrato.data.readers.units import period_unit
from migrato.errors import InputError

_YEARS = ("year", "jahr", "yr", "calendar_year", "reporting_year")
_FISCAL_YEARS = ("fiscal_year", "fyear", "fy")
# Finest first: the letter in a period's label, how many make a year, and the column's names.
_PARTS = (
    ("M", 12, ("month", "monat")),
    ("Q", 4, ("quarter", "qtr", "quartal")),
    ("H", 2, ("half_year", "half", "semester", "halbjahr")),
)
_UNTOLD = ("", 12, ("period", "time", "periode"))
_QUARTER = r"^((?:19|20)\d\d)[-./]?0?([1-4])$"
"""Under a heading that says quarters, `201902` is no month."""
_BARE = r"(?i)^([MQHS] ?)?\d{1,2}(\.0|[QH])?$|^\p{L}{3,}\.?$"


def with_joined_time(table: Table, column: str, named: bool) -> tuple[Table, str, list[str]]:
    """If `column` holds only a part of each time, add a column that holds the whole.

    Gives the table, its column of times, and the columns that went into that. A year that the user
    `named` as the time is left as it is.
    """
    if period_unit(column) == 3 and (cells := table.cells[column]).str.contains(_QUARTER).all():
        quarters = cells.str.replace(_QUARTER, "${1}Q${2}")
        return replace(table, cells=table.cells.with_columns(quarters)), column, []
    year = table.find((*_YEARS, *_FISCAL_YEARS))
    if year is None or (named and column == year):
        return table, column, []
    parts = [
        (letter, part)
        for letter, most, names in (*_PARTS, _UNTOLD)
        if (part := table.find(names)) and _counts_within(table, part, year, most)
    ]
    sources = [year, *(part for _, part in parts)]
    if not parts or column not in sources:
        return table, column, []
    letter, part = parts[0]
    if not letter or (letter == "M" and not table.find(_YEARS)):
        raise InputError(
            f"{table.source}: the time is split between '{year}' and '{part}', and how they fit "
            "together is unclear; write it in one column, as 2001Q1 or 2001-01"
        )
    years, cell = pl.col(year).str.strip_suffix(".0"), pl.col(part).str.strip_suffix(".0")
    number = cell.str.extract(r"(?i)^[MQHS]? ?0?(\d+)[QH]?$")
    label = pl.coalesce(years + letter + number, cell + " " + years)
    used = [year, part]
    if letter == "M" and (day := table.find(["day"])):
        days = pl.col(day).str.strip_suffix(".0")
        label = pl.concat_str(years, pl.coalesce(number, cell), days, separator="-")
        used.append(day)
    name = " and ".join(used)
    joined = replace(table, cells=table.cells.with_columns(label.alias(name)))
    return joined, name, list(dict.fromkeys(sources + used))


def joined_time(table: Table, column: str) -> tuple[Table, str]:
    """As `with_joined_time`, for a table in which every other column holds values."""
    table, column, parts = with_joined_time(table, column, named=False)
    return replace(table, cells=table.cells.drop(parts)), column


def _counts_within(table: Table, part: str, year: str, most: int) -> bool:
    """Whether a column starts again each year, unlike whole labels or a running number."""
    pairs = table.cells.select(part, year).drop_nulls().unique()
    if not pairs[part].str.contains(_BARE).any():
        return False
    numbers = pairs[part].str.extract(r"(\d+)").cast(pl.Int64, strict=False)
    return not ((numbers > most).any() and pairs[part].is_unique().all())
