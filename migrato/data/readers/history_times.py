"""When the rows of rating histories start and end, and when observation does."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from migrato.data import clock, periods
from migrato.data.clock import MONTH, YEAR, Ticks
from migrato.data.dates import TIME_OF_DAY, DateError, is_day_number, months_of, parse_dates
from migrato.data.lengths import in_years
from migrato.data.options import ReadOptions
from migrato.data.readers.table import Table
from migrato.data.readers.units import has_word, period_unit
from migrato.errors import InputError, name_rows

NO_TIME = -1
_NO_DATE = (
    r"(?i)^(open|current|present|ongoing|active|e|\?|\(null\)|\\N|2958465|99991231)$"
    r"|\b(9999|0001|1753)\b"
)
"""What databases and people write where there is no date yet."""
_FIRST = 1901
"""The empty dates of SQL Server and Excel lie before this year."""
_FAR = 2099


@dataclass(frozen=True, eq=False)
class Times:
    """For each row of a table, in the ticks of `migrato.data.clock`, or NO_TIME."""

    start: Ticks
    stop: Ticks | None
    """The end dates, where there is such a column."""
    default: Ticks | None
    dated: bool
    """If not, times are plain numbers, and one unit is one period."""
    unit_months: int | None
    """How long one such unit lasts, if the heading says; or the periods that dates name."""


def read_times(table: Table, roles: dict[str, str], options: ReadOptions) -> Times:
    """The columns of dates are read as one if they can be, so that one shows another's format."""
    column, dated = roles["date"], not _are_numbers(table.cells[roles["date"]], options)
    first = next(iter(table.cells[column].drop_nulls().head(1)), "")
    if dated:
        labelled = periods.recognise(first)
        unit = months_of(options.date_format) or (labelled.months if labelled else None)
    else:
        unit = _unit_of_numbers(table, column)
    blank = _NO_DATE + r"|^[0\-/.]+$" * dated
    others = {
        role: (cells := table.cells[roles[role]]).set(
            cells.str.contains(blank).fill_null(False), None
        )
        for role in ("end_date", "default_date")
        if role in roles
    }

    def read(
        *parts: pl.Series, starts: int = len(table), form: str | None = options.date_format
    ) -> Ticks:
        """[part, row]: only the first `starts` cells date a rating."""
        cells = pl.concat([part.alias(parts[0].name) for part in parts]).to_frame()
        stacked = replace(table, cells=cells, rows=np.tile(table.rows, len(parts)))
        ticks = _dates(stacked, starts, form) if dated else _numbers(stacked, column)
        return ticks.reshape(len(parts), -1)

    found = None
    if others and not is_day_number(first):  # A far end date would mislead about the epoch.
        with suppress(InputError):
            found = list(read(table.cells[column], *others.values()))
    if found is None:
        found = [read(table.cells[column])[0]]
        form = options.date_format or ("excel" if is_day_number(first) else None)
        for role, cells in others.items():
            try:
                found.append(read(cells, starts=0, form=form)[0])
            except InputError as error:
                unused = f"--{role.replace('_', '-')}-column none"
                raise InputError(f"{error}; to leave that column unused, give {unused}") from None
    later = {
        role: np.where(dated & (ticks < _FIRST * YEAR), NO_TIME, ticks)
        for role, ticks in zip(others, found[1:], strict=True)
    }
    if dated and "end_date" in later:
        # Oracle prints the year 9999 as 99.
        ends, turn = later["end_date"], clock.to_ticks([date(1999, 12, 31)])[0]
        if ((ends == turn) & (found[0] > turn)).any():
            later["end_date"] = np.where(ends == turn, NO_TIME, ends)
            table.notes.append(f"In {roles['end_date']}, the last day of 99 is read as no end.")
    if dated:
        _doubt_first_date(table, found[0])
    return Times(found[0], later.get("end_date"), later.get("default_date"), dated, unit)


def _are_numbers(cells: pl.Series, options: ReadOptions) -> bool:
    opening = cells.head(1000).drop_nulls()
    return (
        options.date_format is None
        and opening.str.contains(r"^-?\d{1,4}([.,]\d+)?$").all()
        and not all(getattr(periods.recognise(text), "months", None) for text in opening)
        and opening.str.contains(r"^\d{1,3}([.,]|$)").any()
    )


def _days_in_unit(heading: str) -> int:
    """1 or 7 if numbered times count days or weeks, and otherwise 0."""
    short = has_word(heading, "days?") or 7 * has_word(heading, "weeks?")
    return 0 if period_unit(heading) else short


def _unit_of_numbers(table: Table, heading: str) -> int | None:
    if _days_in_unit(heading):
        table.notes.append(f"The times in '{heading}' were turned into years of 365.25 days.")
        return 12
    table.notes.append(f"The times in '{heading}' are numbers: one unit is one period.")
    return period_unit(heading)


