"""A table of text cells that remembers where each row came from."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import dropwhile
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import NDArray

from migrato.data import periods
from migrato.data.dates import TIME_OF_DAY, DateError, is_day_number, parse_dates
from migrato.data.readers.units import says_percent
from migrato.errors import InputError, listing, name_rows

MISSING = ("n/a", "na", "#n/a", "#n/a n/a", "nan", "nat", "null", "none", "<na>", "-", "--", ".")
"""Spellings of an empty cell, in lower case."""

YES = ("1", "1.0", "1,0", "y", "yes", "t", "true", "j", "ja", "wahr", "oui", "vrai", "si")
NO = ("0", "0.0", "0,0", "n", "no", "f", "false", "nein", "falsch", "non", "faux")
"""Spellings of a flag, in lower case."""

_MAX_DATES = 200_000
_UNNAMED = re.compile(r"column \d+|Unnamed: [\d.]+")
# Midnight east of Greenwich, as a time of the day before: in UTC, or late and in no zone at all.
_EVE = (
    r"(?i)[T ](?:(?:1[013-9]|2[0-3]):(?:00|15|30)(?::00(?:\.0+)?)? ?(?:Z|UTC|GMT|\+00(?::?00)?)"
    r"|2[1-3]:00(?::00(?:\.0+)?)?)$"
)
_GROUP_MARKS = {".": ",", ",": "."}


def name_key(name: object) -> str:
    """A name without case, accents, spaces or punctuation, for matching."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", str(name)).casefold())


