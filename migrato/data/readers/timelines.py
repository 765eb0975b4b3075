"""From the rows of a table to each obligor's records in order, with the exits that no row gives."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from migrato.data import clock, snapshots
from migrato.data.cleaning import Cleaning, one_per_day
from migrato.data.clock import Ticks
from migrato.data.options import ReadOptions
from migrato.data.readers import censoring
from migrato.data.readers.censoring import NEVER
from migrato.data.readers.history_times import NO_TIME, Times
from migrato.data.readers.table import Table
from migrato.data.records import Records
from migrato.data.scales import DEFAULT, WITHDRAWN


@dataclass(frozen=True, eq=False)
class Timeline:
    """`rows` has a record for each row of the table, in its order, and `usable` marks the sound."""

    table: Table
    rows: Records
    usable: NDArray[np.bool_]
    times: Times
    options: ReadOptions
    cleaning: Cleaning
    of_instruments: bool
    """The records are those of bonds or loans, whose defaults must end for their obligor's to."""

    def of_snapshots(self, dates: Ticks, end: int) -> tuple[Records, Ticks]:
        """The records, and the times that the snapshots on `dates` stand for."""
        table, records = self.table, self._up_to(end)
        ends = snapshots.month_ends(dates) if self.times.dated else None
        if ends is not None and (ends != dates).any():
            table.notes.append(
                "Each snapshot stands for a month's end: "
                f"{clock.to_days(dates[0])} for {clock.to_days(ends[0])}, and so on."
            )
            if (due := self.times.default) is not None:
                due[:] = np.where(
                    np.isin(due, dates), ends[dates.searchsorted(due) % len(ends)], due
                )
            records, dates = replace(records, time=ends[dates.searchsorted(records.time)]), ends
        records = snapshots.with_departures(
            records, dates, self.cleaning, table.source, self.of_instruments
        )
        records = self._with_default_dates(records, int(dates[-1]))
        table.cautions.extend(snapshots.doubt_mass_exits(records, self.times.dated))
        if self.times.default is not None:
            left = records.follows(records.state == WITHDRAWN)
            censoring.doubt_late_defaults(table, records, left)
        return records, dates

    def of_changes(self, dates: Ticks, end: int) -> Records:
        """The records of ratings that stand until the next, unless they end or lapse before."""
        table, options = self.table, self.options
        if self.times.stop is None:
            records = self._with_default_dates(self._up_to(end), end)
            exits, is_open = {}, np.ones(len(records), bool)
        else:
            records, exit_times, is_open = self._spells(self.times.stop, end)
            exits = {"end date": exit_times}
        if options.stale_after not in (None, "never"):
            exits["stale rating"] = censoring.lapses(records, self.times.dated, options.stale_after)
        if options.censor == "last-row":
            exits["last row"] = np.where(records.is_last & is_open, records.time + 1, NEVER)
        settled = options.stale_after is not None or options.censor == "last-row"
        settled = settled or self._doubt_snapshots(records, dates, exits.get("end date", NEVER))
        if exits:
            defaults_too = self.of_instruments or options.after_default == "cure"
            records = censoring.with_exits(table, records, exits, end, self.cleaning, defaults_too)
        if not settled:
            censoring.doubt_stale_ratings(table, records, end, self.times.dated)
        return records

    def _up_to(self, end: int) -> Records:
        return self._in_order(self.rows[self.usable & (self.rows.time <= end)])

    def _in_order(self, records: Records) -> Records:
        return one_per_day(records, self.options, self.cleaning, self.table.source)

    def _spells(self, stop: Ticks, end: int) -> tuple[Records, Ticks, NDArray[np.bool_]]:
        """The spells that start by the `end`, when each one's obligor leaves, and which are open.

        A spell that starts later still shows that the one before it was no withdrawal.
        """
        spells, stop = censoring.settled_spells(
            self.rows[self.usable], stop[self.usable], self.cleaning
        )
        records = self._with_default_dates(self._in_order(spells), end)
        at = spells.row.searchsorted(records.row).clip(max=len(spells) - 1)
        stop = np.where(spells.time[at] == records.time, stop[at], NEVER)
        leaves = censoring.spell_exits(self.table, records, stop, self.times, end)
        seen = records.time <= end
        return records[seen], leaves[seen], stop[seen] == NEVER

    def _with_default_dates(self, records: Records, end: int) -> Records:
        if (when := self.times.default) is None:
            return records
        rows, given = self.rows, (when != NO_TIME) & np.isin(self.rows.obligor, records.obligor)
        self.cleaning.record("default date after the end", "not counted", rows.row[when > end])
        given &= when <= end
        self.cleaning.record("default date", "the obligor defaults on that day", rows.row[given])
        defaults = replace(rows, time=when, state=np.full(len(rows), DEFAULT, np.int8))[given]
        records = records.merged(defaults)
        after_default = records.follows(records.follows(records.rated) & (records.state == DEFAULT))
        carried = after_default & (records.state == np.roll(records.state, 2))
        carried &= np.isin(records.row, rows.row[given & (when < rows.time)])
        if carried.any() and self.options.after_default != "exclude":
            self.table.cautions.append(
                "Some obligors keep their old rating after their date of default, and so count "
                f"again as survivors: {records.name(carried)}. If they are still in default, give "
                "--after-default exclude."
            )
        return records

    def _doubt_snapshots(self, records: Records, dates: Ticks, exits: Ticks | int) -> bool:
        """Whether the file looks like snapshots."""
        departures = snapshots.missed_departures(records, dates, exits)
        if departures:
            self.table.cautions.append(
                f"The file looks like regular snapshots. In {departures:,} cases an obligor is "
                "missing from the next one, and its rating was carried on. If it has left, give "
                "--snapshots."
            )
        elif departures == 0 and self.times.stop is None:
            self._doubt_dates_of_snapshots(dates)
        return departures is not None

    def _doubt_dates_of_snapshots(self, dates: Ticks) -> None:
        """Read as changes, those of 1 January fall in the next year, and a gap has no moves."""
        ends = snapshots.month_ends(dates) if self.times.dated else None
        early = ends is not None and (ends < dates).all() and self.options.anchor != "end"
        steps = np.diff(dates if ends is None else ends)
        crowded = len(self.rows) >= 5 * len(dates)
        if early or (ends is not None and crowded and 0 < (steps > np.median(steps)).sum() <= 2):
            self.table.cautions.append(
                "The file looks like regular snapshots, "
                + ("dated at the start of a month" if early else "one of which is missing")
                + ", so moves may count in the wrong period. If it is, give --snapshots."
            )
        else:
            self.table.notes.append(
                "The file looks like regular snapshots, from which nobody is missing."
            )
