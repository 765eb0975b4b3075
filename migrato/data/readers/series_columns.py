"""Which columns of a table of covariates or scenarios hold series, and which only label rows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl

from migrato.arrays import Floats
from migrato.data import periods
from migrato.data.readers.columns import SYNONYMS, date_columns
from migrato.data.readers.reshaping import unpivoted
from migrato.data.readers.series import series_of
from migrato.data.readers.table import MISSING, Table, name_key
from migrato.data.readers.units import has_word, words
from migrato.data.readers.unused import Suspect, review_unused, varies
from migrato.data.series import Series
from migrato.errors import InputError, flag, listing

TIME_NAMES = (*SYNONYMS["date"], "time_period")

_MOST_PARTS = 500
_TIME_WORDS = "date|period|year|quarter|month"
_FAR_MONTHS = 60
_PUBLICATION = r"release\w*|publi\w+|vintage|realtime|update\w*|revis\w+|base|start|end"
_SERIES_NAMES = "series|variable|indicator|mnemonic|measure|subject"
_LABELS = (
    f"{_SERIES_NAMES}|scenario|szenario|case|country|land|region|geo|area|location|iso\\d?|"
    "vintage|release|edition|version|realtime|units?|currency|frequency|freq|sector|status|type"
)
_REMARKS = "(remark|comment|note|footnote|description|source)s?"
_VALUES = ("value", "values", "obsvalue", "wert")
_STARTS_AS_NUMBER = r"^[\s(<>~$€£¥+−–-]*[.,]?\d"
_DATE = r"^(\d{4}-\d\d|\d\d?[/.-]\w{1,3}[/.-]\d{2,4}$|\d{4}\W?[QHM]\d)"

_SUSPECTS = (
    Suspect(
        meaning="tell several scenarios, countries, vintages or units apart",
        advice=lambda cells: (
            f"keep only the rows of one of {listing(cells.drop_nulls().unique().sort(), 4)}"
        ),
        heading=_LABELS,
        matters=varies,
    ),
    Suspect(
        meaning="be a series, or say what the series are",
        advice=lambda _: "write its values as numbers, or keep only the rows of one kind",
        content=lambda cells: not has_word(cells.name, _LABELS),
    ),
)
_UNTIMED = Suspect(
    meaning="hold the values of a period",
    advice=lambda _: "head it with just that period, as 2025 or 2025Q1",
    content=lambda _: True,
)


class Column(NamedTuple):
    """Where a series lies: a column, or those of its rows that share a label."""

    name: str
    table: Table
    heading: str
    stacked_by: tuple[str, ...] = ()
    """The columns that tell it from other versions of the same series, as of other countries."""

    def read(self, time: str, date_format: str | None, sparse: bool = False) -> Series:
        series = series_of(self.table, time, self.heading, date_format, sparse)
        return replace(series, name=self.name, values=series.values.rename(self.name))


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with no column of times has them in its index, or else across the top."""
    if frame.index.nlevels > 1:
        return frame
    across = any(periods.names_a_time(str(name)) for name in frame.columns)
    if not across or any(periods.names_a_time(str(label)) for label in frame.index[:1]):
        return frame.rename_axis("period")
    return (
        frame if frame.index.name or frame.index.dtype.kind == "i" else frame.rename_axis("series")
    )