def _numbers(table: Table, heading: str) -> Ticks:
    [column] = table.columns
    numbers = table.numbers(column)
    table.refuse((numbers < 0) | (numbers > 9999), column, "is not a time from 0 to 9999")
    numbers *= _days_in_unit(heading) / 365.25 or 1
    return np.nan_to_num(np.round(numbers * YEAR), nan=NO_TIME).astype(np.int64)


def _dates(table: Table, starts: int, form: str | None) -> Ticks:
    [column] = table.columns
    codes, days = table.distinct_dates(column, form)
    future = np.isin(codes, np.flatnonzero(np.array(days) > date.today()))
    future[starts:] = False
    if future.any() and not re.search(r"\d{4}", table.cells[column][int(future.argmax())]):
        table.refuse(future, column, "would lie in the future; write years with four digits")
    return np.append(clock.to_ticks(days), NO_TIME)[codes]


def end_of_observation(
    table: Table, times: Times, whole: Table, roles: dict[str, str], options: ReadOptions
) -> int:
    """`table` was picked from `whole`: a quiet agency was still observed until the extract."""
    if options.end is not None:
        return _given_end(options, times.dated)
    if len(whole) > len(table):
        try:
            table, times = whole, read_times(replace(whole, notes=[], cautions=[]), roles, options)
        except InputError:
            table.notes.append("The other rows' dates cannot be read, so they do not set the end.")
    starts = clock.distinct(times.start[times.start != NO_TIME])
    _doubt_last_dates(table, times.start, starts)
    last = int(starts[-1])
    if times.stop is None:
        return last
    now = max(int(clock.to_ticks([date.today()])[0]), last) if times.dated else _FAR * YEAR
    ends = times.stop[times.stop < _FAR * YEAR]
    if (ends > now).any() or ends.max(initial=0) <= last:
        return last  # Ends that are set in advance say nothing of how long anybody was watched.
    usual = np.diff(starts).max().clip(MONTH, YEAR) if len(starts) > 1 else np.inf
    if times.dated and ends.max() - last >= usual:
        latest, quiet = clock.to_days(int(ends.max())), clock.to_days(last)
        table.cautions.append(
            f"Observation runs to the last end date, {latest}, though no rating starts after "
            f"{quiet}. If end dates are set in advance, give --end {quiet}; if not, --end {latest}."
        )
    return int(ends.max())


def span_in_ticks(length: object, dated: bool, option: str) -> int:
    """The length of time that an option gives."""
    text = str(length)
    if not dated and text[-1:].isalpha():
        raise InputError(f"the times are numbers, so {option} must be one, not '{text}'")
    return round(in_years(text, option) * YEAR)


def _given_end(options: ReadOptions, dated: bool) -> int:
    text = re.sub(TIME_OF_DAY, "", str(options.end).strip())
    if not dated:
        if not re.fullmatch(r"\d{1,4}(\.\d+)?", text):
            raise InputError(f"the times are numbers, so --end must be one, and not '{text}'")
        return round(float(text) * YEAR)
    if (period := periods.recognise(text)) and period.months:
        return int(clock.to_ticks([period.end])[0])
    form = None if re.match(r"\d{4}(?!\d\b)", text) else options.date_format
    try:
        return int(clock.to_ticks(parse_dates([text], form))[0])
    except DateError:
        raise InputError(f"--end '{text}' is not a clear date; write it as 2020-12-31") from None


def _doubt_first_date(table: Table, time: Ticks) -> None:
    """An empty date that was stored as a zero would add decades in which nobody moves."""
    known = time[time != NO_TIME]
    first = known.min(initial=_FAR * YEAR)
    day = clock.to_days(int(first)).item()
    if day.year < _FIRST or day in (date(1960, 1, 1), date(1970, 1, 1)):
        following = known.min(where=known > first, initial=_FAR * YEAR)
        if first + 10 * YEAR < following < _FAR * YEAR:
            table.cautions.append(
                f"{day} looks like an empty date, and adds years in which nobody moves: "
                f"{name_rows(table.rows[time == first])}. Correct it, or select the periods from "
                f"{clock.to_days(int(following)).item().year + 1} on with --first."
            )


def _doubt_last_dates(table: Table, time: Ticks, times: Ticks) -> None:
    """A mistyped year would carry every rating on, and dilute every rate with stayers."""
    gaps = np.diff(times)
    for gap in np.flatnonzero(gaps > 3 * YEAR):
        late = time > times[gap]
        if late.mean() <= 0.05 and gaps[gap] > 3 * np.median(gaps):
            table.cautions.append(
                f"Nothing happens for {gaps[gap] / YEAR:,.0f} years before "
                f"{name_rows(table.rows[late])}, and every rating is carried on until then. "
                "If the date is a mistake, give --end."
            )
            return
