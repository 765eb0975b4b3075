"""Period labels: `2001`, `2001H1`, `2001Q1`, `2001-01`, whole numbers, or `first..last` days."""

import calendar
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Self

from migrato.data.dates import TIME_OF_DAY, full_year, is_date, month_number
from migrato.errors import InputError, listing

MAX_PERIODS = 2400
MONTH_END = 31

_YEAR = r"(?P<year>(?:1[89]|2\d)\d\d)"
_SHORT_YEAR = r"'?(?P<year>\d\d)"
_STATUS = r"(?: ?[AEFP]| ?\([AEFP]\))?"
"""Actual, estimate, forecast or projection, as in `2025F`."""
_SPELLINGS = [
    (re.compile(pattern, re.IGNORECASE), months)
    for pattern, months in [
        (rf"(?:[FC]Y ?)?{_YEAR}{_STATUS}", 12),
        (rf"{_YEAR}[-/ ]?[HS](?P<part>[12])", 6),
        (rf"[HS](?P<part>[12])[-/ ]?{_YEAR}", 6),
        (rf"{_YEAR}[-/ :]?Q(?P<part>[1-4]){_STATUS}", 3),
        (rf"Q(?P<part>[1-4])[-/ ]?{_YEAR}", 3),
        (rf"(?P<part>[1-4])Q[-/ ]?{_YEAR}", 3),
        (rf"{_YEAR}(?:[-/]|[- ]?M)(?P<part>0?[1-9]|1[0-2])", 1),
        (rf"{_YEAR}(?P<part>0[1-9]|1[0-2])", 1),
        (rf"(?P<part>0?[1-9]|1[0-2])[-/.]{_YEAR}", 1),
        (rf"(?P<name>[^\W\d]{{3,}})\.?[-/ ]?{_YEAR}", 1),
        (rf"{_YEAR}[-/ ]?(?P<name>[^\W\d]{{3,}})", 1),
        (rf"(?P<name>[^\W\d]{{3,}})\.?[-/ ]?{_SHORT_YEAR}", 1),
        (rf"Q(?P<part>[1-4])[-/ ']{_SHORT_YEAR}", 3),
        (rf"(?P<part>[1-4])Q[-/ ]?{_SHORT_YEAR}", 3),
        (rf"[FC]Y ?{_SHORT_YEAR}", 12),
    ]
]


@dataclass(frozen=True, order=True)
class Period:
    """A whole number of months, or a numbered period that has no dates."""

    position: int
    """The last month, counted from January of year 0; or the number of an undated period."""
    months: int | None
    day: int = MONTH_END
    """The day of the month on which the period ends."""

    @classmethod
    def ending(cls, last: date, months: int) -> Self:
        at_month_end = (last + timedelta(1)).day == 1
        return cls(12 * last.year + last.month - 1, months, MONTH_END if at_month_end else last.day)

    @classmethod
    def containing(cls, day: date, months: int) -> Self:
        """The calendar year, quarter or other such period that holds `day`."""
        return cls((12 * day.year + day.month - 1) // months * months + months - 1, months)

    @property
    def end(self) -> date:
        year, month = divmod(self.position, 12)
        return date(year, month + 1, min(self.day, calendar.monthrange(year, month + 1)[1]))

    @property
    def start(self) -> date:
        """The day before the first: a period is (start, end]."""
        return self.shifted(-1).end

    @property
    def span(self) -> str:
        return f"{self.start + timedelta(1)}..{self.end}"

    def shifted(self, periods: int) -> Self:
        return replace(self, position=self.position + periods * (self.months or 1))

    def __str__(self) -> str:
        if self.months is None:
            return str(self.position)
        year, month = self.position // 12, self.position % 12 + 1
        if self.day != MONTH_END or month % self.months:
            return self.span
        suffixes = {12: "", 6: f"H{month // 6}", 3: f"Q{month // 3}", 1: f"-{month:02}"}
        return f"{year}{suffixes[self.months]}" if self.months in suffixes else self.span


def recognise(label: object) -> Period | None:
    """The period that `label` names, or None."""
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", str(label).strip())
    for pattern, months in _SPELLINGS:
        if found := pattern.fullmatch(text):
            parts = found.groupdict()
            part = month_number(parts["name"]) if "name" in parts else int(parts.get("part", 1))
            if part:
                return Period(12 * full_year(parts["year"]) + part * months - 1, months)
    if re.fullmatch(r"-?\d{1,4}", text):
        return Period(int(text), None)
    return _from_span(text)


def names_a_time(text: str) -> bool:
    """Whether a text is a dated period, or a date that is written out."""
    period = recognise(text)
    return bool(period.months) if period else names_a_day(text)


def names_a_day(text: str) -> bool:
    """Whether a text is a date that is written out, with or without a time of day."""
    return is_date(re.sub(TIME_OF_DAY, r"\1", text))


def _from_span(text: str) -> Period | None:
    try:
        first, last = map(date.fromisoformat, text.split(".."))
        before, after = Period.ending(first - timedelta(1), 1), Period.ending(last, 1)
    except (ValueError, OverflowError):
        return None
    period = Period(after.position, after.position - before.position, min(before.day, after.day))
    return period if after > before and period.months and period.span == text else None


def parse(label: object) -> Period:
    period = recognise(label)
    if period is None:
        raise InputError(
            f"'{label}' is not a period; write 2001, 2001H1, 2001Q1, 2001-01 or a whole number"
        )
    return period


def parse_all(labels: Iterable[object]) -> list[Period]:
    """Parse labels that must all be of one kind."""
    texts = [str(label) for label in labels]
    periods = [parse(text) for text in texts]
    undated = [period.position for period in periods if period.months is None]
    if undated and max(undated) >= 1799 and all(text.isdigit() for text in texts):
        return [Period(int(text), None) for text in texts]  # A count that runs on past 1800.
    examples = {period.months: text for period, text in zip(periods, texts, strict=True)}
    if len(examples) > 1:
        raise InputError(f"periods of different lengths are mixed: {listing(examples.values())}")
    day = min((period.day for period in periods), default=MONTH_END)
    return [replace(period, day=day) for period in periods]


def period_years(labels: object) -> float | None:
    """The length in years of a period, or of several alike. None for numbered periods."""
    several = labels if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]
    months = parse_all(several)[0].months
    return None if months is None else months / 12


