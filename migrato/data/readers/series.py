"""Reading one economic series from a column of a table."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from migrato.data import periods
from migrato.data.periods import Period
from migrato.data.readers import axes
from migrato.data.readers.table import Table
from migrato.data.readers.units import period_unit
from migrato.data.series import Series
from migrato.errors import InputError

_CALENDAR_STEPS = (3, 6, 12)


def series_of(
    table: Table, time: str, column: str, date_format: str | None, sparse: bool = False
) -> Series:
    """One column of a table, by its column `time`.

    In a `sparse` table, such as a scenario, an empty cell is a value left open, and no sign that
    the series is coarser than the rows.
    """
    index, months, labelled = _times(table, time, date_format)
    table.refuse_mixed_percentages(column)
    values = pd.Series(table.numbers(column), index, name=column)
    held = values.notna().to_numpy()
    if not held.any():
        raise InputError(f"{table.source}: column '{column}' has no values")
    table.filter(held).refuse(index[held].duplicated(keep=False), time, "is given more than once")
    series = Series(
        column,
        table.source,
        values[held].sort_index(),
        months,
        tuple(table.notes),
        tuple(f"{table.source}: {text}" for text in table.cautions),
        labelled,
        percent_signs=bool(table.percent_signs(column).any()),
    )
    if not series.dated:
        return replace(series, numbered_months=period_unit(time))
    return _as_calendar_periods(series if sparse and months else _at_its_own_step(series))


def _times(table: Table, column: str, date_format: str | None) -> tuple[pd.Index, int | None, bool]:
    if labelled := axes.labelled_periods(table, column):
        codes, found = labelled
        if found[0].months is None:
            return pd.Index([period.position for period in found])[codes], None, True
        return pd.DatetimeIndex([period.end for period in found])[codes], found[0].months, True
    days = table.dates(column, date_format)
    table.refuse(np.isnat(days), column, "is not a date")
    months = periods.spacing_in_months(days.tolist())
    return pd.DatetimeIndex(days), months, False


def _at_its_own_step(series: Series) -> Series:
    """A series may be coarser than its table: quarterly in monthly rows, or yearly in quarterly."""
    days = series.values.index
    step = periods.spacing_in_months(days.date)
    if step is None or step == series.months:
        return series
    if series.months is None:
        step = math.gcd(step, 12)
    elif step not in _CALENDAR_STEPS or step not in np.diff(12 * days.year + days.month):
        return series
    note = f"{series.name} has one value every {periods.describe_length(step)}."
    found = replace(series, months=step, labelled=False, notes=(*series.notes, note))
    if not series.labelled:
        return found
    # A value in the row of a month or quarter is that of the calendar period around it.
    return _dated_by_ends(found, step)


def _as_calendar_periods(series: Series) -> Series:
    """Quarters and years are often dated by their first day."""
    days, step = series.values.index, series.months
    if series.labelled or step not in _CALENDAR_STEPS:
        return series
    opening = (days.day == 1).all() and not ((days.month - 1) % step).any()
    return _dated_by_ends(series, step) if opening else series


def _dated_by_ends(series: Series, months: int) -> Series:
    ends = pd.DatetimeIndex([Period.containing(day, months).end for day in series.values.index])
    return replace(series, values=series.values.set_axis(ends), labelled=True)
