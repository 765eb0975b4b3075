"""Reading tables of scenarios."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import NDArray

from migrato.data.options import Source
from migrato.data.readers.series_columns import (
    TIME_NAMES,
    Column,
    compare_times,
    one_row_a_time,
    series_columns,
    with_named_index,
)
from migrato.data.readers.sources import listed_names, read_table
from migrato.data.readers.split_times import joined_time
from migrato.data.readers.table import Table, name_key
from migrato.data.readers.units import has_word
from migrato.data.series import Series
from migrato.errors import InputError, MigratoWarning, listing, name_rows

_TIME = (*TIME_NAMES, "step", "horizon")
_NAME = ("scenario", "scenario_name", "scenario_id", "szenario", "name", "case")
_WEIGHT = ("weight", "scenario_weight", "probability", "prob", "scenario_probability", "weights")
_BASELINE = r"base(line|case)?\d*|basis\w*|central|ttc|unconditional|neutral|none|no_stress"
_STRESSED = r"adverse|severe\w*|(?<!no_)stress\w*|down\w*|up(side|turn)|shock\w*|minus|plus"
_LATENT = "cycle|factor"


class Paths(NamedTuple):
    name: str
    weight: float | None
    series: tuple[Series, ...]
    origin: str


def read_paths(
    source: Source, columns: Mapping[str, str], date_format: str | None = None, **file_options: Any
) -> list[Paths]:
    """The scenarios of one table. One whose series are all empty is a baseline.

    `columns` gives the table's column for a series, where it has one of that name.
    """
    if isinstance(source, pd.DataFrame) and source.index.name is None:
        timed = read_table(source).find(_TIME) or isinstance(source.index, pd.RangeIndex)
        source = source if timed else with_named_index(source)
    table = read_table(source, (*_TIME, *_NAME, *_WEIGHT, "variable"), **file_options)
    table = one_row_a_time(table, _TIME, _WEIGHT)
    time, name, weight = table.require("period", *_TIME), table.find(_NAME), table.find(_WEIGHT)
    table, time = joined_time(table, time)
    compare_times(table, time, date_format)
    table = table if name is None else _named_throughout(table, name)
    headings = table.value_columns(besides=[time, name, weight])
    there = series_columns(table, time, headings, list(columns.values()), within=name)
    # In a table with one row a value, the series to ignore are no columns.
    listed = listed_names(file_options.get("ignore_columns"), (column.name for column in there))
    ignored = set(map(name_key, listed))
    there = [column for column in there if name_key(column.name) not in ignored]
    if all(np.isnan(column.table.numbers(column.heading)).all() for column in there):
        raise InputError(f"{table.source}: a scenario needs a series with values beside {time}")
    if weight is None:
        table.refuse(table.cells[time].is_null().to_numpy(), time, "")
    parts = {Path(table.source).stem: table} if name is None else _by_scenario(table, name, time)
    for label, part in parts.items():
        table.cautions.extend(_lost_values(label, [_in_rows(c, part) for c in there], there, time))
    for caution in table.cautions:
        warnings.warn(f"{table.source}: {caution}", MigratoWarning, stacklevel=2)

    found = []
    for label, part in parts.items():
        given = [column for column in there if _held(_in_rows(column, part)).any()]
        series = _renamed([_read(column, part, time, date_format) for column in given], columns)
        origin = f"{table.source}, {name_rows(np.unique(part.rows))}"
        found.append(Paths(label, _weight(part, weight), tuple(series), origin))
    return found


def _held(column: Column) -> NDArray[np.bool_]:
    return ~np.isnan(column.table.numbers(column.heading))


def _read(column: Column, part: Table, time: str, date_format: str | None) -> Series:
    """One scenario's series, with what the rest of the file tells of its unit."""
    own = _in_rows(column, part)
    series, table = own.read(time, date_format, sparse=True), own.table
    texts = [
        text for cells in table.cells for text in cells.drop_nulls().unique(maintain_order=True)
    ]
    largest = np.nanmax(np.abs(column.table.numbers(column.heading)))
    return replace(
        series,
        captions=(
            table.title,
            *table.footnotes,
            *(text for text in texts if re.search("[a-zA-Z]", text)),
        ),
        plus_signs=bool(table.cells[own.heading].str.starts_with("+").any()),
        outsized=float(largest / (series.values.abs().max() or np.inf)),
    )


