"""Scenario tables: reading them, and lining their series up with a forecast's periods."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from migrato.data import periods
from migrato.data.columns import SYNONYMS
from migrato.data.covariates import Series, aligned_series, series_of
from migrato.data.lengths import LONGEST_YEARS
from migrato.data.periods import Period
from migrato.data.sources import Source, read_table
from migrato.data.split_times import joined_time
from migrato.data.table import Table, name_rows
from migrato.errors import InputError, MigratoWarning

_TIME = (*SYNONYMS["date"], "step", "horizon")
_NAME = ("scenario", "scenario_name", "name", "case")
_WEIGHT = ("weight", "scenario_weight", "probability", "prob")
_NO_SERIES = re.compile(r"column 1|Unnamed: \d+|(remark|comment|note|description|source)s?", re.I)


class Paths(NamedTuple):
    name: str
    weight: float | None
    series: tuple[Series, ...]
    origin: str


def read_paths(source: Source, date_format: str | None = None, **file_options: Any) -> list[Paths]:
    """The scenarios of one table. One whose series are all empty is a baseline."""
    if isinstance(source, pd.DataFrame) and source.index.name is None:
        timed = read_table(source).find(_TIME) or isinstance(source.index, pd.RangeIndex)
        source = source if timed else source.rename_axis("period")
    table = read_table(source, (*_TIME, *_NAME, *_WEIGHT), **file_options)
    time, name, weight = table.require("period", *_TIME), table.find(_NAME), table.find(_WEIGHT)
    table, time = joined_time(table, time)
    columns = [column for column in table.columns if column not in (time, name, weight)]
    columns = [column for column in columns if not _NO_SERIES.fullmatch(column)]
    if not any(table.cells[column].is_not_null().any() for column in columns):
        raise InputError(f"{table.source}: a scenario needs a series with values beside {time}")
    for caution in table.cautions:
        warnings.warn(f"{table.source}: {caution}", MigratoWarning, stacklevel=2)

    codes, names = np.zeros(len(table), np.int32), [Path(table.source).stem]
    if name is not None:
        codes, names = table.labels(name, 100, "scenarios")
        table.refuse(codes < 0, name, "")
    found = []
    for code, label in enumerate(names):
        part = table.filter(codes == code)
        given = [column for column in columns if not np.isnan(part.numbers(column)).all()]
        series = series_of(part, time, given, date_format) if given else []
        origin = f"{table.source}, {name_rows(part.rows)}"
        found.append(Paths(label, _weight(part, weight), tuple(series), origin))
    return found


def _weight(table: Table, column: str | None) -> float | None:
    if column is None:
        return None
    weights = table.numbers(column)
    given = weights[~np.isnan(weights)]
    if not len(given):
        table.fail(np.isnan(weights), f"{column} is empty")
    if (given != given[0]).any():
        table.fail(~np.isnan(weights), f"one scenario has several values of {column}")
    return float(given[0])


class SeriesRecipe(NamedTuple):
    """What was done to a series on its way into a fit. A scenario's values get the same."""

    aggregate: str = "mean"
    lag: int = 0
    centre: float = 0.0
    spread: float = 1.0


def line_up(
    series: Series, now: Period, made: SeriesRecipe, ahead: bool
) -> tuple[pd.Series, list[str]]:
    """A value or NaN for each period after `now`, up to the last one given; and any remarks."""
    remarks, values = [], series.values
    counted = not series.dated and (
        now.months is not None or (values.index[0] == 1 and values.index[-1] <= now.position)
    )
    if ahead or counted:
        if not 1 <= values.index[0] <= values.index[-1] <= periods.MAX_PERIODS:
            raise InputError(
                f"{series.source}: periods ahead count from 1, which is {now.shifted(1)}"
            )
        remarks += [f"period 1 is taken to be {now.shifted(1)}"] * (not ahead)
        steps = [now.shifted(step) for step in values.index]
        index = [p.position if p.months is None else pd.Timestamp(p.end) for p in steps]
        series = replace(series, values=values.set_axis(index), months=now.months)
    elif series.dated and len(values) == 1 and series.months is None:
        series = replace(series, months=now.months)

    first, last = series.values.index[0], series.values.index[-1]
    if series.dated:
        reach = -((now.position - Period.containing(last, 1).position - 1) // (now.months or 1))
    else:
        reach = last - now.position
    if reach > (LONGEST_YEARS * 12 // now.months + 1 if now.months else periods.MAX_PERIODS):
        raise InputError(f"{series.source}: {series.name} runs too far past {now}")
    labels = periods.following(now, max(reach + made.lag, 1))
    lined = aligned_series([series], labels, made.aggregate, made.lag)[series.name]
    if lined.isna().all():
        raise InputError(
            f"{series.source}: {series.name} covers no whole period after {now}, where the "
            "forecast starts; --as-of starts it earlier"
        )
    lined = lined.loc[: lined.last_valid_index()]
    start = now.shifted(-made.lag)
    end = start.shifted(len(lined))
    if (first.date() <= start.end) if series.dated else (first <= start.position):
        remarks.append(f"values of {series.name} up to {start} are not used")
    if series.dated and last.date() > end.end:
        remarks.append(f"values of {series.name} after {end} fill no whole period and are not used")
    return lined, remarks
