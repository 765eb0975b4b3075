"""Cleaned rating histories, and the counts that they give."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import NDArray

from migrato.data import clock, periods
from migrato.data.cleaning import Cleaning
from migrato.data.clock import MONTH, YEAR, Ticks
from migrato.data.cohorts import count_cohorts, count_exposure
from migrato.data.counts import (
    NUMBERED_PERIODS,
    Counts,
    Exposure,
    check_size,
    doubt_numbered_periods,
)
from migrato.data.options import ReadOptions
from migrato.data.periods import Period, describe_length, length_in_months
from migrato.data.records import Records, Spells
from migrato.data.scales import DEFAULT, WITHDRAWN, doubt_direction
from migrato.data.snapshots import regular_step
from migrato.errors import InputError, MigratoWarning, listing

WITHDRAWN_LABEL = "NR"


@dataclass(frozen=True, eq=False, repr=False)
class Histories:
    """Each obligor's ratings through time. Made by `migrato.read` or `from_frame`."""

    records: Records
    ids: pl.Series
    ratings: tuple[str, ...]
    default: str | None
    sectors: tuple[str, ...]
    start: int
    """The first record's time, in the ticks of `migrato.data.clock`."""
    end: int
    """When observation ends, likewise."""
    dated: bool
    """If not, times are plain numbers, and one unit is one period."""
    unit_months: int | None
    """How long the heading of such numbers says that a unit lasts."""
    snapshot_times: Ticks | None
    """The times of the snapshots, if the file was read as such."""
    options: ReadOptions
    cleaning: Cleaning
    source: str
    notes: tuple[str, ...]
    cautions: tuple[str, ...]

    _read: ClassVar[Callable[..., "Counts | Histories"]]
    """Supplied by `migrato.data`, since the types import no reader."""

    @staticmethod
    def from_frame(frame: pd.DataFrame | pl.DataFrame, **options: Any) -> "Histories":
        """Clean a frame of `id,date,rating[,sector]`. The options are those of `read`."""
        data = Histories._read(frame, **options)
        if not isinstance(data, Histories):
            raise InputError("data frame: holds counts, not histories (id,date,rating)")
        return data

    @property
    def states(self) -> tuple[str, ...]:
        """The scale: the ratings, then default."""
        return self.ratings if self.default is None else (*self.ratings, self.default)

    def to_counts(self, period: str | None = "1Y", horizon: str | None = None) -> Counts:
        """Cohort counts for each whole period, with its jumps and time at risk as `exposure`.

        With a `horizon` of several periods, a cohort forms at each period's end and is followed for
        that long. Such counts overlap: they are to look at, and cannot be fitted.
        """
        months = length_in_months(period or "1Y")
        steps, rest = divmod(length_in_months(horizon), months) if horizon else (1, 0)
        if rest:
            raise InputError(
                f"the horizon {horizon} is not a multiple of the period {period or '1Y'}"
            )
        if steps > 1 and not self.dated:
            raise InputError(f"{self.source}: a horizon beyond the period needs dates, not numbers")
        run = self.whole_periods(period)
        if len(run) < steps:
            raise InputError(
                f"{self.source}: {self._extent()} holds no whole period of "
                f"{describe_length(months * steps)}; give a later --end, a shorter --period, "
                "or --anchor end to count back from the last date"
            )
        sectors, ratings = max(len(self.sectors), 1), len(self.ratings)
        check_size(self.source, len(run), len(self.sectors), ratings)
        edges = self.edges(run)
        table = count_cohorts(self.records, edges, steps, sectors, ratings, self.options)
        spans = [
            Period(p.position, steps * months, p.day).span for p in run[steps - 1 :] if steps > 1
        ]
        labels = tuple(spans or map(str, run))
        notes = [*self.notes, *self._describe(edges, months, steps)]
        if self.snapshot_times is not None and regular_step(self.snapshot_times):
            seen = np.isin(edges, self.snapshot_times)
            if (unseen := ~seen[steps:] | ~seen[:-steps]).any():
                table[unseen] = 0
                notes.append(
                    f"No snapshot bounds {listing(np.array(labels)[unseen])}: left as gaps."
                )
        if not table.any():
            raise InputError(f"{self.source}: no obligor is rated at the start of a whole period")
        moves, cautions = table[..., : len(self.states)], self.doubt_unit(period)
        cautions += doubt_direction(moves, self.ratings, self.options) if self.default else []
        for caution in cautions:
            warnings.warn(f"{self.source}: {caution}", MigratoWarning, stacklevel=2)
        return Counts(
            moves,
            labels,
            self.ratings,
            self.default,
            self.sectors,
            period_years=steps * months / 12,
            withdrawn=table[..., -1] if self.has_withdrawals else None,
            withdrawn_label=WITHDRAWN_LABEL,
            exposure=self._exposure(edges, period) if steps == 1 else None,
            overlapping=steps > 1,
            source=self.source,
            notes=tuple(notes),
            cautions=(*self.cautions, *cautions),
        )

    def doubt_unit(self, period: str | None) -> list[str]:
        """A caution if the times do not seem to suit periods of this length."""
        if self.dated:
            return self._doubt_short_periods(length_in_months(period or "1Y"))
        return doubt_numbered_periods(self.unit_months, (self.end - self.start) / YEAR, period)

    def _doubt_short_periods(self, months: int) -> list[str]:
        moves = self.records.time[self.records.follows(self.records.rated)]
        step = regular_step(dates) if len(dates := clock.distinct(moves)) > 2 else None
        if len(moves) < 20 or step is None or step <= months * MONTH:
            return []
        return [
            f"Ratings change only every {describe_length(step // MONTH)}, so the periods between "
            f"have no moves; give --period {step // MONTH}M."
        ]

    @property
    def has_withdrawals(self) -> bool:
        return bool((self.records.state == WITHDRAWN).any())

    def _exposure(self, edges: Ticks, period: str | None) -> Exposure:
        spells = self.spells(edges[0], edges[-1])
        found = count_exposure(spells, edges, max(len(self.sectors), 1), len(self.ratings))
        years = self.in_years(found.years_at_risk, period)
        return Exposure(found.events[..., : len(self.states)], years)

    def in_years(self, units: NDArray[np.float64], period: str | None) -> NDArray[np.float64]:
        """Lengths on the clock's own years, each of which is one period if times are numbered."""
        return units * (YEAR / self.ticks_per_year(period))

    def ticks_per_year(self, period: str | None = None) -> float:
        """Only for numbered times does this depend on how long a period is said to be."""
        return YEAR if self.dated else YEAR * 12 / length_in_months(period or "1Y")

    def spells(self, start: int | None = None, stop: int | None = None) -> Spells:
        """Every stay in a rating, within the whole observation or between two ticks."""
        start, stop = self.start if start is None else start, self.end if stop is None else stop
        return self.records.spells(start, stop, len(self.ratings))

    def whole_periods(self, period: str | None = None) -> list[Period]:
        """The whole periods from the first record to the end of observation."""
        months = length_in_months(period or "1Y")
        last = self._last_period(months) if self.dated else Period(self.end // YEAR, None)
        run: list[Period] = []
        while self.edges([last])[0] >= self.start:
            if len(run) == periods.MAX_PERIODS:
                raise InputError(
                    f"{self.source}: {self._extent()} is more than the limit of "
                    f"{periods.MAX_PERIODS:,} periods; check the dates, or give --end"
                )
            run.append(last)
            last = last.shifted(-1)
        return run[::-1]

    def _last_period(self, months: int) -> Period:
        end = clock.to_days(self.end).item()
        last = Period.containing(end, months)
        last = last if last.end == end else last.shifted(-1)
        if self.options.anchor == "end":
            last = Period.ending(end, months)
        times = self.snapshot_times
        if times is None or (step := regular_step(times)) is None:
            return last
        if months * MONTH % step:
            raise InputError(
                f"{self.source}: its snapshots are {describe_length(step // MONTH)} apart, which "
                f"does not divide a period of {describe_length(months)}; give another --period"
            )
        on_snapshot = (self.edges([last])[1] - times[0]) % step == 0
        return last if on_snapshot else Period.ending(clock.to_days(times[-1]).item(), months)

    def edges(self, run: list[Period]) -> Ticks:
        """The ticks at which a run of periods starts, and at which each of them ends."""
        bounds = [run[0].shifted(-1), *run]
        if self.dated:
            return clock.to_ticks([period.end for period in bounds])
        return np.array([period.position for period in bounds]) * YEAR

    def when(self, tick: int) -> str:
        """A tick as the file would write it."""
        return "time " * (not self.dated) + clock.written(tick, self.dated)

    def _extent(self) -> str:
        return f"{self.when(self.start)} to {self.when(self.end)}"

    def _describe(self, edges: Ticks, months: int, steps: int) -> list[str]:
        notes = [] if self.dated else [NUMBERED_PERIODS.format(describe_length(months))]
        notes.append(
            f"Cohorts form every {describe_length(months)} from {self.when(edges[0])}, "
            f"and are followed for {describe_length(months * steps)}"
            + ("; they overlap, so each move is counted several times." if steps > 1 else ".")
        )
        moves = self.records.time[self.records.follows(self.records.rated)]
        for outside, where in (
            (moves <= edges[0], f"up to the first snapshot, {self.when(edges[0])}"),
            (moves > edges[-1], f"after the last whole period ends, {self.when(edges[-1])}"),
        ):
            if outside.any():
                notes.append(f"Changes that are in no cohort, {where}: {outside.sum():,}.")
        return notes

    def to_frame(self) -> pd.DataFrame:
        """The cleaned records, `id,date,rating[,sector]`: one row for each change."""
        records = self.records
        names = np.empty(DEFAULT + 1, object)
        names[: len(self.ratings)] = self.ratings
        names[[WITHDRAWN, DEFAULT]] = WITHDRAWN_LABEL, self.default
        columns = {
            "id": self.ids.gather(records.obligor).to_numpy(),
            "date": clock.to_days(records.time) if self.dated else records.time / YEAR,
            "rating": names[records.state],
        }
        if self.sectors:
            columns["sector"] = np.array(self.sectors, object)[records.sector]
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        lines = [
            f"Histories from {self.source}: {self.records.is_first.sum():,} obligors",
            f"  observed    {self._extent()}",
            f"  states      {' '.join(self.states)}",
            *([f"  sectors     {listing(self.sectors)}"] if self.sectors else []),
            *(f"  cleaning    {sentence}" for sentence in self.cleaning.sentences()),
            *(f"  caution     {caution}" for caution in self.cautions),
        ]
        return "\n".join(lines)
