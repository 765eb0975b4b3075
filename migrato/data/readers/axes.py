"""Reading the period and sector of each row of a table."""

import math
import re
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from migrato.data import periods
from migrato.data.counts import MAX_SECTORS, NUMBERED_PERIODS, doubt_numbered_periods
from migrato.data.dates import months_of
from migrato.data.periods import Period
from migrato.data.readers.table import Table, name_key
from migrato.data.readers.units import has_word, period_unit
from migrato.errors import InputError, listing

_CEREP_PERIOD = re.compile(r"Period= ?\[(\d+ \w{3} \d{4}) - (\d+ \w{3} \d{4})\]")


def read_sectors(table: Table, column: str | None) -> tuple[NDArray[np.int16], tuple[str, ...]]:
    """Each row's sector, -1 where empty, and the sectors in alphabetical order."""
    if column is None:
        return np.zeros(len(table), np.int16), ()
    codes, names = table.labels(column, MAX_SECTORS, "sectors")
    sectors = sorted(names, key=_natural_order)
    if not sectors:
        return read_sectors(table, None)
    if len(set(map(name_key, names))) < len(names):
        table.cautions.append(
            f"Some sectors differ only in case or punctuation: {listing(sectors, 20)}."
        )
    return np.array([*map(sectors.index, names), -1], np.int16)[codes], tuple(sectors)


def _natural_order(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold()), name


def read_periods(
    table: Table, column: str | None, date_format: str | None
) -> tuple[NDArray[np.intp], list[Period]]:
    """Each row's index into the run of periods that the table spans, and that run."""
    if column is None:
        codes, found = np.zeros(len(table), np.int32), [_only_period(table)]
    else:
        codes, found = labelled_periods(table, column) or dated_periods(table, column, date_format)
    try:
        span = periods.spanning(found)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    _doubt_spacing(table, sorted(set(found)))
    if span[0].months is None:
        unit = period_unit(column or "")
        table.notes.append(NUMBERED_PERIODS.format(periods.describe_length(unit or 12)))
        table.cautions.extend([] if unit else doubt_numbered_periods(None, len(span), None))
    if gaps := sorted(set(span) - set(found)):
        table.notes.append(f"Periods with no rows are kept as gaps: {listing(gaps)}.")
    place = {period: at for at, period in enumerate(span)}
    return np.array([place[period] for period in found])[codes], span


def _doubt_spacing(table: Table, found: list[Period]) -> None:
    """Yearly tables labelled 2001-12, 2002-12 would pass for months, with gaps between them."""
    first, length = found[0], found[0].months or 1
    step = math.gcd(*(period.position - first.position for period in found))
    usual = first.months is not None and step in (3, 6, 12) and (length == 1 or step == 12)
    if step <= length or not (usual or len(found) > 2):
        return
    if first.months is None:
        doubt, label = f"are all a multiple of {step} apart", "1, 2, 3"
    else:
        doubt = (
            f"each last {periods.describe_length(length)}, but lie "
            f"{periods.describe_length(step)} apart"
        )
        label = str(replace(first, months=step))
    message = (
        f"periods {listing(found, 3)} {doubt}. If the counts cover the time between, label the "
        f"periods like {label}; if not, add a row of zeros for one of the gaps"
    )
    if usual:
        raise InputError(f"{table.source}: the {message}")
    table.cautions.append(f"The {message}.")


def labelled_periods(table: Table, column: str) -> tuple[NDArray[np.int32], list[Period]] | None:
    """Each row's index into the distinct periods; None if the column holds dates instead."""
    codes, labels = table.labels(column)
    table.refuse(codes < 0, column, "")
    if periods.recognise(labels[0]) is None:
        return None
    wrong = [at for at, label in enumerate(labels) if periods.recognise(label) is None]
    table.refuse(np.isin(codes, wrong), column, f"is not a period like '{labels[0]}'")
    try:
        return codes, periods.parse_all(labels)
    except InputError as error:
        raise InputError(f"{table.source}: column '{column}': {error}") from None


def dated_periods(
    table: Table, column: str, date_format: str | None
) -> tuple[NDArray[np.int32], list[Period]]:
    """Dates a regular step apart: the first of a month opens a period, any other day closes one."""
    days = table.dates(column, date_format)
    table.refuse(np.isnat(days), column, "is not a period")
    if months_of(date_format) == 1:
        days = days.astype("datetime64[M]").astype("datetime64[D]")
    distinct, codes = np.unique(days, return_inverse=True)
    dates: list[date] = distinct.tolist()
    if has_word(column, "start|begin|bop|from|cohort_date") and not has_word(column, "end"):
        # A cohort that forms at a month's end is followed from the next day on.
        dates = [
            Period.containing(day, 1).end + timedelta(1) if day.day > 25 else day for day in dates
        ]
    months = periods.spacing_in_months(dates)
    if months is None:
        raise InputError(
            f"{table.source}: the dates in '{column}' do not show how long a period is; "
            "label the periods 2001, 2001H1, 2001Q1 or 2001-01"
        )
    opening = all(day.day == 1 for day in dates)
    table.notes.append(
        f"Each date in '{column}' is taken to lie in the {'first' if opening else 'last'} month "
        f"of a period of {periods.describe_length(months)}."
    )
    ends = [Period.containing(day, 1).position + (months - 1) * opening for day in dates]
    return codes.astype(np.int32), [Period(end, months) for end in ends]


def is_cerep(table: Table) -> bool:
    """Whether a table was exported from ESMA's central repository, by its title or its corner."""
    return bool(_CEREP_PERIOD.search(table.title) or table.find(["bop/eop"]))


def _only_period(table: Table) -> Period:
    """The period in the title of a CEREP export; any other table without periods is number 1."""
    found = _CEREP_PERIOD.search(table.title)
    if not found:
        return Period(1, None)
    try:
        first, last = (datetime.strptime(day, "%d %b %Y").date() for day in found.groups())
    except ValueError:
        raise InputError(f"{table.source}: cannot read the dates in '{found[0]}'") from None
    table.notes.append(f"Source: ESMA's CEREP. {found.string[: found.end()]}.")
    before = Period.ending(first - timedelta(1), 1)
    return Period.ending(last, max(Period.ending(last, 1).position - before.position, 1))
