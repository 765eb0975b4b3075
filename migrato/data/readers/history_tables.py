"""Reading a table of `id,date,rating[,sector]` into cleaned histories."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from migrato.data import clock
from migrato.data.agencies import is_default
from migrato.data.cleaning import Cleaning, fill_sectors, repeats, settle_exits
from migrato.data.histories import Histories
from migrato.data.options import ReadOptions
from migrato.data.readers import arrears, axes, instruments
from migrato.data.readers.codes import DROPPED, EMPTY, Coding
from migrato.data.readers.history_states import read_ratings, with_events
from migrato.data.readers.history_times import NO_TIME, Times, end_of_observation, read_times
from migrato.data.readers.table import Table
from migrato.data.readers.timelines import Timeline
from migrato.data.records import Records
from migrato.data.scales import DEFAULT, WITHDRAWN
from migrato.errors import InputError, listing, name_rows

_AFTER_DEFAULT = {
    "rejoin": "a default counts even if the obligor is re-rated or withdrawn before the period "
    "ends, and a re-rated obligor joins the next cohort",
    "exclude": "an obligor's first default ends its history",
    "cure": "a default counts in a cohort only if it still stands at the period's end",
}
_AFTER_WITHDRAWAL = {
    "resume": "an obligor withdrawn and rated again within a period ends it in that rating",
    "wait": "an obligor withdrawn within a period ends it withdrawn, whatever follows",
}


def read_histories(
    table: Table, roles: dict[str, str], options: ReadOptions, whole: Table
) -> Histories:
    """`table` holds the rows that were picked from `whole`, whose last date ends observation."""
    _refuse_idle_options(table, roles, options)
    cleaning = Cleaning()
    sector, sectors = axes.read_sectors(table, roles.get("sector"))
    obligor, ids = _obligors(table, roles["id"])
    unit, owners = obligor, None
    if "instrument" in roles:
        unit, owners = instruments.number_instruments(table, roles["instrument"], obligor)
    times = read_times(table, roles, options)
    options = arrears.with_arrears_scale(roles["rating"], options)
    options = arrears.with_arrears_unit(table, roles["rating"], unit, times, options)
    state, coding = read_ratings(table, roles["rating"], options)
    state, times, final = with_events(table, roles, state, times, options, cleaning)
    _doubt_lost_defaults(table, whole, roles, state, options)
    coding = _with_default_state(table, coding, state, roles, times, options)
    usable = _usable(table, roles, state, obligor, times, options, cleaning)
    dates = clock.distinct(times.start[times.start != NO_TIME])
    if len(ids) == len(table) >= 20 and len(dates) > 1 and times.stop is times.default is None:
        table.cautions.append(
            f"No {roles['id']} appears twice, so nobody ever moves. "
            "If that column only numbers the rows, give --id-column."
        )
    end = end_of_observation(table, times, whole, roles, options)
    cleaning.record("after the end", "left out", table.rows[usable & (times.start > end)])
    if not (usable & (times.start <= end) & (state < WITHDRAWN)).any():
        raise InputError(f"{table.source}: no row up to the end of observation has a live rating")
    rows, dates = Records(unit, times.start, state, sector, table.rows), dates[dates <= end]
    timeline = Timeline(table, rows, usable, times, options, cleaning, owners is not None)
    if options.snapshots:
        records, dates = timeline.of_snapshots(dates, end)
        end = int(dates[-1])
    else:
        records = timeline.of_changes(dates, end)
    if owners is not None:
        instruments.doubt_unnamed(table, roles["instrument"], obligor, state)
        records = instruments.with_final_defaults(records, table.rows[final], end)
        records = instruments.by_obligor(table, records, owners, options.combine, cleaning)
    records, sectors = fill_sectors(records, sectors, cleaning)
    if "from" in roles:
        _doubt_first_moves(table, records, roles)
    records = settle_exits(records, options, cleaning)
    again = repeats(records)
    cleaning.record(
        "unchanged",
        "the obligor's state is the same as before; not a transition",
        records.row[again],
    )
    records = records[~again]
    if coding.default and not (records.state == DEFAULT).any():
        table.notes.append("No row is in default.")
    if not (records.state == WITHDRAWN).any():
        table.notes.append("Nobody is withdrawn, so every obligor is watched to the end.")
    return Histories(
        records,
        ids,
        coding.ratings,
        coding.default,
        sectors,
        start=int(records.time[records.rated].min()),
        end=end,
        dated=times.dated,
        unit_months=None if times.dated else times.unit_months,
        snapshot_times=dates if options.snapshots else None,
        options=options,
        cleaning=cleaning,
        source=table.source,
        notes=(
            *table.notes,
            *coding.notes,
            f"{records.is_first.sum():,} obligors, observed until "
            f"{clock.written(end, times.dated)}.",
            *cleaning.sentences(),
            *_conventions(options),
        ),
        cautions=(*table.cautions, *coding.cautions, *cleaning.doubts(len(table), options)),
    )


def _refuse_idle_options(table: Table, roles: dict[str, str], options: ReadOptions) -> None:
    if options.combine and "instrument" not in roles:
        raise InputError(f"{table.source}: --combine needs an --instrument-column")
    idle = options.changed("stale_after", "censor") + ["--end-date-column"] * ("end_date" in roles)
    if options.snapshots and idle:
        raise InputError(
            f"{table.source}: holds snapshots, which an obligor leaves by being missing, so "
            f"{listing(idle)} does not apply"
        )


def _doubt_lost_defaults(
    table: Table, whole: Table, roles: dict[str, str], state: NDArray[np.int8], options: ReadOptions
) -> None:
    """A defaulter is often moved to another unit or scorecard, and so out of the picked rows."""
    if len(whole) == len(table) or options.agency or (state == DEFAULT).any():
        return
    ratings, ids = whole.cells[roles["rating"]], whole.cells[roles["id"]]
    codes = [c for c in ratings.drop_nulls().unique() if is_default(c) or c in options.default]
    lost = ratings.is_in(codes) & ids.is_in(table.cells[roles["id"]].implode())
    if (rows := whole.rows[lost.fill_null(False).to_numpy()]).size:
        table.cautions.append(
            f"None of the picked rows is in default, but other rows of the same obligors are: "
            f"{name_rows(rows)}. If those defaults count, give them the value that is picked."
        )


def _doubt_first_moves(table: Table, records: Records, roles: dict[str, str]) -> None:
    """In a log of changes, nothing says since when an obligor had the rating that it first left."""
    first = table.cells[table.rows.searchsorted(records.row[records.is_first])]
    if moved := (first[roles["from"]] != first[roles["rating"]]).sum():
        table.cautions.append(
            f"The rows are dated changes, so '{roles['rating']}' is read as a history. For "
            f"{moved:,} obligors the first change is lost, as nothing says when "
            f"'{roles['from']}' began, and any that never changed are missing. Add a row with each "
            "obligor's first rating."
        )


def _conventions(options: ReadOptions) -> list[str]:
    ends = "count back from the last date" if options.anchor == "end" else "follow the calendar"
    until = "the end of observation" if options.censor == "end" else "its own follow-up ends"
    if options.stale_after not in (None, "never"):
        until += f", but for no longer than {options.stale_after}"
    conventions = (
        f"periods {ends}, include their last day, and count only if whole",
        "an obligor missing from a snapshot has left"
        if options.snapshots
        else f"a rating stands until the obligor's next row, or {until}",
        "time at risk starts at an obligor's first rating, and stops at a default or withdrawal",
        f"conflicting ratings on one day: {options.same_day}",
        _AFTER_DEFAULT[options.after_default],
        _AFTER_WITHDRAWAL[options.after_withdrawal],
    )
    return [f"Convention: {convention}." for convention in conventions]


def _with_default_state(
    table: Table,
    coding: Coding,
    state: NDArray[np.int8],
    roles: dict[str, str],
    times: Times,
    options: ReadOptions,
) -> Coding:
    """A scale that has no code for default needs the state if another column gives defaults."""
    elsewhere = "default_flag" in roles or times.default is not None
    if coding.default is None and (elsewhere or (state == DEFAULT).any()):
        if options.default:
            raise InputError(
                f"{table.source}: a column of defaults needs a default state, not --default none"
            )
        coding = coding.with_default()
    return coding


def _obligors(table: Table, column: str) -> tuple[NDArray[np.int32], pl.Series]:
    """Ids are text, so `007` and `7` are two obligors. So is `NA`, which may be Namibia."""
    cells = table.cells[column]
    cells = cells.set(cells.is_in(["#N/A", "N/A", "NULL", "null", "NaN", "nan", "<NA>"]), None)
    obligor, ids = table.encode(cells)
    rounded = np.flatnonzero(ids.str.contains(r"^\d[.,]\d+E\+\d+$").to_numpy())
    table.refuse(
        np.isin(obligor, rounded),
        column,
        "was rounded by a spreadsheet, which merges obligors; export the ids as text",
    )
    if alike := len(ids) - ids.str.to_lowercase().str.replace_all(r"\s|\.0+$", "").n_unique():
        table.cautions.append(
            "Ids that differ from another only in case, in spaces or by a final .0 were kept "
            f"apart: {alike:,} of them."
        )
    return obligor, ids


def _usable(
    table: Table,
    roles: dict[str, str],
    state: NDArray[np.int8],
    obligor: NDArray[np.int32],
    times: Times,
    options: ReadOptions,
    cleaning: Cleaning,
) -> NDArray[np.bool_]:
    incomplete = ((obligor < 0) | (times.start == NO_TIME)) & (state >= 0)
    if incomplete.all() or (incomplete.any() and not options.skip_incomplete):
        table.fail(
            incomplete,
            f"a rating has no {roles['id']} or no {roles['date']}; "
            "leave such rows out with --skip-incomplete",
        )
    stands = "the rating before it stands" + " to its end date" * (times.stop is not None)
    stands = "the obligor is missing" if options.snapshots else stands
    cleaning.record("empty rating", f"left out; {stands}", table.rows[state == EMPTY])
    cleaning.record("dropped code", f"left out; {stands}", table.rows[state == DROPPED])
    cleaning.record("no id or date", "left out", table.rows[incomplete])
    usable = (state >= 0) & ~incomplete
    if times.stop is not None:
        backwards = usable & (times.stop != NO_TIME) & (times.stop < times.start)
        backwards &= state < WITHDRAWN
        if backwards.any() and not options.skip_incomplete:
            table.fail(
                backwards,
                f"{roles['end_date']} is before {roles['date']}; leave such rows out with "
                "--skip-incomplete, or the column with --end-date-column none",
            )
        cleaning.record("ends before it starts", "left out", table.rows[backwards])
        usable &= ~backwards
    if not usable.any():
        raise InputError(f"{table.source}: no row has an id, a date and a rating")
    return usable
