"""What a column's heading says: its words, and the unit that they name."""

import re
import unicodedata
from typing import Literal

type TimeUnit = Literal["days", "months", "years"]

_TIME_UNITS: dict[TimeUnit, str] = {
    "days": "days?|dpd|tage?n?|jours?|dias?",
    "months": "months?|mths?|mos|mnths?|mia|monate?n?|mois|mes(es)?",
    "years": "years?|yrs?|jahre?n?|ans|anos",
}


def words(heading: object) -> str:
    """A heading in plain lower case, with `_` between its words: `ValidTo` is `valid_to`."""
    text = unicodedata.normalize("NFKD", str(heading)).replace("%", " pct ")
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    return "_".join(re.findall(r"[^\W_]+", text.casefold()))


def has_word(heading: object, pattern: str) -> bool:
    """Whether whole words of a heading match a regular expression, such as `valid_to|expiry`."""
    return bool(re.search(rf"(?:^|_)(?:{pattern})(?:_|$)", words(heading)))


def time_unit(heading: object) -> TimeUnit | None:
    """The unit of time that a heading names, if it names just one."""
    named = [unit for unit, pattern in _TIME_UNITS.items() if has_word(heading, pattern)]
    return named[0] if len(named) == 1 else None


def period_unit(heading: object) -> int | None:
    """The months in the period that a heading counts in, as `quarter` or `months_on_book` do."""
    if has_word(heading, "quarters?|qtrs?|quartal"):
        return 3
    if has_word(heading, "half(_?year)?|semester"):
        return 6
    return (
        1 if has_word(heading, "mob") else {"months": 1, "years": 12}.get(time_unit(heading) or "")
    )


def says_percent(heading: object) -> bool:
    """Whether a heading says that its numbers are percentages."""
    return has_word(heading, "percent(age)?|per_cent") or bool(
        re.search(r"(^|_)pct_|(pct|percent)$", words(heading))
    )
