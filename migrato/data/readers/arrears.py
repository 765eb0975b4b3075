"""Whether a column of arrears counts days or months."""

from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from migrato.data.clock import MONTH, YEAR, Ticks
from migrato.data.options import ReadOptions
from migrato.data.readers.history_times import Times
from migrato.data.readers.table import Table, name_key
from migrato.data.readers.units import has_word
from migrato.data.readers.vocabulary import ARREARS, arrears_unit


def with_arrears_scale(column: str, options: ReadOptions) -> ReadOptions:
    """A heading such as `dpd` or `months_in_arrears` names the scale, unless the user does."""
    named = has_word(column, ARREARS) and arrears_unit(column) is not None
    named &= not (options.default or options.merge or options.map)
    if not options.scale and (named or name_key(column) in ("dpd", "dayspastdue")):
        return replace(options, scale=("delinquency",))
    return options


def with_arrears_unit(
    table: Table,
    column: str,
    obligor: NDArray[np.int32],
    times: Times,
    options: ReadOptions,
) -> ReadOptions:
    """Settle the unit of bare numbers by the heading, or by how fast they grow.

    Arrears in months rise by at most one a month, and those in days by about thirty. Where neither
    shows, the unit stays open, and the scale asks for it if no number reaches 30.
    """
    if not options.in_arrears or options.arrears_unit:
        return options
    numbers = table.cells[column].cast(pl.Float64, strict=False).to_numpy()
    if not np.nanmax(numbers, initial=0) > 0:
        return options
    month = MONTH if times.dated else YEAR // (times.unit_months or 1)
    rises, slow = _rises(numbers, obligor, times.start, month)
    grows_as_months = rises > 0 and slow >= 0.9 * rises
    said = arrears_unit(column)
    if said is not None:
        if rises >= (1 if said == "months" else 5) and grows_as_months != (said == "months"):
            other = "months" if grows_as_months else "days"
            table.cautions.append(
                f"'{column}' is read as {said}, but its numbers grow as {other} in arrears do. "
                f"Settle it with --arrears-unit {other} or --arrears-unit {said}."
            )
        return replace(options, arrears_unit=said)
    if grows_as_months and (rises >= 5 or np.nanmax(numbers) < 30):
        table.cautions.append(
            f"'{column}' is read as months in arrears, since it rises by no more than one a month; "
            "3 or more is default. Settle it with --arrears-unit months or --arrears-unit days."
        )
        return replace(options, arrears_unit="months")
    if np.nanmax(numbers) >= 30:
        table.notes.append(f"'{column}' reaches {np.nanmax(numbers):g}, and is read as days.")
    return options


def _rises(
    numbers: NDArray[np.float64], obligor: NDArray[np.int32], time: Ticks, month: int
) -> tuple[int, int]:
    """How often an obligor's arrears rise, and how often by no more than the months between."""
    known = np.flatnonzero(~np.isnan(numbers) & (obligor >= 0) & (time >= 0))
    known = known[obligor[known] < 100_000]
    order = known[np.lexsort((time[known], obligor[known]))]
    growth, months = np.diff(numbers[order]), np.diff(time[order]) / month
    rising = (np.diff(obligor[order]) == 0) & (growth > 0) & (months > 0.5)
    return int(rising.sum()), int((growth <= np.round(months))[rising].sum())