def consecutive(first: object, count: int) -> tuple[str, ...]:
    """`count` labels, starting with `first`."""
    period = parse(first)
    return tuple(str(period.shifted(step)) for step in range(count))


def following(last: object, count: int) -> tuple[str, ...]:
    """The `count` labels that come after `last`."""
    return consecutive(last, count + 1)[1:]


def between(labels: Sequence[str], first: object, last: object, source: str) -> slice:
    """Where the periods from `first` to `last` lie among `labels`. None leaves an end open."""

    def position(period: object) -> int:
        label = str(period).strip()
        label = label if label in labels else str(recognise(label) or label)
        if label not in labels:
            extent = f"runs from {labels[0]} to {labels[-1]}" if labels else "has no whole period"
            raise InputError(f"{source}: there is no period {label}; the data {extent}")
        return labels.index(label)

    start = 0 if first is None else position(first)
    stop = len(labels) if last is None else position(last) + 1
    if start >= stop:
        raise InputError(f"{source}: the first period, {first}, is after the last, {last}")
    return slice(start, stop)


def length_in_months(length: str) -> int:
    """Read a period's length, such as `1Y`, `6M` or `1Q`."""
    found = re.fullmatch(r"([1-9]\d?)?([YHQM])", str(length).strip().upper())
    if not found:
        raise InputError(f"'{length}' is not a length of time; write 1Y, 6M, 3M, 1M or the like")
    return int(found[1] or 1) * {"Y": 12, "H": 6, "Q": 3, "M": 1}[found[2]]


def describe_length(months: int) -> str:
    count, unit = (months, "month") if months % 12 else (months // 12, "year")
    return f"{count} {unit}{'s' * (count != 1)}"


def spanning(periods: Sequence[Period]) -> list[Period]:
    """Every period from the earliest to the latest, gaps included."""
    first, last = min(periods), max(periods)
    step = math.gcd(first.months or 1, *(period.position - first.position for period in periods))
    positions = range(first.position, last.position + 1, step)
    if len(positions) > MAX_PERIODS:
        raise InputError(
            f"{first} to {last} is {len(positions):,} periods, and the limit is {MAX_PERIODS:,}"
        )
    return [replace(first, position=position) for position in positions]


def overlap(periods: Sequence[Period]) -> bool:
    """Whether any of these ordered periods begins before the one before it ends."""
    return any(later < earlier.shifted(1) for earlier, later in pairwise(periods))


def spacing_in_months(days: Iterable[date]) -> int | None:
    """The step of dates that are whole months apart; None for one date or several in a month."""
    months = sorted(12 * day.year + day.month for day in set(days))
    steps = [later - earlier for earlier, later in pairwise(months)]
    return math.gcd(*steps) if steps and all(steps) else None
