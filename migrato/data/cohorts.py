"""Counting cohorts, jumps and time at risk, in time that grows with the records alone."""

import numpy as np
from numpy.typing import NDArray

from migrato.data.clock import YEAR, Ticks
from migrato.data.counts import Exposure
from migrato.data.options import ReadOptions
from migrato.data.records import Records, Spells
from migrato.data.scales import DEFAULT, WITHDRAWN


def count_cohorts(
    records: Records, edges: Ticks, steps: int, sectors: int, ratings: int, options: ReadOptions
) -> NDArray[np.int64]:
    """Follow the obligors rated at each of `edges` for `steps` more of them.

    By cohort, sector, rating and outcome; the last two outcomes are default and withdrawn.
    """
    cohorts = len(edges) - steps
    shape = (cohorts, sectors, ratings, ratings + 2)
    # A record is in force at the edges from `since` up to, but not at, `until`.
    since = edges.searchsorted(records.time)
    until = np.where(records.is_last, len(edges), np.roll(since, -1))
    place = records.obligor.astype(np.int64) * (len(edges) + 1) + since
    members = np.flatnonzero(records.rated & (since < until) & (since < cohorts))
    since, until = since[members], until[members]
    row = records.sector[members].astype(np.int64) * ratings + records.state[members]

    table = np.zeros((cohorts * sectors * ratings, ratings + 2), np.int64)
    stayers = _covering(since, until - steps, row, cohorts, sectors * ratings).ravel()
    table[np.arange(len(table)), np.arange(len(table)) % ratings] = stayers
    exits = _next_exits(records, options)
    for lead in range(1, steps + 1):
        cohort = until - lead
        moving = (cohort >= since) & (cohort < cohorts)
        first, cohort = members[moving], cohort[moving]
        last = place.searchsorted(place[first] - since[moving] + cohort + steps, side="right") - 1
        state = records.state[np.minimum(last, exits[first])]
        outcome = np.select([state == DEFAULT, state == WITHDRAWN], [ratings, ratings + 1], state)
        cell = (cohort * sectors * ratings + row[moving]) * (ratings + 2) + outcome
        table += np.bincount(cell, minlength=table.size).reshape(table.shape)
    return table.reshape(shape)


def _next_exits(records: Records, options: ReadOptions) -> NDArray[np.intp]:
    """The next record that settles a cohort's outcome, whatever comes after it."""
    final = (records.state == DEFAULT) & (options.after_default != "cure")
    final |= (records.state == WITHDRAWN) & (options.after_withdrawal == "wait")
    positions = np.where(final, np.arange(len(records)), len(records))
    return np.minimum.accumulate(positions[::-1])[::-1]


def _covering(
    first: NDArray[np.intp], stop: NDArray[np.intp], row: NDArray[np.int64], periods: int, rows: int
) -> NDArray[np.int64]:
    """How many of the ranges from `first` up to `stop` cover each period, by row."""
    some, size = first < stop, (periods + 1) * rows
    opened = np.bincount((first * rows + row)[some], minlength=size)
    closed = np.bincount((stop * rows + row)[some], minlength=size)
    return (opened - closed).reshape(periods + 1, rows).cumsum(axis=0)[:-1]


def count_exposure(spells: Spells, edges: Ticks, sectors: int, ratings: int) -> Exposure:
    """Jumps and years at risk between `edges`, which enclose the spells. Default is last."""
    periods, rows = len(edges) - 1, sectors * ratings
    row = spells.sector.astype(np.int64) * ratings + spells.origin
    first = edges.searchsorted(spells.start, side="right") - 1
    last = edges.searchsorted(spells.stop) - 1
    head = np.minimum(spells.stop, edges[first + 1]) - spells.start
    ticks = np.bincount(first * rows + row, head, periods * rows).astype(float)
    tail = np.where(last > first, spells.stop - edges[last], 0)
    ticks += np.bincount(last * rows + row, tail, periods * rows)
    ticks += (_covering(first + 1, last, row, periods, rows) * np.diff(edges)[:, None]).ravel()
    jumps = (spells.target != spells.origin) & (spells.target <= ratings)
    cell = (last * rows + row)[jumps] * (ratings + 1) + spells.target[jumps]
    events = np.bincount(cell, minlength=periods * rows * (ratings + 1))
    shape = (periods, sectors, ratings)
    return Exposure(events.reshape(*shape, -1), ticks.reshape(shape) / YEAR)