def one_row_a_time(table: Table, times: Sequence[str], kept: Sequence[str] = ()) -> Table:
    """A table with its periods across the top, as one with a `period` column. Others stay as is.

    `times` are the names of a column of times, and `kept` those of numbers that are no series.
    """
    first = table.cells[:, 0].drop_nulls()
    if table.find(times) or (len(first) and periods.names_a_time(first[0])):
        return table
    # The World Bank writes `2015 [YR2015]`, and `..` for no value.
    plain = {name: re.sub(r" \[YR\d{4}\]$", "", name) for name in table.columns}
    wide = replace(table, cells=table.cells.rename(plain))
    across = {
        name: time
        for name, time in date_columns(wide).items()
        if words(name.removesuffix(time)) in ("", "y", "yr", "year", "x")
    }
    others = [name for name in wide.columns if name not in across]
    if not (across and others):
        return table
    labels = [name for name in others if _is_label(wide.cells[name])]
    numbers = [name for name in others if name not in labels and name != wide.find(kept)]
    review_unused(wide, set(wide.columns) - set(numbers), [_UNTIMED])
    rest = [name for name in others if name not in numbers]
    value = "the value" if "value" in rest else "value"
    wide = replace(wide, cells=wide.cells.with_columns(pl.col(list(across)).replace("..", None)))
    cells = (long := unpivoted(wide, rest, across, "period", value)).cells
    table.notes.append("The periods run across the top, so each row is a series.")

    naming = [name for name in labels if has_word(name, _SERIES_NAMES)]
    naming += [name for name in labels if not has_word(name, _LABELS) and not _is_aside(name)]
    if naming:
        names = cells[naming[0]].drop_nulls().unique().str.replace_all(",", "")
        if len(names) == 1 and names[0] not in cells.columns:
            cells = cells.rename({value: names[0]}).drop(naming[0])
        elif not has_word(naming[0], _SERIES_NAMES):
            cells = cells.rename({naming[0]: "variable"})
    return replace(long, cells=cells)


def compare_times(table: Table, time: str, date_format: str | None) -> None:
    """Add a caution for each other column of times that puts rows in other periods than `time`."""
    for other in table.columns:
        named = _is_time(other) or has_word(other, _TIME_WORDS)
        if other == time or not named or has_word(other, _PUBLICATION):
            continue
        mine, theirs = _spans(table, time, date_format), _spans(table, other, date_format)
        apart = (mine[:, 1] < theirs[:, 0]) | (theirs[:, 1] < mine[:, 0])
        # A series such as `claims_4_month_avg` may hold what pass for years, but far from these.
        near = not (abs(mine - theirs) > _FAR_MONTHS).any() and varies(table.cells[other])
        if apart.any() and near:
            at = int(apart.argmax())
            table.cautions.append(
                f"'{time}' and '{other}' disagree, as in row {table.rows[at]}: "
                f"{table.cells[time][at]} and {table.cells[other][at]}. The values are dated by "
                f"'{time}'. If they belong to '{other}', as when '{time}' tells when they were "
                f"released, give {flag('--ignore-columns', time)}; if not, give "
                f"{flag('--ignore-columns', other)}."
            )


def _spans(table: Table, column: str, date_format: str | None) -> Floats:
    """The first and last month of each row's time; NaN where it has none."""
    codes, texts = table.labels(column)
    found = [periods.recognise(text) for text in texts]
    if any(found):
        spans = [
            (p.position - p.months + 1, p.position) if p and p.months else (np.nan, np.nan)
            for p in found
        ]
        return np.array([*spans, (np.nan, np.nan)], float)[codes]
    try:
        codes, days = replace(table, notes=[], cautions=[]).distinct_dates(column, date_format)
    except InputError:
        return np.full((len(table), 2), np.nan)
    months = [periods.Period.containing(day, 1).position for day in days]
    return np.array([*months, np.nan])[codes, None].repeat(2, axis=1)


