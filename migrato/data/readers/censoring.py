"""Obligors who leave with no row to say so: at an end date or a last row, or by going stale."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from migrato.data.cleaning import Cleaning, repeats
from migrato.data.clock import MONTH, YEAR, Ticks
from migrato.data.readers.history_times import NO_TIME, Times, span_in_ticks
from migrato.data.readers.table import Table
from migrato.data.records import Records
from migrato.data.scales import DEFAULT, WITHDRAWN

NEVER = np.iinfo(np.int64).max // 2
_LONG_WEEKEND = 5 * MONTH // 31


def settled_spells(records: Records, stop: Ticks, cleaning: Cleaning) -> tuple[Records, Ticks]:
    """Of spells that start together, one that ends that day is superseded, unless it is a default.

    The others all last as long as the longest, so it is no matter which of them stands.
    """
    stop = np.where(stop == NO_TIME, NEVER, stop)
    frame = pl.DataFrame({"obligor": records.obligor, "time": records.time, "stop": stop})
    longest = frame.select(pl.col("stop").max().over("obligor", "time")).to_series().to_numpy()
    brief = (stop == records.time) & (longest > stop)
    defaults = brief & (records.state == DEFAULT)
    cleaning.record(
        "superseded spell",
        "left out, as it ends on its first day, when another starts",
        records.row[brief & ~defaults],
    )
    if defaults.any():
        marked = frame.with_columns(default=defaults)
        after = marked.select(pl.col("default").any().over("obligor", "time")).to_series()
        records.time[after.to_numpy() & ~brief] += 1
    kept = ~brief | defaults
    return records[kept], np.where(defaults, stop, longest)[kept]


def spell_exits(table: Table, records: Records, stop: Ticks, times: Times, end: int) -> Ticks:
    """When each spell's obligor leaves; never, where the next spell takes over in time.

    A rating holds on its end date, unless the file's spells mostly start on the one before's.
    """
    following = np.where(records.is_last, NEVER, np.roll(records.time, -1))
    closed = stop < NEVER
    gaps = (following - stop)[closed & ~records.is_last]
    step = (times.unit_months or 0) * MONTH or _LONG_WEEKEND if times.dated else YEAR
    exclusive = (gaps == 0).sum() > ((gaps > 0) & (gaps <= step)).sum()
    if not times.dated and not ((gaps == step).sum() > (gaps == 0).sum()):
        exclusive, step = True, 0
    table.notes.append(
        f"A rating {'no longer holds' if exclusive else 'still holds'} on its end date. "
        "The obligor is then withdrawn, unless its next spell follows on."
    )
    leaves = closed & (following - stop > step * (not (exclusive and times.unit_months)))
    if closed[
        records.rated
    ].all():  # Then the spells that were running at the extract all end on its date.
        latest = stop[closed].max(initial=0)
        leaves &= (stop < latest) | (latest < end)
    _doubt_spells(table, records, stop, leaves & records.rated, closed)
    when = np.maximum(stop + (not exclusive), records.time + 1)
    return np.where(leaves, when, NEVER)


def _doubt_spells(
    table: Table,
    records: Records,
    stop: Ticks,
    leaves: NDArray[np.bool_],
    closed: NDArray[np.bool_],
) -> None:
    inner = records.rated & ~records.is_last
    nested = inner & closed & (np.roll(stop, -1) < stop) & np.roll(records.rated, -1)
    if nested.any():
        table.cautions.append(
            f"Some spells end after the obligor's next one does: {records.name(nested)}. "
            "The later spell replaces the earlier for good. If they are for different instruments "
            "or types of rating, name the column that tells them apart."
        )
    if (broken := (leaves & inner).sum()) >= max(5, inner.sum() / 2):
        table.cautions.append(
            f"{broken:,} of {inner.sum():,} spells end well before the obligor's next one starts, "
            "and it counts as withdrawn in between. If ratings stand until the next, give "
            "--end-date-column none."
        )


def lapses(records: Records, dated: bool, stale_after: object) -> Ticks:
    """When each rating goes stale; never, if it is renewed in time."""
    expiry = records.time + span_in_ticks(stale_after, dated, "--stale-after")
    return np.where(records.is_last | (np.roll(records.time, -1) > expiry), expiry, NEVER)


def with_exits(
    table: Table,
    records: Records,
    exits: dict[str, Ticks],
    end: int,
    cleaning: Cleaning,
    defaults_too: bool,
) -> Records:
    """Withdraw each rated obligor at the earliest of `exits`, which go by their rules' names."""
    when = np.minimum.reduce(list(exits.values()))
    leaves = (when <= end) & (records.rated | (records.state == DEFAULT) & defaults_too)
    for rule, times in exits.items():
        touched = leaves & records.rated & (times == when)
        cleaning.record(rule, "the obligor is withdrawn there", records.row[touched])
    doubt_late_defaults(table, records, records.follows(leaves & records.rated))
    return records.followed_by(leaves, when[leaves], WITHDRAWN)


def doubt_late_defaults(table: Table, records: Records, after_exit: NDArray[np.bool_]) -> None:
    if (late := after_exit & (records.state == DEFAULT)).any():
        table.cautions.append(
            "Defaults that come after the obligor's rating has ended or gone stale count only in "
            f"a cohort that began before then, so PDs may be too low: {records.name(late)}."
        )


def doubt_stale_ratings(table: Table, records: Records, end: int, dated: bool) -> None:
    """Warn if much of the time at risk comes from last ratings that outlast nearly all others."""
    inner = records.rated & ~records.is_last
    gaps = np.diff(records.time, append=0)[inner]
    if len(gaps) < 5:
        return
    median, most, longest = np.quantile(gaps[:: len(gaps) // 1_000_000 + 1], [0.5, 0.9, 0.99])
    usual = max(longest, 1.5 * YEAR)
    silences = end - records.time[records.rated & records.is_last]
    share = np.maximum(silences - usual, 0).sum() / (gaps.sum() + silences.sum())
    # Where ratings are confirmed at regular reviews, silence means more than no change.
    reviewed = repeats(records).sum() >= len(gaps) / 3 and most <= 2.5 * median
    if share > (0.02 if reviewed else 0.1):
        years = int(np.ceil(usual / YEAR))
        length = f"{years}Y" if dated else f"{years}"
        table.cautions.append(
            f"{(silences > usual).sum():,} obligors have no row in the last "
            f"{usual / YEAR:.1f} {'years' if dated else 'periods'} of observation, "
            f"which is longer than ratings usually stand here. Such stale ratings give {share:.0%} "
            "of the time at risk, and lower every rate if those obligors have left. Let them lapse "
            f"with --stale-after {length}, end each history at its own last row with "
            "--censor last-row, or keep them with --stale-after never."
        )