@dataclass(frozen=True, eq=False)
class Table:
    """Trimmed text cells, null where empty. Every refusal names the file and the rows."""

    cells: pl.DataFrame
    rows: NDArray[np.integer[Any]]
    """Each row's number as a spreadsheet shows it; for frames and Parquet, counted from 1."""
    source: str
    title: str = ""
    """The text above the header."""
    separator: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    """What reading had to assume or skip. Parsing a column may add to it."""
    cautions: list[str] = field(default_factory=list)
    has_header: bool = True
    """If not, the columns are called `column 1` and so on."""
    ignored: tuple[str, ...] = ()
    """The columns that were left out as the user asked."""
    orders: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The categories of each column that came as an ordered type."""
    footnotes: tuple[str, ...] = ()
    """The remarks among and below the rows."""

    @property
    def columns(self) -> list[str]:
        return self.cells.columns

    def __len__(self) -> int:
        return self.cells.height

    def find(self, names: Iterable[str]) -> str | None:
        """The column with the first of these names that the table has, however it is spelled."""
        for name in names:
            if name in self.columns:
                return name
            key = name_key(name)
            if key and (found := [column for column in self.columns if name_key(column) == key]):
                return found[0]
        return None

    def locate(self, name: str) -> str | None:
        """The column that a user named, or numbered in a table with no header."""
        return self.find([name, *[f"column {name}"] * (not self.has_header)])

    def require(self, *names: str) -> str:
        """As `find`, but a missing column is an error."""
        column = self.find(names) or self.locate(names[0])
        if column is None and names[0].isdigit():
            raise InputError(
                f"{self.source}: there is no column '{names[0]}'; columns go by their numbers "
                f"only with --header none, and the names are {listing(self.columns, 20)}"
                if self.has_header
                else f"{self.source}: there is no column {names[0]}"
            )
        if column is None:
            raise InputError(
                f"{self.source}: there is no column '{names[0]}'; "
                f"the columns are {listing(self.columns, 20)}"
            )
        return column

    def value_columns(self, besides: Collection[str | None]) -> list[str]:
        """The other columns. Of those with no name, a leading index and empty ones are skipped."""
        if not self.has_header:
            raise InputError(
                f"{self.source}: has no header; add a first row that names the columns"
            )
        names = [
            name for name in dropwhile(_UNNAMED.fullmatch, self.columns) if name not in besides
        ]
        for name in filter(_UNNAMED.fullmatch, names):
            if (held := self.cells[name].is_not_null().to_numpy()).any():
                self.fail(held, f"{name} holds values but has no heading; name it or remove it")
        return [name for name in names if not _UNNAMED.fullmatch(name)]

    def filter(self, keep: NDArray[np.bool_]) -> Self:
        return replace(self, cells=self.cells.filter(keep), rows=self.rows[keep])

    def fail(self, wrong: NDArray[np.bool_], cause: str) -> NoReturn:
        raise InputError(f"{self.source}: {name_rows(self.rows[wrong])}: {cause}")

    def refuse(self, wrong: NDArray[np.bool_], column: str, cause: str) -> None:
        """If any row is `wrong`, raise an error that quotes the first such cell of `column`."""
        if wrong.any():
            cell = self.cells[column][int(wrong.argmax())]
            self.fail(wrong, f"{column} is empty" if cell is None else f"{column} '{cell}' {cause}")

    def labels(
        self, column: str, most: int | None = None, what: str = "values"
    ) -> tuple[NDArray[np.int32], list[str]]:
        """Each row's index into the distinct texts, which come in file order; -1 where empty."""
        codes, distinct = self.encode(self.cells[column], most, what)
        return codes, distinct.to_list()

    def encode(
        self, cells: pl.Series, most: int | None = None, what: str = "values"
    ) -> tuple[NDArray[np.int32], pl.Series]:
        """As `labels`, for a column with too many distinct texts to want them in a list."""
        codes, distinct = _factorised(cells)
        if most is not None and len(distinct) > most:
            raise InputError(
                f"{self.source}: column '{cells.name}' has {len(distinct):,} different {what} "
                f"({', '.join(distinct[:3])}, ...), and the limit is {most:,}; "
                "is it the right column?"
            )
        return codes, distinct

    def dates(self, column: str, form: str | None = None) -> NDArray[np.datetime64]:
        """Days, NaT where empty. A period such as `2001Q1` stands for its last day."""
        codes, days = self.distinct_dates(column, form)
        return np.array([*days, None], "datetime64[D]")[codes]

    def distinct_dates(
        self, column: str, form: str | None = None
    ) -> tuple[NDArray[np.int32], list[date]]:
        """Each row's index into the dates of the distinct texts; -1 where empty."""
        cells = self._filled(column)
        if form is None or "%H" not in form:
            cells = _without_time(cells)
        codes, distinct = self.encode(cells, _MAX_DATES, "dates")
        if not (texts := distinct.to_list()):
            return codes, []
        try:
            days = (None if form else _period_ends(texts)) or parse_dates(texts, form)
        except DateError as error:
            if form is None and error.text == texts[0] and periods.recognise(texts[0]):
                odd = [at for at, text in enumerate(texts) if periods.recognise(text) is None]
                self.refuse(np.isin(codes, odd), column, f"is not a period like '{texts[0]}'")
            self.fail(codes == texts.index(error.text), f"{column} {error}")
        if form is None and is_day_number(texts[0]):
            note = f"'{column}' holds Excel's day numbers: {texts[0]} is {days[0]}."
            self.notes.extend({note} - {*self.notes})
        self._doubt_midnights(column, days)
        return codes, days

    def _doubt_midnights(self, column: str, days: list[date]) -> None:
        """Berlin's 1 January is 23:00 on 31 December in UTC, which lies in another period."""
        cells = self.cells[column].head(10_000).drop_nulls()
        eves = cells.filter(cells.str.contains(_EVE))
        if 2 * len(eves) <= len(cells):
            return
        if 2 * sum(periods.Period.ending(day, 1).day == periods.MONTH_END for day in days) > len(
            days
        ):
            caution = (
                f"'{column}' has times late on a month's last day, such as '{eves[0]}', and each "
                "counts for that day. If they are midnight on the 1st in local time, moved to UTC, "
                "they fall a period too early. Write the days that are meant, without times."
            )
            self.cautions.extend({caution} - {*self.cautions})

    def numbers(self, column: str, whole: bool = False) -> NDArray[np.float64]:
        """Numbers, NaN where empty; `5%` is 0.05. With `whole`, `1,730` is taken as a count."""
        text = _bare_numbers(self._filled(column))
        readings = {mark: _as_numbers(text, mark) for mark in self.decimal or ".,"}
        empty = text.is_null().to_numpy()
        unread = {mark: ~np.isfinite(values) & ~empty for mark, values in readings.items()}
        marks = [mark for mark in readings if not unread[mark].any()]
        if not marks:
            self.refuse(min(unread.values(), key=np.count_nonzero), column, "is not a number")
        if len(marks) == 2 and (differ := (readings["."] != readings[","]) & ~empty).any():
            marks = [self._settle_decimal(column, readings, differ, whole)]
        if not says_percent(column):
            self.refuse_mixed_percentages(column)
        return readings[marks[0]] / np.where(self.percent_signs(column), 100, 1)

    def flags(self, column: str) -> NDArray[np.bool_]:
        """Yes or no for each row. An empty cell is no."""
        text = self._filled(column).str.to_lowercase()
        unclear = ~text.is_in(YES + NO).fill_null(True).to_numpy()
        self.refuse(unclear, column, "is not a flag such as 1 or 0, or Y or N")
        return text.is_in(YES).fill_null(False).to_numpy()

    def percent_signs(self, column: str) -> NDArray[np.bool_]:
        """The cells that end in `%`."""
        return self.cells[column].str.ends_with("%").fill_null(False).to_numpy()

    def refuse_mixed_percentages(self, column: str) -> None:
        """Beside `6%`, `5.5` may be meant either way. Zero is the same in both."""
        if (signed := self.percent_signs(column)).any():
            nonzero = self.cells[column].str.contains("[1-9]").fill_null(False).to_numpy()
            example = self.cells[column][int(signed.argmax())]
            self.refuse(
                nonzero & ~signed, column, f"has no % sign, unlike '{example}'; write all alike"
            )

    def _settle_decimal(
        self, column: str, readings: dict[str, Any], differ: NDArray[np.bool_], whole: bool
    ) -> str:
        """Decide what `1,730` or `1.730` means where the column itself does not show it."""
        example = self.cells[column][int(differ.argmax())]
        point = "." in example and self.separator != ";"
        if point and not (whole and self.separator):
            return "."
        if whole and self.separator == "," and not point:
            return "."
        if len(shown := self._decimal_marks_shown()) == 1:
            return shown[0]
        counts = [mark for mark in readings if not (readings[mark][differ] % 1).any()]
        if point or not whole or len(counts) != 1:
            self.fail(
                differ,
                f"the mark in {column} '{example}' may set off decimals or thousands; "
                "give --decimal . or --decimal ,",
            )
        return counts[0]

    def _decimal_marks_shown(self) -> list[str]:
        """The marks that some cell uses in a way that thousands never are."""
        return [
            mark
            for mark in ".,"
            if any(
                cells.str.contains(rf"^-?(\d+[{mark}](\d\d?|\d{{4,}})|0[{mark}]\d+)%?$").any()
                for cells in self.cells.head(10_000)
            )
        ]

    def _filled(self, column: str) -> pl.Series:
        cell = pl.col(column)
        spelled = [text for text in MISSING for text in (text, text.upper(), text.title())]
        missing = cell.is_in([*spelled, "NaN", "NaT"])
        return self.cells.select(pl.when(~missing).then(cell)).to_series()


