"""Economic series, at any frequency, aligned to periods."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from migrato.data import datasets, periods
from migrato.data.counts import Counts
from migrato.data.options import as_list
from migrato.data.periods import Period
from migrato.data.readers.series_columns import (
    TIME_NAMES,
    Column,
    compare_times,
    one_row_a_time,
    series_columns,
    with_named_index,
)
from migrato.data.readers.sources import Source, read_table
from migrato.data.readers.split_times import joined_time
from migrato.data.readers.table import Table, name_key
from migrato.data.series import AGGREGATES, Series, aggregated
from migrato.errors import InputError, MigratoWarning, flag, listing

_PERIODS_A_SERIES = 5
_FEW_SERIES = 3


def read_series(
    sources: Sequence[Source],
    columns: str | Iterable[str] | None,
    date_format: str | None,
    layout: Mapping[str, Any],
) -> list[Series]:
    """Read tables of `period` or `date`, then one column per series. `columns` picks some."""
    tables = [_open(source, layout) for source in sources]
    wanted = None if columns is None else as_list(columns)
    if isinstance(columns, str) and any(table.find([columns]) for table in tables):
        wanted = (columns,)  # One heading, though it may hold a comma.
    if wanted is not None:
        wanted = tuple(_heading(name, tables) for name in wanted)
    found: list[Series] = []
    offered: list[str] = []
    matched: set[str] = set()
    for source, opened in zip(sources, tables, strict=True):
        picked = wanted is not None or not isinstance(source, str | os.PathLike)
        table, time = joined_time(opened, opened.find(TIME_NAMES) or opened.columns[0])
        compare_times(table, time, date_format)
        headings = [name for name in table.columns if name != time]
        headings = table.value_columns(besides=[time]) if wanted is None else headings
        there = series_columns(table, time, headings, wanted or ())
        chosen = _chosen(there, wanted)
        offered += [column.name for column in there]
        matched |= {name_key(column.name) for column in chosen}
        if left := [column.name for column in there if name_key(column.name) not in matched]:
            table.notes.append(f"Series of {table.source} not picked: {listing(left, 4)}.")
        for column in chosen:
            series = replace(column.read(time, date_format), picked=picked)
            found.append(_plainly_named(series, column, chosen))
    if absent := [name for name in wanted or () if name_key(name) not in matched]:
        raise InputError(f"there is no series {listing(absent)}; there are {listing(offered, 20)}")
    if repeated := {s.name for s in found if [t.name for t in found].count(s.name) > 1}:
        raise InputError(
            f"more than one series is called {listing(sorted(repeated))}; rename one in its file"
        )
    if not found:
        raise InputError("covariates need a period or date column, then one column per series")
    return found


def _heading(name: str, tables: Sequence[Table]) -> str:
    """In a table with no header, a series goes by its column's number."""
    return next(filter(None, (t.locate(name) for t in tables if not t.has_header)), name)


def _chosen(there: list[Column], wanted: Sequence[str] | None) -> list[Column]:
    """Of a series that a table holds in several versions, the user must say which is meant."""
    keys = set(map(name_key, wanted or ()))
    chosen = [column for column in there if wanted is None or name_key(column.name) in keys]
    unsettled = [
        column
        for column in there
        if column.stacked_by and (wanted is None or name_key(column.heading) in keys)
    ]
    if unsettled:
        first = unsettled[0]
        versions = [column.name for column in unsettled if column.heading == first.heading]
        others = [name for name in wanted or () if name_key(name) != name_key(first.heading)]
        raise InputError(
            f"{first.table.source}: its dates repeat, once for each {listing(first.stacked_by)}, "
            f"which makes the series {listing(versions)}; pick among them, as with "
            + flag("--covariate-columns", ",".join([first.name, *others]))
        )
    return chosen


def _plainly_named(series: Series, column: Column, chosen: list[Column]) -> Series:
    """The only version picked of a series goes by the series' own name, as scenarios will."""
    alone = [other.heading for other in chosen].count(column.heading) == 1
    if not (alone and column.name.startswith(f"{column.heading} ")):
        return series
    note = f"{column.heading} is {column.name}."
    values = series.values.rename(column.heading)
    return replace(series, name=column.heading, values=values, notes=(*series.notes, note))


