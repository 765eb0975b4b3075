"""The labelled counts that every model and estimator starts from."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from migrato.data.covariates import align
from migrato.data.options import Source, as_list
from migrato.data.periods import between, describe_length, length_in_months, period_years
from migrato.data.series import Series
from migrato.errors import InputError, listing

if TYPE_CHECKING:
    import xarray as xr

MAX_STATES = 30
MAX_SECTORS = 500
MAX_CELLS = 20_000_000
SURVIVED = "survived"
NUMBERED_PERIODS = "The periods have no dates; each is taken to last {} (--period sets it)."
_PLAIN_FIELDS = (
    "periods",
    "ratings",
    "default",
    "sectors",
    "period_years",
    "withdrawn_label",
    "defaults_only",
    "source",
    "notes",
    "cautions",
    "overlapping",
    "covariate_recipes",
)
_UNIT_DOUBT = "The periods are numbered, and each is taken to last"


def doubt_numbered_periods(unit_months: int | None, count: float, period: str | None) -> list[str]:
    """A caution if the heading names another unit, or if nothing does and years would be many."""
    months = length_in_months(period or "1Y")
    taken = f"{_UNIT_DOUBT} {describe_length(months)}"
    if unit_months not in (None, months):
        return [f"{taken}, though their heading says otherwise; give --period {unit_months}M."]
    if unit_months is None and period is None and count > 40:
        return [
            f"{taken}, which makes {count:,.0f} years; give --period 1M, 3M or 1Y to settle it."
        ]
    return []


def check_size(source: str, periods: int, sectors: int, ratings: int) -> None:
    """Refuse a table of counts too large to hold, before any memory is spent on it."""
    if periods * max(sectors, 1) * ratings * (ratings + 1) > MAX_CELLS:
        raise InputError(
            f"{source}: {periods:,} periods, {sectors:,} sectors and {ratings} ratings "
            f"make more than the limit of {MAX_CELLS:,} counts"
        )


def sector_positions(known: tuple[str, ...], wanted: str | Iterable[str], source: str) -> list[int]:
    """Where the `wanted` sectors lie, in the data's order. One text may list them with commas."""
    names = (wanted,) if isinstance(wanted, str) and wanted in known else as_list(wanted)
    if unknown := [name for name in names or [""] if name not in known]:
        there = f"there are {listing(known, 30)}" if known else "it has none"
        raise InputError(f"{source}: there is no sector '{unknown[0]}'; {there}")
    return [place for place, name in enumerate(known) if name in names]


