"""One rating for an issuer, from those of its bonds or loans."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from migrato.data.cleaning import Cleaning
from migrato.data.readers.table import Table
from migrato.data.records import Records
from migrato.data.scales import DEFAULT, WITHDRAWN
from migrato.errors import name_rows

RULES = {
    "worst": "the worst rating among them",
    "best": "the best rating among them",
    "median": "their median rating, or the worse of the middle two",
    "latest": "the rating that was given last, or the worst of that day's",
}


def number_instruments(
    table: Table, column: str, obligor: NDArray[np.int32]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Each row's instrument, and each instrument's obligor. Rows that name none are one more."""
    codes, names = table.encode(table.cells[column])
    size = len(names) + 1
    pairs, instrument = np.unique(obligor.astype(np.int64) * size + codes + 1, return_inverse=True)
    return instrument.astype(np.int32), (pairs // size).astype(np.int32)


def doubt_unnamed(
    table: Table, column: str, obligor: NDArray[np.int32], state: NDArray[np.int8]
) -> None:
    """A withdrawal that names no instrument may be meant for all of an obligor's."""
    unnamed = table.cells[column].is_null().to_numpy()
    exits = unnamed & (state == WITHDRAWN) & np.isin(obligor, obligor[~unnamed])
    if exits.any():
        table.cautions.append(
            f"Withdrawals with no {column} leave the obligor's instruments rated: "
            f"{name_rows(table.rows[exits])}. If every row speaks for its obligor, give "
            "--instrument-column none."
        )


def with_final_defaults(records: Records, rows: NDArray[np.integer], end: int) -> Records:
    """An instrument that these `rows` withdraw on default is gone right after it."""
    gone = np.isin(records.row, rows) & (records.state == DEFAULT) & (records.time < end)
    gone &= records.is_last | (np.diff(records.time, append=0) > 1)
    return records.followed_by(gone, records.time[gone] + 1, WITHDRAWN)


def by_obligor(
    table: Table, records: Records, owners: NDArray[np.int32], rule: str | None, cleaning: Cleaning
) -> Records:
    """Combine the `records` of instruments. An obligor is rated while any of them is.

    It defaults when any does, and stays in default until some rating is given anew and, unless the
    `rule` is `latest`, none is in default.
    """
    before = np.where(records.is_first, np.int8(WITHDRAWN), np.roll(records.state, 1))
    records = replace(records, obligor=owners[records.obligor])
    # The day's last record is then the worst that is no withdrawal, if it has such a one.
    order = np.lexsort((records.state, records.state != WITHDRAWN, records.time, records.obligor))
    records, before = records[order], before[order]
    closes = records.is_last | (np.diff(records.time, append=0) != 0)
    days, opens = records[closes], np.flatnonzero(records.is_first)

    def held(state: int) -> NDArray[np.int64]:
        """How many of the obligor's instruments are in a state at the end of each day."""
        change = (records.state == state).astype(np.int64) - (before == state)
        total = change.cumsum()
        return total[closes] - (total - change)[opens][days.is_first.cumsum() - 1]

    ratings = np.flatnonzero(np.bincount(records.state[records.rated])).tolist()
    live = sum(map(held, ratings))
    wanted = {"best": 1, "median": live // 2 + 1}.get(rule or "", live)
    state, counted = np.full(len(days), WITHDRAWN, np.int8), np.zeros(len(days), np.int64)
    mixed = np.zeros(len(days), bool)
    for rating in ratings:
        below, counted = counted, counted + held(rating)
        mixed |= (counted > 0) & (counted < live)
        state[(below < wanted) & (counted >= wanted)] = rating
    in_default = held(DEFAULT) > 0
    renewed = days.latest(days.rated & ~in_default)
    state[in_default | ((days.latest(in_default) > renewed) & (live > 0))] = DEFAULT
    latest = np.where(live > 0, days.state[days.latest(days.state != WITHDRAWN)], state)
    if rule is None and (mixed := mixed & (state != DEFAULT) | (state != latest)).any():
        table.cautions.append(
            f"An obligor's instruments are rated differently at {days.name(mixed)}, and the worst "
            "stands, even if that instrument has been repaid with no row to say so. Settle it with "
            "--combine worst, --combine latest, --combine median or --combine best."
        )
    state = latest if rule == "latest" else state
    table.notes.append(
        f"There are {len(owners):,} instruments. An obligor is rated while any of its own is, and "
        f"has {RULES[rule or 'worst']}; a default on any is its default."
    )
    gone = records.state == WITHDRAWN
    day = closes.cumsum() - closes
    cleaning.record(
        "instrument withdrawn",
        "the obligor stays rated by its other instruments",
        records.row[gone & (state[day] < WITHDRAWN)],
    )
    return replace(days, state=state)