def _open(source: Source, layout: Mapping[str, Any]) -> Table:
    if isinstance(source, str | os.PathLike) and source == datasets.GDP_GROWTH:
        table = read_table(datasets.gdp_growth())
        return replace(table, source=datasets.GDP_GROWTH, notes=[datasets.GDP_CREDIT])
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "covariate")
    if isinstance(source, pd.DataFrame) and not any(
        name_key(name) in map(name_key, TIME_NAMES) for name in [*source, *source.index.names]
    ):
        source = with_named_index(source)
    return one_row_a_time(read_table(source, TIME_NAMES, **layout), TIME_NAMES)


def aligned_series(
    found: list[Series], labels: Sequence[str], aggregate: str, lag: int
) -> pd.DataFrame:
    """One value for each period in `labels`; NaN where a series does not wholly cover it."""
    if aggregate not in AGGREGATES:
        raise InputError(f"a covariate is aggregated by {listing(AGGREGATES)}, not '{aggregate}'")
    if not 0 <= lag <= 120:
        raise InputError(f"a covariate's lag is 0 to 120 periods, not {lag}")
    wanted = [period.shifted(-lag) for period in periods.parse_all(labels)]
    table = {s.name: [aggregated(s.within(p), aggregate) for p in wanted] for s in found}
    for series in found:
        for caution in series.straddling(wanted):
            warnings.warn(f"{series.source}: {caution}", MigratoWarning, stacklevel=2)
    return pd.DataFrame(table, pd.Index([str(label) for label in labels], name="period"))


def _refuse_missing(found: list[Series], aligned: pd.DataFrame) -> None:
    for series in found:
        if missing := list(aligned.index[aligned[series.name].isna()]):
            raise InputError(
                f"{series.source}: {series.name} does not cover {listing(missing)}"
                + _advice(aligned)
            )


def _advice(aligned: pd.DataFrame) -> str:
    """The flags that select the longest run of periods that every series covers."""
    covered = np.r_[False, aligned.notna().all(axis=1), False]
    starts, stops = np.flatnonzero(np.diff(covered)).reshape(-1, 2).T
    if not len(starts):
        return "; no period has every covariate"
    longest = (stops - starts).argmax()
    first = f" --first {aligned.index[starts[longest]]}" * bool(starts[longest] > 0)
    last = f" --last {aligned.index[stops[longest] - 1]}" * bool(stops[longest] < len(aligned))
    return f"; select the periods it covers with{first}{last}"


