"""Reading a table of how many obligors hold each rating at each date."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from migrato.data import agencies, periods
from migrato.data.counts import MAX_STATES
from migrato.data.options import Source, as_list
from migrato.data.readers import axes
from migrato.data.readers.sources import read_table
from migrato.data.readers.split_times import joined_time
from migrato.data.readers.table import Table, name_key
from migrato.data.totals import Totals
from migrato.errors import InputError, listing

_TIME = ("period", "year", "date")
_EXITS = ("defaults", "defaulted", "withdrawals")
_REMARKS = ("remark", "remarks", "comment", "comments", "note", "notes", "source")
_UNCLEAR = ("d", "sd", "default", "nr", "wr", "withdrawn", "total", "all", "sum")


def read_totals(
    source: Source,
    scale: str | Sequence[str] | None = None,
    *,
    date_format: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: str | int | None = None,
    ignore_columns: str | Sequence[str] | None = None,
) -> Totals:
    """Read `period` and a column for each rating, or the long table `period,rating,count`.

    Beside the ratings there may be `defaults` and `withdrawals` during the period, or `defaulted`,
    the number so far. Unless `scale` lists the ratings, an agency's grades take their own order,
    and any others run best to worst as in the file.
    """
    layout = {"decimal": decimal, "separator": separator, "encoding": encoding, "sheet": sheet}
    table = read_table(
        source, (*_TIME, "rating", "count"), header=header, ignore_columns=ignore_columns, **layout
    )
    scale = None if scale is None else as_list(scale)
    frame = _by_period(table, date_format)
    exits = {key: name for name in frame if (key := name_key(name)) in _EXITS}
    ratings = _ratings(table.source, [name for name in frame if name not in exits.values()], scale)
    if {"defaults", "defaulted"} <= exits.keys():
        raise InputError(f"{table.source}: give defaults or defaulted, not both")
    for name in frame:
        needed = frame[name].iloc[int(name_key(name) in ("defaults", "withdrawals")) :]
        if needed.isna().any():
            missing = listing(needed.index[needed.isna()])
            raise InputError(f"{table.source}: {name} has no count for {missing}")
    left = pd.DataFrame(
        {
            key.replace("defaulted", "defaults"): (
                frame[exits[key]].diff() if key == "defaulted" else frame[exits[key]]
            )
            for key in _EXITS
            if key in exits
        },
        frame.index,
    ).iloc[1:]
    notes = (*table.notes, f"Ratings, best first: {listing(ratings, MAX_STATES)}.")
    totals = Totals(frame[ratings], left, table.source, notes, tuple(table.cautions))
    _check_flows(totals)
    return totals


def _counts(table: Table, column: str) -> np.ndarray:
    values = table.numbers(column, whole=True)
    table.refuse((values < 0) | (values % 1 > 0), column, "is not a whole number of zero or more")
    return values


def _by_period(table: Table, date_format: str | None) -> pd.DataFrame:
    table, time = joined_time(table, table.require(*_TIME))
    codes, parsed = axes.labelled_periods(table, time) or axes.dated_periods(
        table, time, date_format
    )
    when = [str(parsed[code]) for code in codes]
    if rating := table.find(["rating", "grade"]):
        states, names = table.labels(rating, MAX_STATES + len(_EXITS), "ratings")
        table.refuse(states < 0, rating, "")
        index = pd.MultiIndex.from_arrays([when, np.array(names)[states]])
        table.refuse(index.duplicated(), rating, "is given twice for its period")
        count = table.require("count", "obligors")
        frame = pd.Series(_counts(table, count), index).unstack()[names]
        unused = [name for name in table.columns if name not in (time, rating, count)]
    else:
        table.refuse(pd.Index(when).duplicated(), time, "is given twice")
        unused = [name for name in table.columns if name_key(name) in _REMARKS]
        names = table.value_columns(besides=[time, *unused])
        frame = pd.DataFrame({name: _counts(table, name) for name in names}, when)
    if unused:
        table.notes.append(f"Columns not used: {listing(unused)}.")
    every = [str(period) for period in periods.spanning(parsed)]
    if gaps := [label for label in every if label not in frame.index]:
        raise InputError(f"{table.source}: totals are missing for {listing(gaps)}")
    return frame.loc[every]


def _ratings(source: str, found: list[str], scale: Sequence[str] | None) -> list[str]:
    if scale is not None and sorted(scale) != sorted(found):
        raise InputError(f"{source}: the scale must list each of {listing(found, 99)} once")
    if scale is None and (unclear := [name for name in found if name_key(name) in _UNCLEAR]):
        raise InputError(
            f"{source}: {unclear[0]} may be no rating; name it defaults or withdrawals (during the "
            "period) or defaulted (so far), remove it, or list it in --scale"
        )
    if not 2 <= len(found) <= MAX_STATES:
        raise InputError(f"{source}: totals need 2 to {MAX_STATES} ratings, not {len(found)}")
    if scale is None and found == sorted(found) and all(map(str.isdecimal, found)):
        return sorted(found, key=int)  # Numbers that were sorted as text.
    ranks = [agencies.rank(name) for name in found]
    if scale is None and None not in ranks and len(set(ranks)) == len(found):
        return [name for _, name in sorted(zip(ranks, found, strict=True))]
    return list(scale or found)


def _check_flows(totals: Totals) -> None:
    before, gone = totals.obligors.sum(axis=1).to_numpy()[:-1], totals.exits.sum(axis=1)
    faults = {
        "the number defaulted falls": (totals.exits < 0).any(axis=1),
        "more obligors leave than there were": gone > before,
        "the ratings lose more obligors than the columns defaults and withdrawals account for": (
            totals.entrants < 0
        ),
    }
    for cause, wrong in faults.items():
        if wrong.any():
            raise InputError(f"{totals.source}: in {listing(wrong.index[wrong])}, {cause}")