def series_columns(
    table: Table,
    time: str,
    headings: Sequence[str],
    wanted: Sequence[str] = (),
    within: str | None = None,
) -> list[Column]:
    """The series among `headings`. The table gets a note or a caution for each other column.

    Where dates repeat under a label, each label's rows are a series of their own: `gdp US`, or
    just the label in a table of `variable,value`. Dates may repeat across the values of `within`.
    A column that is `wanted` is a series, whatever it looks like.
    """
    asked = set(map(name_key, wanted))
    others = [h for h in headings if name_key(h) not in asked and _is_label(table.cells[h])]
    # In SDMX, as from Eurostat and the ECB, all else describes the observation, numbers included.
    observed = table.find(["obs_value"]) if name_key(time) == "timeperiod" else None
    if observed:
        others = [h for h in headings if h != observed and name_key(h) not in asked]
    valued = [heading for heading in headings if heading not in others]
    if not valued and others and not has_word(others[-1], f"{_LABELS}|{_REMARKS}"):
        table.numbers(others[-1])  # Says which cell is no number.
    labels = [heading for heading in others if not _is_aside(heading)]
    if observed:
        labels = [h for h in labels if not has_word(h, "obs|observation|conf|confidentiality")]
    keys = _stacking(table, [time, *filter(None, [within])], labels)
    long = len(valued) == 1 and name_key(valued[0]) in _VALUES
    if long and not keys:
        keys = [label for label in labels if has_word(label, _SERIES_NAMES)][:1]
    doubted = [h for h in labels if h not in keys and not _dates_releases(table.cells[h])]
    if keys or observed:
        doubted = [label for label in doubted if not _follows(table, label, keys)]
    harmless = review_unused(table, set(table.columns) - set(doubted), _SUSPECTS)
    if unused := [h for h in others if h in harmless or h not in (*doubted, *keys)]:
        table.notes.append(f"Columns that hold no series: {listing(unused, 20)}.")
    if not keys:
        return [Column(heading, table, heading) for heading in valued]

    joined = pl.concat_str(pl.col(keys).fill_null("blank"), separator=" ").alias(keys[0])
    codes, parts = table.encode(table.cells.select(joined).to_series(), _MOST_PARTS)
    versions = tuple(key for key in keys if not (long and has_word(key, _SERIES_NAMES)))
    return [
        Column(part if long else f"{heading} {part}", table.filter(codes == at), heading, versions)
        for heading in valued
        for at, part in enumerate(parts.str.replace_all(",", ""))
    ]


def _is_aside(heading: str) -> bool:
    """A remark, or the time told a second way."""
    return _is_time(heading) or bool(re.fullmatch(_REMARKS, words(heading)))


def _is_time(heading: str) -> bool:
    return name_key(heading) in map(name_key, TIME_NAMES)


def _dates_releases(cells: pl.Series) -> bool:
    """The day on which each value came out, which is no sign of several vintages."""
    named = has_word(cells.name, r"(release|publi)\w*_date")
    return named and bool(cells.is_unique().all())


def _follows(table: Table, label: str, keys: list[str]) -> bool:
    """Whether a label is the same throughout each series, as a country's code or a unit is."""
    kinds = table.cells.select(keys).n_unique() if keys else 1
    return table.cells.select(*keys, label).n_unique() == kinds


def _is_label(cells: pl.Series) -> bool:
    """One bad cell among numbers does not make a label of a series; it is refused when read."""
    named = re.fullmatch(f"({_LABELS})(_(name|code|id|no|number|date|year))?", words(cells.name))
    if named or _is_aside(cells.name):
        return True
    held = cells.drop_nulls()
    held = held.filter(~held.str.to_lowercase().is_in(MISSING))
    numbers = held.str.contains(_STARTS_AS_NUMBER) & ~held.str.contains(_DATE)
    return len(held) > 0 and not numbers.any()


def _stacking(table: Table, times: list[str], labels: list[str]) -> list[str]:
    """The fewest labels under which no time repeats; none if no time does, or if they all fail."""

    def repeats(keys: list[str]) -> bool:
        return bool(table.cells.select(*times, *keys).is_duplicated().any())

    if not repeats([]) or repeats(labels):
        return []
    keys = sorted(labels, key=lambda name: not has_word(name, _SERIES_NAMES))
    for label in keys[::-1]:
        if not repeats(fewer := [key for key in keys if key != label]):
            keys = fewer
    return keys