def _too_many(found: list[Series], length: int) -> list[str]:
    """A published file holds many series, which a short sample cannot tell apart."""
    room = max(length // _PERIODS_A_SERIES, _FEW_SERIES)
    if len(found) <= room or all(series.picked for series in found):
        return []
    return [
        f"All {len(found)} series are used, as none was picked. {length} periods cannot tell so "
        "many effects apart: some may get the wrong sign, and make a severe scenario look mild. "
        f"Pick a few, as with {flag('--covariate-columns', found[0].name)}."
    ]


def _changed_units(found: list[Series], aligned: pd.DataFrame) -> list[str]:
    """A series spliced from percentages and fractions is about 100 times as large on one side."""
    cautions = []
    for series in found:
        sizes = aligned[series.name].abs()
        sizes = sizes[sizes > 0]
        for cut in range(2, len(sizes) - 1):
            small, large = sorted([sizes.iloc[:cut], sizes.iloc[cut:]], key=np.median)
            apart = small.max() < min(large.min(), 1) and 50 < large.median() / small.median() < 200
            step = sizes.iloc[cut - 1 : cut + 1]
            if apart and step.max() > 25 * step.min():
                cautions.append(
                    f"{series.source}: {series.name} is typically {sizes.iloc[:cut].median():.3g} "
                    f"in size before {sizes.index[cut]}, and {sizes.iloc[cut:].median():.3g} from "
                    "then on. If it changes between percent and fractions there, write all alike."
                )
                break
    return cautions


def attach_covariates(
    counts: Counts,
    found: list[Series],
    aggregate: str,
    lag: int,
    standardise: bool,
) -> Counts:
    """The work of `Counts.with_covariates`."""
    if repeated := [series.name for series in found if series.name in counts.covariate_names]:
        raise InputError(f"{counts.source}: already has the covariate {listing(repeated)}")
    aligned = aligned_series(found, counts.periods, aggregate, lag)
    _refuse_missing(found, aligned)
    cautions = list(dict.fromkeys(caution for series in found for caution in series.cautions))
    cautions += _too_many(found, len(counts.periods)) + _changed_units(found, aligned)
    run = periods.parse_all(counts.periods)
    cautions += [text for s in found for text in s.missing_codes(run[0].shifted(-lag), run[-1])]
    for caution in cautions:
        warnings.warn(caution, MigratoWarning, stacklevel=3)
    cautions += [caution for series in found for caution in series.straddling(run)]
    first = run[0]
    finer = [s for s in found if s.dated and s.months != first.months and not counts.overlapping]
    dated = _by_period(finer, periods.parse(counts.periods[-1]), lag) if finer else None
    notes = [note for series in found for note in series.notes]
    for series in found:
        how = f", the {aggregate} value in each period" * (series in finer)
        how += ", with 5% read as 0.05" * series.percent_signs
        notes.append(
            f"Covariate {series.name} from {series.source}{how}{f', lag {lag}' * (lag > 0)}."
        )
    centre, spread = pd.Series(0.0, aligned.columns), pd.Series(1.0, aligned.columns)
    if standardise:
        centre, spread = aligned.mean(), aligned.std(ddof=0)
        if constant := list(aligned.columns[aligned.nunique() == 1]):
            raise InputError(
                f"covariate {listing(constant)} is constant: it cannot be standardised"
            )
        aligned = (aligned - centre) / spread
        dated = None if dated is None else ((dated - centre) / spread)[dated.columns]
        notes += [f"Standardised {n}: less {centre[n]:.6g}, over {spread[n]:.6g}." for n in aligned]
    if dated is not None and counts.dated_covariates is not None:
        dated = pd.concat([counts.dated_covariates, dated], axis=1).sort_index(level="date")
    recipes = {
        series.name: {
            "aggregate": aggregate,
            "lag": int(lag),
            "centre": float(centre[series.name]),
            "spread": float(spread[series.name]),
            **({"percent_signs": True} if series.percent_signs else {}),
        }
        for series in found
    }
    if lag:
        labels = periods.following(counts.periods[-1], lag)
        spans = [run[-1].shifted(step) for step in range(1 - lag, 1)]
        for series in found:
            name = series.name
            ahead = pd.Series([aggregated(series.within(s), aggregate) for s in spans], labels)
            ahead = (ahead.dropna() - centre[name]) / spread[name]
            recipes[name]["by_period"] = aligned[name].to_dict() | ahead.to_dict()
    return replace(
        counts,
        covariate_recipes={**counts.covariate_recipes, **recipes},
        covariates=pd.concat([counts.covariates, aligned], axis=1),
        dated_covariates=counts.dated_covariates if dated is None else dated,
        notes=(*counts.notes, *dict.fromkeys(notes)),
        cautions=(*counts.cautions, *cautions),
    )


def _by_period(found: list[Series], last: Period, lag: int) -> pd.DataFrame:
    """Every value up to the last period, under the period that it serves after the lag."""
    table = pd.concat([series.values for series in found], axis=1, sort=True)
    table = table.loc[: pd.Timestamp(last.shifted(-lag).end)]
    run = [last]
    while run[-1].shifted(-lag).start >= table.index[0].date():
        run.append(run[-1].shifted(-1))
    run.reverse()
    ends = pd.DatetimeIndex([period.shifted(-lag).end for period in run])
    labels = np.array([str(period) for period in run])[ends.searchsorted(table.index)]
    return table.set_axis(
        pd.MultiIndex.from_arrays([labels, table.index], names=["period", "date"])
    )