def _factorised(cells: pl.Series, seed: int = 0) -> tuple[NDArray[np.int32], pl.Series]:
    """By way of hashes, which is twice as fast for a million ids. A collision starts it again."""
    held = cells.drop_nulls()
    found = pd.factorize(held.hash(seed).to_numpy())[0].astype(np.int32)
    distinct = held.gather(np.flatnonzero(np.diff(np.maximum.accumulate(found), prepend=-1)))
    if not distinct.gather(found).equals(held):
        return _factorised(cells, seed + 1)
    codes = np.full(len(cells), -1, np.int32)
    codes[cells.is_not_null().to_numpy()] = found
    return codes, distinct


def _without_time(cells: pl.Series) -> pl.Series:
    timed = cells.str.contains(":", literal=True).any()
    return cells.str.replace(TIME_OF_DAY, "${1}") if timed else cells


def _period_ends(texts: list[str]) -> list[date]:
    """The periods' last days if every text is a dated period of one length, else nothing."""
    found = []
    for text in texts:
        period = periods.recognise(text)
        if period is None or period.months is None:
            return []
        found.append(period)
    return [period.end for period in found] if len({p.months for p in found}) == 1 else []


def _bare_numbers(cells: pl.Series) -> pl.Series:
    """Remove currency and percent signs, and spaces or apostrophes between thousands."""
    return (
        cells.str.replace("[−–]", "-")
        .str.replace_all(r"\s*%$|\s*[$€£¥]\s*", "")
        .str.replace(r"^\((.*)\)$", "-${1}")
        .str.replace_all(r"[\s'’](\d{3})\b", "${1}")
    )


def _as_numbers(text: pl.Series, decimal: str) -> NDArray[np.float64]:
    group = _GROUP_MARKS[decimal]
    pattern = rf"^[+-]?([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d*)([{decimal}]\d*)?([eE][+-]?\d+)?$"
    plain = text.str.replace_all(group, "", literal=True).str.replace(decimal, ".", literal=True)
    fits = text.str.contains(pattern).fill_null(False).to_numpy()
    return np.where(fits, plain.cast(pl.Float64, strict=False).to_numpy(), np.nan)
