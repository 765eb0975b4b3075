"""Economic series, at any frequency, aligned to periods."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from migrato.data import axes, datasets, periods
from migrato.data.columns import SYNONYMS
from migrato.data.counts import Counts
from migrato.data.options import as_list
from migrato.data.periods import Period
from migrato.data.sources import Source, read_table
from migrato.data.split_times import joined_time
from migrato.data.table import Table, name_key
from migrato.errors import InputError, MigratoWarning, listing

AGGREGATES = ("mean", "first", "last")
_TIME_NAMES = SYNONYMS["date"]


@dataclass(frozen=True, eq=False)
class Series:
    """One series as its file has it, without its empty cells."""

    name: str
    source: str
    values: pd.Series
    """In order, by date, or by number for numbered periods. A period is dated by its last day."""
    months: int | None
    """The step between values; None for daily, weekly, irregular and numbered series."""
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    labelled: bool = False
    """Each value is that of a whole period, and not of a date."""

    @property
    def dated(self) -> bool:
        return isinstance(self.values.index, pd.DatetimeIndex)

    def straddling(self, wanted: Sequence[Period]) -> list[str]:
        """A caution, if the series' own periods run across the ends of these."""
        if not (self.labelled and self.months):
            return []
        own = Period.ending(self.values.index[0].date(), self.months)
        for period in wanted:
            late = (period.position - own.position) % self.months
            if period.months and (late or Period.ending(period.end, 1).day != own.day):
                return [
                    f"The periods of {self.name} straddle the data's, such as {period}: each "
                    "value counts in the period in which it ends. A finer series would fit better."
                ]
        return []

    def within(self, period: Period) -> pd.Series:
        """The values that fall in a period; none unless they cover the whole of it."""
        if self.dated != (period.months is not None):
            kinds = ("dates", "numbers") if self.dated else ("numbers", "dates")
            raise InputError(
                f"{self.source}: its periods are {kinds[0]}, and the data's {kinds[1]}"
            )
        if period.months is None:
            return self.values.loc[period.position : period.position]
        if self.months is not None and period.months % self.months:
            raise InputError(
                f"{self.source}: {self.name} has one value every "
                f"{periods.describe_length(self.months)}, which does not divide a period of "
                f"{periods.describe_length(period.months)}"
            )
        start, end = pd.Timestamp(period.start), pd.Timestamp(period.end)
        first, stop = self.values.index.searchsorted([start, end], side="right")
        inside = self.values.iloc[first:stop]
        if self.months is not None:
            return inside if len(inside) >= period.months // self.months else inside[:0]
        # Weekends and holidays are not holes, so allow a week beyond the usual step.
        usual = np.median(np.diff(self.values.index)) if len(self.values) > 1 else pd.Timedelta(0)
        longest = pd.DatetimeIndex([start, *inside.index, end]).diff().max()
        return inside if longest <= usual + pd.Timedelta(days=max(7, period.months)) else inside[:0]


def read_series(
    sources: Sequence[Source],
    columns: str | Iterable[str] | None,
    date_format: str | None,
    layout: Mapping[str, str | None],
) -> list[Series]:
    """Read tables of `period` or `date`, then one column per series. `columns` picks some."""
    wanted = as_list(columns) if columns is not None else None
    found: list[Series] = []
    offered: list[str] = []
    for source in sources:
        table = _open(source, layout)
        table, time = joined_time(table, table.find(_TIME_NAMES) or table.columns[0])
        names = [name for name in table.columns if name != time]
        names = table.value_columns(besides=[time]) if wanted is None else names
        offered += names
        if wanted is not None:
            names = [name for name in names if name_key(name) in map(name_key, wanted)]
        found += series_of(table, time, names, date_format)
    keys = [name_key(series.name) for series in found]
    if absent := [name for name in wanted or () if name_key(name) not in keys]:
        raise InputError(f"there is no series {listing(absent)}; there are {listing(offered, 20)}")
    if repeated := {s.name for s in found if [t.name for t in found].count(s.name) > 1}:
        raise InputError(f"more than one series is called {listing(sorted(repeated))}")
    if not found:
        raise InputError("covariates need a period or date column, then one column per series")
    return found


def _open(source: Source, layout: Mapping[str, str | None]) -> Table:
    if isinstance(source, str | os.PathLike) and source == datasets.GDP_GROWTH:
        table = read_table(datasets.gdp_growth())
        return replace(table, source=datasets.GDP_GROWTH, notes=[datasets.GDP_CREDIT])
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "covariate")
    if isinstance(source, pd.DataFrame) and not any(
        name_key(name) in map(name_key, _TIME_NAMES) for name in [*source, *source.index.names]
    ):
        source = source.rename_axis("period") if source.index.nlevels == 1 else source
    return read_table(source, _TIME_NAMES, **layout)


def series_of(table: Table, time: str, names: list[str], date_format: str | None) -> list[Series]:
    """The columns `names` of a table, by its column `time`."""
    index, months, labelled = _times(table, time, date_format)
    table.refuse(index.duplicated(keep=False), time, "is given more than once")
    found = []
    for name in names:
        table.refuse_mixed_percentages(name)
        values = pd.Series(table.numbers(name), index, name=name).dropna().sort_index()
        if values.empty:
            raise InputError(f"{table.source}: column '{name}' has no values")
        told = tuple(table.notes), tuple(f"{table.source}: {text}" for text in table.cautions)
        found.append(Series(name, table.source, values, months, *told, labelled))
    return found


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


def aligned_series(
    found: list[Series], labels: Sequence[str], aggregate: str, lag: int
) -> pd.DataFrame:
    """One value for each period in `labels`; NaN where a series does not wholly cover it."""
    if aggregate not in AGGREGATES:
        raise InputError(f"a covariate is aggregated by {listing(AGGREGATES)}, not '{aggregate}'")
    if not 0 <= lag <= 120:
        raise InputError(f"a covariate's lag is 0 to 120 periods, not {lag}")
    wanted = [period.shifted(-lag) for period in periods.parse_all(labels)]
    table = {s.name: [_summary(s.within(period), aggregate) for period in wanted] for s in found}
    for series in found:
        for caution in series.straddling(wanted):
            warnings.warn(f"{series.source}: {caution}", MigratoWarning, stacklevel=2)
    return pd.DataFrame(table, pd.Index([str(label) for label in labels], name="period"))


def _summary(values: pd.Series, aggregate: str) -> float:
    if values.empty:
        return np.nan
    return values.mean() if aggregate == "mean" else values.iloc[0 if aggregate == "first" else -1]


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
    for caution in cautions:
        warnings.warn(caution, MigratoWarning, stacklevel=3)
    run = periods.parse_all(counts.periods)
    cautions += [caution for series in found for caution in series.straddling(run)]
    first = run[0]
    finer = [s for s in found if s.dated and s.months != first.months and not counts.overlapping]
    dated = _by_period(finer, periods.parse(counts.periods[-1]), lag) if finer else None
    notes = [note for series in found for note in series.notes]
    for series in found:
        how = f", the {aggregate} value in each period" * (series in finer)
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
        name: {
            "aggregate": aggregate,
            "lag": int(lag),
            "centre": float(centre[name]),
            "spread": float(spread[name]),
        }
        for name in aligned
    }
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