def _lost_values(label: str, own: list[Column], whole: list[Column], time: str) -> list[str]:
    """Cautions for cells that may be empty by mishap, as a workbook's failed formulas are."""
    cause = "A formula that failed, or was saved without its value, reads as an empty cell."
    failed = [
        row
        for column in own
        for row, cell in zip(column.table.rows, column.table.cells[column.heading], strict=True)
        if cell and cell.startswith("#")
    ]
    if not any(_held(column).any() for column in own):
        if has_word(label, _BASELINE) and not has_word(label, _STRESSED) and not failed:
            return []
        return [
            f"'{label}' has no values, so it is run as a baseline, with no stress at all. {cause} "
            "Fill in its values; or, if a baseline is meant, leave them empty and call it baseline."
        ]
    if failed:
        return [
            f"'{label}' has #N/A in {name_rows(np.unique(failed))}, so the model draws those "
            "values itself. Fill them in; or, if that is meant, empty the cells."
        ]
    # A gap before a series' last value has a caution of its own, once the fit is known.
    short = [
        f"{column.name} from {column.table.cells[time][int(np.flatnonzero(np.r_[True, held])[-1])]}"
        for column, full in zip(own, whole, strict=True)
        if len(held := _held(column))
        and not held[-1]
        and not has_word(column.name, _LATENT)
        and _given_elsewhere(full, time, column.table.cells[time][-1])
    ]
    return [
        f"'{label}' has no value for {listing(short, 4)}, unlike another scenario, so the model "
        f"draws it. {cause} Fill it in; or, if that is meant, give the scenario a file of its own."
    ] * (bool(short) and not has_word(label, _BASELINE))


def _given_elsewhere(column: Column, time: str, when: str | None) -> bool:
    return when is not None and when in column.table.cells[time].filter(_held(column))


def _named_throughout(table: Table, name: str) -> Table:
    """A name may stand on just the first row of its block, as merged cells leave it."""
    cells = table.cells[name]
    if not (empty := cells.is_null().to_numpy()).any():
        return table
    filled = cells.forward_fill()
    blocks = pl.DataFrame({"name": filled, "row": table.rows, "named": ~empty}).unique()
    sizes = blocks.group_by("name").agg(pl.len(), pl.col("named").sum())
    if not ((sizes["named"] == 1) & (sizes["len"] > 1)).all():
        table.fail(empty, f"{name} is empty; write the scenario's name on each of its rows")
    table.notes.append(f"A row with no {name} belongs to the one named above it.")
    return replace(table, cells=table.cells.with_columns(filled))


def _by_scenario(table: Table, name: str, time: str) -> dict[str, Table]:
    """A slip in a name would cut one scenario in two, each with a part of the stress."""
    codes, labels = table.labels(name, 100, "scenarios")
    times = [set(table.cells[time].filter(codes == at).drop_nulls()) for at in range(len(labels))]
    for later, label in enumerate(labels):
        apart = [
            at
            for at in range(later)
            if (codes == at).any() and times[at] and times[later] and not times[at] & times[later]
        ]
        if same := [at for at in apart if labels[at].lower().split() == label.lower().split()]:
            table.notes.append(f"'{label}' is read as the scenario '{labels[same[0]]}'.")
            codes = np.where(codes == later, same[0], codes)
            times[same[0]] |= times[later]
        elif apart:
            table.cautions.append(
                f"'{labels[apart[0]]}' and '{label}' share no period, and are read as two "
                "scenarios. If they are one, give their rows the same name."
            )
    return {labels[at]: table.filter(codes == at) for at in np.unique(codes)}


def _in_rows(column: Column, part: Table) -> Column:
    return column._replace(table=column.table.filter(np.isin(column.table.rows, part.rows)))


def _renamed(found: list[Series], columns: Mapping[str, str]) -> list[Series]:
    """A column that is named for a series takes the place of any that has the series' own name."""
    picked = []
    for name, column in columns.items():
        for series in found:
            if name_key(series.name) == name_key(column):
                notes = (*series.notes, f"Column '{series.name}' gives {name}, as asked.")
                picked.append(replace(series, name=name, picked=True, notes=notes))
    taken = {name_key(text) for series in picked for text in (series.name, series.values.name)}
    return picked + [series for series in found if name_key(series.name) not in taken]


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
