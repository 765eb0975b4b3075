"""Whether a portfolio was drawn up when the forecast starts, from which its dates count."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date

import polars as pl

from migrato.data import periods
from migrato.data.readers.table import Table
from migrato.data.readers.units import has_word
from migrato.errors import InputError, flag
from migrato.risk.loan_files.columns import ORIGINATION_DATE, REPORTING_DATE
from migrato.risk.loan_files.reading import Portfolio

_NEAR_DAYS = 7
"""A period's last working day, or the next one's first, is as good as its end."""
_MOST_DATES = 20_000


def _readings(table: Table, cells: pl.Series) -> list[date]:
    """The latest date in the cells, under each format that they may have."""
    distinct = cells.drop_nulls().unique(maintain_order=True).head(_MOST_DATES)
    own = replace(table, cells=distinct.to_frame(), rows=table.rows[: len(distinct)], notes=[])
    found = []
    for form in (None, "dmy", "mdy", "excel"):
        if form == "excel" and not distinct.str.contains(r"^[3-6]\d{4}(\.0+)?$").all():
            continue
        with suppress(InputError):
            days = [day for day in own.distinct_dates(cells.name, form)[1] if day.year < 2200]
            found += [max(days)] if days else []
        if found and form is None:
            break
    return found


def _in_title(table: Table) -> Iterator[date]:
    """Dates, months and quarters, each read from as many words as it has."""
    parts = [part.strip(",:;()[].") for part in table.title.split()[:200]]
    while parts:
        for size in (3, 2, 1):
            text = " ".join(parts[:size])
            dated = re.search(r"\d{4}|\d[./-]\d+[./-]\d", text) and not re.fullmatch(
                r"\d{1,7}", text
            )
            if dated and (days := _readings(table, pl.Series("title", [text]))):
                yield from days
                break
        parts = parts[size:]


def _is_near(day: date, other: date) -> bool:
    return abs((day - other).days) <= _NEAR_DAYS


def _evidence(loans: Portfolio, start: date) -> tuple[str, list[date]]:
    """What shows that the portfolio has another date than `start`, and what that date may be."""
    table = loans.table
    unused = [table.cells[name] for name in table.columns if name not in loans.columns.values()]
    stated = {
        f"'{cells.name}'": days
        for cells in unused
        if has_word(cells.name, REPORTING_DATE) and cells.drop_nulls().n_unique() == 1
        if (days := _readings(table, cells))
    } or {"The title": list(_in_title(table))}
    if any(_is_near(day, start) for days in stated.values() for day in days):
        return "", []
    for where, days in stated.items():
        if days:
            return f"{where} dates the portfolio {' or '.join(map(str, sorted({*days})))}", days
    for cells in unused:
        days = _readings(table, cells) if has_word(cells.name, ORIGINATION_DATE) else []
        if days and (min(days) - start).days > _NEAR_DAYS:
            return f"'{cells.name}' has loans made as late as {min(days)}", []
    return "", []


def other_date(loans: Portfolio, start: date, fitted: Sequence[str]) -> str:
    """Why maturity dates should not count from `start`, and what to do; empty if they should."""
    evidence, days = _evidence(loans, start)
    if not evidence:
        return ""
    matches = [p for p in fitted if any(_is_near(periods.parse(p).end, day) for day in days)]
    return (
        f"{evidence}, but maturity dates count from {start}, when the forecast starts, so the "
        "loans' lives are wrong by the gap. Give the time left in a column remaining_years or "
        "remaining_months"
        + (f", or start then, with {flag('--as-of', matches[0])}" if matches else "")
    )
