"""The rules that make histories countable, each with the rows that it touched."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from migrato.data.clock import distinct
from migrato.data.options import ReadOptions
from migrato.data.records import Records
from migrato.data.scales import DEFAULT, WITHDRAWN
from migrato.errors import InputError, name_rows

type Rows = NDArray[np.integer[Any]]

NO_SECTOR = "(no sector)"
_STANDS = {"worst": "worst", "best": "best", "last": "last in the file", "error": "worst"}


@dataclass(frozen=True, eq=False, repr=False)
class Cleaning:
    """For each rule, by name, what it does and the rows of the file that it touched."""

    rules: dict[str, tuple[str, Rows]] = field(default_factory=dict)

    def record(self, rule: str, action: str, rows: Rows) -> None:
        rows = np.sort(rows)
        self.rules[rule] = (action, rows[np.diff(rows, prepend=-1) != 0])

    def doubts(self, rows: int, options: ReadOptions) -> list[str]:
        """Cautions on the rules that touched so many of the `rows` that they shape the result."""
        asked = options.changed("same_day")
        lacking = "the obligor is withdrawn" if options.snapshots else "the one before stands"
        causes = {
            "same-day conflict": "have another rating of the same obligor and day, and the worst "
            "stands. If the file mixes types of rating, pick one; if the rows are in order of "
            "time, give --same-day last" * (not asked),
            "no rating yet": "are defaults or withdrawals of obligors with no rating before them, "
            "and count for nothing. Check that the ids match, and that no column of today's "
            "status is read as an event",
            "empty rating": f"have no rating, so {lacking}. If that means anything else, such as "
            "in default or no arrears, write it there",
            "no id or date": "have no id or date, and were left out. Fill them in if they count",
            "ends before it starts": "end before they start, and were left out. If such an end "
            "stands for none, empty it",
        }
        touched = {
            rule: self.rules[rule][1] for rule in causes if causes[rule] and rule in self.rules
        }
        return [
            f"{len(found):,} of {rows:,} rows ({name_rows(found)}) {causes[rule]}."
            for rule, found in touched.items()
            if len(found) >= max(10, rows / 10)
        ]

    def summary(self) -> pd.DataFrame:
        """`rule,rows,action`, with the rules that touched nothing too."""
        table = [(rule, len(rows), action) for rule, (action, rows) in self.rules.items()]
        return pd.DataFrame(table, columns=["rule", "rows", "action"])

    def rows(self) -> pd.DataFrame:
        """`rule,row`: every row touched, numbered as a spreadsheet shows it."""
        touched = [rows for _, rows in self.rules.values()]
        rules = np.repeat(np.arange(len(touched)), [len(rows) for rows in touched])
        named = pd.Categorical.from_codes(rules, list(self.rules))
        return pd.DataFrame({"rule": named, "row": np.concatenate(touched)})

    def sentences(self) -> list[str]:
        return [
            f"{rule.capitalize()}, {len(rows):,} row{'s' * (len(rows) != 1)}: {action} "
            f"({name_rows(rows)})."
            for rule, (action, rows) in self.rules.items()
            if len(rows)
        ]

    def __repr__(self) -> str:
        return str(self.summary().to_string(index=False))


def one_per_day(records: Records, options: ReadOptions, cleaning: Cleaning, source: str) -> Records:
    """Sort the records, and let one of each obligor's records of a day stand."""
    times = distinct(records.time)
    day = records.obligor.astype(np.int64) * len(times) + times.searchsorted(records.time)
    order = np.argsort(day, kind="stable")
    day = day[order]
    beaten = np.diff(day, append=-1) == 0
    shared = np.flatnonzero(beaten | np.roll(beaten, 1))
    rivals = records[order[shared]]
    merit = {"best": -rivals.state, "last": rivals.row}.get(options.same_day, rivals.state)
    ranking = np.lexsort((-rivals.row, rivals.sector, merit, day[shared]))
    order[shared], rivals = order[shared][ranking], rivals[ranking]
    winner = day[shared].searchsorted(day[shared], side="right") - 1
    differs = rivals.state != rivals.state[winner]
    if options.same_day == "error" and differs.any():
        clash = np.sort(rivals.row[np.isin(winner, winner[differs])])
        raise InputError(
            f"{source}: {name_rows(clash)}: an obligor has different ratings on one day; "
            "choose with --same-day worst, best or last"
        )
    cleaning.record(
        "duplicate",
        "the same obligor, day and state as another row; counted once",
        rivals.row[beaten[shared] & ~differs],
    )
    cleaning.record(
        "same-day conflict",
        f"left out, as the {_STANDS[options.same_day]} of the day's ratings stands",
        rivals.row[differs],
    )
    return records[order[~beaten]]


def fill_sectors(
    records: Records, sectors: tuple[str, ...], cleaning: Cleaning
) -> tuple[Records, tuple[str, ...]]:
    """An empty sector is the obligor's latest, failing that its next, failing that none."""
    if not sectors:
        return records, sectors
    known = records.sector >= 0
    sector = records.sector
    if not known.all():
        backwards = np.arange(len(records))[::-1]
        earlier, later = records.latest(known), records[backwards].latest(known[::-1])[::-1]
        fallback = np.where(later >= 0, sector[::-1][later], len(sectors))
        sector = np.where(earlier >= 0, sector[earlier], fallback).astype(np.int16)
        sectors += (NO_SECTOR,) * bool((sector == len(sectors)).any())
    cleaning.record(
        "empty sector",
        f"given the obligor's sector from its other rows, or else {NO_SECTOR}",
        records.row[~known],
    )
    cleaning.record(
        "change of sector",
        "the obligor counts in its new sector from the next snapshot",
        records.row[(sector != np.roll(sector, 1)) & ~records.is_first],
    )
    return replace(records, sector=sector), sectors


def settle_exits(records: Records, options: ReadOptions, cleaning: Cleaning) -> Records:
    """Apply and report the rules on what may follow a default or a withdrawal."""
    if options.after_default == "exclude":
        later = records.follows(records.latest(records.state == DEFAULT) >= 0)
        cleaning.record("after default", "left out, as default is final", records.row[later])
        records = records[~later]
    defaulted, withdrawn = records.state == DEFAULT, records.state == WITHDRAWN
    rated = records.rated
    never_rated = records.latest(rated) < 0
    in_default = records.follows(records.latest(defaulted) > records.latest(rated))
    rules = {
        "no rating yet": (
            "a default or withdrawal before the obligor's first rating; not a transition",
            never_rated,
        ),
        "re-rated after default": ("the obligor joins the next cohort", rated & in_default),
        "still in default": (
            "a further default or a withdrawal of an obligor in default; not a transition",
            ~rated & in_default & ~never_rated,
        ),
        "re-rated after withdrawal": (
            "time at risk starts again",
            rated & records.follows(withdrawn) & ~in_default,
        ),
        "default after withdrawal": (
            "not counted"
            if options.after_withdrawal == "wait"
            else "counted only in a cohort that began before the withdrawal",
            defaulted & records.follows(withdrawn) & ~in_default & ~never_rated,
        ),
    }
    for rule, (action, touched) in rules.items():
        cleaning.record(rule, action, records.row[touched])
    return records


def repeats(records: Records) -> NDArray[np.bool_]:
    """Records that say again what the one before said."""
    same = (records.state == np.roll(records.state, 1)) & (
        records.sector == np.roll(records.sector, 1)
    )
    return same & ~records.is_first