@dataclass(frozen=True, eq=False)
class Exposure:
    """What histories know beyond cohort counts: every jump, and the time spent in each rating."""

    events: NDArray[np.int64]
    """Jumps, by period, sector, from and to. The diagonal is zero."""
    years_at_risk: NDArray[np.float64]
    """By period, sector and rating."""


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """Migration counts by period, sector, rating at the start and state at the end.

    Ratings run best to worst and default comes last. Periods are consecutive: a gap is a period
    whose counts are all zero. Data without sectors has a sector axis of length one.
    """

    moves: NDArray[np.int64]
    """By period, sector, from (`ratings`) and to (`destinations`); withdrawals are not in it."""
    periods: tuple[str, ...]
    ratings: tuple[str, ...]
    default: str | None = "D"
    """The default state's label, or None for a scale that has none."""
    sectors: tuple[str, ...] = ()
    period_years: float = 1.0
    withdrawn: NDArray[np.int64] | None = None
    """By period, sector and from; None where the data has no such state."""
    withdrawn_label: str = "NR"
    defaults_only: bool = False
    """Only defaults were recorded: the destinations are `survived` and default."""
    covariates: pd.DataFrame | None = None
    """One row per period, indexed by `periods`, and one column per series."""
    dated_covariates: pd.DataFrame | None = None
    """The series at their own finer frequency: indexed by period (which repeats) and date."""
    exposure: Exposure | None = None
    source: str = "counts"
    notes: tuple[str, ...] = field(default=())
    """What was done to the data, and whom to credit, a sentence each."""
    cautions: tuple[str, ...] = field(default=())
    """Known faults of the data, repeated wherever results from it are shown."""
    covariate_recipes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """How each covariate was made, for scenarios to repeat: its `aggregate` and `lag`, and the
    `centre` and `spread` that standardised it. With a lag, `by_period` has the known values that
    serve later periods. A `persistence` takes the place of the series' own in forecasts."""
    overlapping: bool = False
    """The periods overlap, so each move is counted more than once: to look at, never to fit."""

    _read_series: ClassVar[Callable[..., list[Series]]]
    """Supplied by `migrato.data`, since the types import no reader."""

    def __post_init__(self) -> None:
        for name in ("periods", "ratings", "sectors", "notes", "cautions"):
            object.__setattr__(self, name, tuple(str(label) for label in getattr(self, name)))
        self._check_labels()
        rows = (len(self.periods), max(len(self.sectors), 1), len(self.ratings))
        object.__setattr__(self, "moves", self._whole(self.moves, (*rows, len(self.destinations))))
        if self.withdrawn is not None:
            object.__setattr__(self, "withdrawn", self._whole(self.withdrawn, rows))
        if self.covariates is not None:
            self._check_covariates(self.covariates)

    def _check_labels(self) -> None:
        if not 2 <= len(self.states) <= MAX_STATES:
            raise InputError(
                f"{self.source}: a scale needs 2 to {MAX_STATES} states, "
                f"and this one has {len(self.states):,}: {listing(self.states)}"
            )
        if self.defaults_only and self.default is None:
            raise InputError(f"{self.source}: defaults-only counts need a default state")
        if not self.period_years > 0:
            raise InputError(f"{self.source}: a period's length must be positive")
        axes = {"state": self.states, "period": self.periods, "sector": self.sectors}
        for axis, labels in axes.items():
            if repeated := [label for label, times in Counter(labels).items() if times > 1]:
                raise InputError(f"{self.source}: {axis} labels repeat: {listing(repeated)}")

    def _whole(self, values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[np.int64]:
        values = np.asarray(values)
        if values.shape != shape:
            raise InputError(
                f"{self.source}: counts have shape {values.shape}, but the labels need {shape}"
            )
        wrong = ~np.isfinite(values) | (values < 0) | (values != np.round(values))
        if wrong.any():
            at = tuple(np.argwhere(wrong)[0])
            raise InputError(
                f"{self.source}: period {self.periods[at[0]]}, from {self.ratings[at[2]]}: "
                f"the count {values[at]} is not a whole number of zero or more"
            )
        whole = values.astype(np.int64)
        whole.flags.writeable = False
        return whole

    def _check_covariates(self, covariates: pd.DataFrame) -> None:
        if tuple(covariates.index) != self.periods:
            raise InputError(f"{self.source}: covariates need one row for each period, in order")
        for name, series in covariates.items():
            if missing := list(series.index[~np.isfinite(series.to_numpy(float))]):
                raise InputError(f"covariate {name} has no value for {listing(missing)}")

    @property
    def states(self) -> tuple[str, ...]:
        """The scale: the ratings, then default."""
        return self.ratings if self.default is None else (*self.ratings, self.default)

    @property
    def destinations(self) -> tuple[str, ...]:
        """The labels of the last axis of `moves`."""
        return (SURVIVED, self.states[-1]) if self.defaults_only else self.states

    @property
    def cohorts(self) -> NDArray[np.int64]:
        """Obligors who were not withdrawn, by period, sector and rating at the start."""
        return self.moves.sum(axis=-1)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return () if self.covariates is None else tuple(map(str, self.covariates.columns))

    def to_counts(self, period: str | None = None, horizon: str | None = None) -> Self:
        """These counts, once `period` is checked against them. It sets numbered periods' length."""
        if horizon is not None:
            return self.to_counts(period)._lasting(horizon)
        if period is None:
            return self
        months = length_in_months(period)
        if period_years(self.periods) is None:
            notes = [note for note in self.notes if not note.startswith(NUMBERED_PERIODS[:25])]
            notes.append(NUMBERED_PERIODS.format(describe_length(months)))
            cautions = tuple(c for c in self.cautions if not c.startswith(_UNIT_DOUBT))
            return replace(self, period_years=months / 12, notes=tuple(notes), cautions=cautions)
        return self._lasting(period)

    def _lasting(self, period: str) -> Self:
        if length_in_months(period) != round(12 * self.period_years):
            raise InputError(
                f"{self.source}: its periods last {describe_length(round(12 * self.period_years))}"
                f", and counts cannot be recut to {period}; that takes rating histories"
            )
        return self

    def with_covariates(
        self,
        *sources: Source | Sequence[Source],
        columns: str | Iterable[str] | None = None,
        aggregate: str = "mean",
        lag: int = 0,
        standardise: bool = False,
        date_format: str | None = None,
        decimal: str | None = None,
        separator: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        header: str | int | None = None,
        ignore_columns: str | Iterable[str] | None = None,
    ) -> "Counts":
        """Add series from files, frames or `gdp-growth`, aligned to the periods.

        Finer series are aggregated by their `mean`, `first` or `last` value. With a `lag`, each
        period gets the value of that many periods earlier. Every period must be covered.
        """
        listed = [one for s in sources for one in (s if isinstance(s, list | tuple) else [s])]
        layout: dict[str, Any]
        layout = {"decimal": decimal, "separator": separator, "encoding": encoding, "sheet": sheet}
        layout |= {"header": header, "ignore_columns": ignore_columns}
        found = Counts._read_series(listed, columns, date_format, layout)
        if repeated := [series.name for series in found if series.name in self.covariate_names]:
            raise InputError(f"{self.source}: already has the covariate {listing(repeated)}")
        new = align(found, self.periods, aggregate, lag, standardise, self.overlapping)
        dated = self.dated_covariates if new.dated is None else new.dated
        if new.dated is not None and self.dated_covariates is not None:
            dated = pd.concat([self.dated_covariates, new.dated], axis=1).sort_index(level="date")
        return replace(
            self,
            covariate_recipes={**self.covariate_recipes, **new.recipes},
            covariates=pd.concat([self.covariates, new.by_period], axis=1),
            dated_covariates=dated,
            notes=(*self.notes, *new.notes),
            cautions=(*self.cautions, *new.cautions),
        )

    def position(self, period: str | int) -> int:
        """Where a period lies on the first axis."""
        return between(self.periods, period, period, self.source).start

    def select(
        self,
        first: str | int | None = None,
        last: str | int | None = None,
        *,
        sectors: str | Iterable[str] | None = None,
    ) -> Self:
        """Keep the periods from `first` to `last`, both included, and only these `sectors`."""
        if sectors is not None:
            places = sector_positions(self.sectors, sectors, self.source)
            names = tuple(self.sectors[place] for place in places)
            notes = (*self.notes, f"Kept the sectors {listing(names, MAX_SECTORS)}.")
            part = self._map_tables(lambda table: table[:, places], sectors=names, notes=notes)
            return part.select(first, last)
        kept = between(self.periods, first, last, self.source)
        start, stop = kept.start, kept.stop
        if stop - start == len(self.periods):
            return self
        dated = self.dated_covariates
        if dated is not None:
            dated = dated[~dated.index.get_level_values(0).isin(self.periods[stop:])]
        return self._map_tables(
            lambda table: table[kept],
            periods=self.periods[kept],
            covariates=None if self.covariates is None else self.covariates.iloc[kept],
            dated_covariates=dated,
            notes=(*self.notes, f"Kept periods {self.periods[start]} to {self.periods[stop - 1]}."),
        )

    def pooled(self) -> Self:
        """Add the sectors together."""
        return self._map_tables(lambda table: table.sum(axis=1, keepdims=True), sectors=())

    def without(self, period: str | int) -> Self:
        """Turn one period into a gap, which the factor still steps through."""
        keep = np.arange(len(self.periods)) != self.position(period)
        return self._map_tables(lambda table: (table.T * keep).T)

    def _map_tables(self, change: Any, **fields: Any) -> Self:
        exposure = self.exposure
        if exposure is not None:
            exposure = Exposure(change(exposure.events), change(exposure.years_at_risk))
        return replace(
            self,
            moves=change(self.moves),
            withdrawn=None if self.withdrawn is None else change(self.withdrawn),
            exposure=exposure,
            **fields,
        )

    def to_xarray(self) -> "xr.DataArray":
        """Counts by period, sector (if any), from and to, with withdrawals as the last state."""
        import xarray as xr

        table, coords = self._labelled()
        labelled = xr.DataArray(table, coords, tuple(coords), name="count")
        return labelled if self.sectors else labelled.squeeze("sector", drop=True)

    def _labelled(self) -> tuple[NDArray[np.int64], dict[str, list[str]]]:
        table, destinations = self.moves, self.destinations
        if self.withdrawn is not None:
            table = np.concatenate([table, self.withdrawn[..., None]], axis=-1)
            destinations = (*destinations, self.withdrawn_label)
        coords = {
            "period": list(self.periods),
            "sector": list(self.sectors) or ["all"],
            "from": list(self.ratings),
            "to": list(destinations),
        }
        return table, coords

    def to_frame(self) -> pd.DataFrame:
        """The long table `period,from,to,count`, with `sector` last where there are sectors."""
        table, coords = self._labelled()
        index = pd.MultiIndex.from_product(list(coords.values()), names=list(coords))
        frame = pd.DataFrame({"count": table.ravel()}, index).reset_index()
        return frame[["period", "from", "to", "count", *(["sector"] if self.sectors else [])]]

    def to_dataset(self) -> "xr.Dataset":
        """Everything, in a form that netCDF can hold. `from_dataset` is its inverse."""
        import xarray as xr

        rows = ("period", "sector", "from")
        tables: dict[str, Any] = {"moves": ((*rows, "to"), self.moves)}
        labels = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        if self.withdrawn is not None:
            tables["withdrawn"] = (rows, self.withdrawn)
        if self.exposure is not None:
            tables["events"] = ((*rows, "to"), self.exposure.events)
            tables["years_at_risk"] = (rows, self.exposure.years_at_risk)
        if self.covariates is not None:
            tables["covariates"] = (("period", "series"), self.covariates.to_numpy(float))
            labels["series"] = self.covariate_names
        if (dated := self.dated_covariates) is not None:
            tables["dated_covariates"] = (("date", "dated_series"), dated.to_numpy(float))
            labels["dated_series"] = list(dated.columns)
            labels["dates"] = [(period, date.isoformat()) for period, date in dated.index]
        return xr.Dataset(tables, attrs={"labels": json.dumps(labels)})

    @classmethod
    def from_dataset(cls, dataset: "xr.Dataset") -> Self:
        labels = json.loads(dataset.attrs["labels"])
        fields = {name: labels[name] for name in _PLAIN_FIELDS if name in labels}
        tables = {name: table.to_numpy() for name, table in dataset.items()}
        if "events" in tables:
            fields["exposure"] = Exposure(tables["events"], tables["years_at_risk"])
        if "covariates" in tables:
            fields["covariates"] = pd.DataFrame(
                tables["covariates"], labels["periods"], labels["series"]
            )
        if "dated_covariates" in tables:
            index = pd.MultiIndex.from_tuples(
                [(period, pd.Timestamp(date)) for period, date in labels["dates"]],
                names=["period", "date"],
            )
            fields["dated_covariates"] = pd.DataFrame(
                tables["dated_covariates"], index, labels["dated_series"]
            )
        return cls(tables["moves"], withdrawn=tables.get("withdrawn"), **fields)

    def __repr__(self) -> str:
        lines = [
            f"Counts from {self.source}: {self.moves.sum():,} obligor-periods"
            + (", defaults only" if self.defaults_only else ""),
            f"  periods     {self.periods[0]} to {self.periods[-1]} ({len(self.periods)})",
            f"  states      {' '.join(self.states)}",
        ]
        if self.sectors:
            lines.append(f"  sectors     {listing(self.sectors)}")
        if self.withdrawn is not None:
            lines.append(f"  withdrawn   {self.withdrawn.sum():,}")
        if self.covariate_names:
            lines.append(f"  covariates  {listing(self.covariate_names)}")
        return "\n".join([*lines, *(f"  caution     {caution}" for caution in self.cautions)])


def withdrawal_note(counts: Counts) -> list[str]:
    """What a matrix of these counts does with their withdrawals, if they have any."""
    if counts.withdrawn is None or not counts.withdrawn.any():
        return []
    share = counts.withdrawn.sum() / (counts.withdrawn.sum() + counts.moves.sum())
    return [
        f"Withdrawals ({counts.withdrawn_label}, {share:.1%} of all outcomes) are shared out pro "
        "rata among the others, which raises every probability."
    ]
