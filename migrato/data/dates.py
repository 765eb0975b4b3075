"""Dates in any usual spelling, with one format for a whole column."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from functools import cache, partial

TIME_OF_DAY = (
    r"(?i)(?:T|,? +|(\d{4}):)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AP]M)? ?"
    r"(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$"
)
"""Its one group is the year that SAS joins to the time with a colon."""

# English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_EXCEL_EPOCH = date(1899, 12, 30)
_FIRST_YEAR = 1800
_CENTURY_PIVOT = 69

type _Reader = Callable[[str], date]


class DateError(ValueError):
    """`text` is the date at fault, and the message says what is wrong with it."""

    def __init__(self, text: str, cause: str) -> None:
        super().__init__(f"'{text}' {cause}")
        self.text = text


@cache
def month_number(name: str) -> int | None:
    """The month that a name or its first three or more letters stand for."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(plain) >= 3 and any(full.startswith(plain) for full in names.split())
    ]
    return months[0] if len(months) == 1 else None


def parse_dates(texts: Sequence[str], form: str | None = None) -> list[date]:
    """Read dates that share one format. `form` is `dmy`, `mdy`, `ymd` or a `strptime` pattern."""
    attempts = {name: _read_all(reader, texts) for name, reader in _readers(form).items()}
    fitting = {name: days for name, days in attempts.items() if len(days) == len(texts)}
    if not fitting:
        reached = max(map(len, attempts.values()))
        like = f"in the format of '{texts[0]}'" if reached else "in a known format"
        raise DateError(
            texts[reached], f"is not a date {f'in the format {form}' if form else like}"
        )
    if len(fitting) > 1 and _year_first_is_unusual(texts[0]):
        fitting.pop("ymd", None)
    for text, *readings in zip(texts, *fitting.values(), strict=True):
        if len(set(readings)) > 1:
            raise DateError(
                text,
                f"is ambiguous: day and month cannot be told apart "
                f"({' or '.join(map(str, sorted(set(readings))))}); "
                f"give --date-format {' or '.join(fitting)}",
            )
    return next(iter(fitting.values()))


def _year_first_is_unusual(text: str) -> bool:
    """Nobody who writes `15.03.21` or `15-Mar-21` means the year 2015."""
    return bool(re.search(r"[^\W\d]|\.", text))


def _readers(form: str | None) -> dict[str, _Reader]:
    orders: dict[str, _Reader] = {
        order: partial(_in_order, order) for order in ("dmy", "mdy", "ymd")
    }
    if form is None:
        return {**orders, "excel": _from_serial}
    if form in orders:
        return {form: orders[form]}
    return {form: lambda text: datetime.strptime(text, form).date()}


def _read_all(reader: _Reader, texts: Sequence[str]) -> list[date]:
    """The dates up to the first text that `reader` cannot read."""
    days = []
    for text in texts:
        try:
            days.append(reader(text))
        except (ValueError, OverflowError, re.error):
            break
    return days


def _in_order(order: str, text: str) -> date:
    if compact := re.fullmatch(r"(\d{8})(\.0+)?", text):
        cut = (4, 6) if order == "ymd" else (2, 4)
        parts = [compact[1][: cut[0]], compact[1][cut[0] : cut[1]], compact[1][cut[1] :]]
    else:
        parts = re.findall(r"\d+|[^\W\d]+", _ORDINAL.sub("", _WEEKDAY.sub("", text)))
    year, month, day = (dict(zip(order, parts, strict=True))[part] for part in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(text)
    century = 0 if len(year) == 4 else 1900 if int(year) >= _CENTURY_PIVOT else 2000
    if century + int(year) < _FIRST_YEAR:
        raise ValueError(text)
    return date(century + int(year), month_number(month) or int(month), int(day))


def _from_serial(text: str) -> date:
    """Excel counts days. Five digits cover 1927 to 2173, and are never a year."""
    found = re.fullmatch(r"([1-9]\d{4})([.,]\d+)?", text)
    if not found:
        raise ValueError(text)
    return _EXCEL_EPOCH + timedelta(int(found[1]))
