"""Rating histories drawn from one matrix a period."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.data.periods import parse_all
from migrato.errors import InputError


def period_edges(layout: Counts) -> np.ndarray:
    """The day before the first period, and then each period's last day."""
    periods = parse_all(layout.periods)
    if periods[0].months is None or layout.defaults_only:
        raise InputError("histories need dated periods and a full rating scale")
    return np.array([period.end for period in [periods[0].shifted(-1), *periods]], "datetime64[D]")


def first_cohort(layout: Counts) -> tuple[np.ndarray, np.ndarray]:
    """The sector and rating of each obligor in the layout's first period."""
    cohorts = layout.cohorts[0]
    sectors, ratings = np.indices(cohorts.shape).reshape(2, -1)
    return np.repeat(sectors, cohorts.ravel()), np.repeat(ratings, cohorts.ravel())


def history_table(records: Sequence[tuple[np.ndarray, ...]], layout: Counts) -> pd.DataFrame:
    """From batches of (id, date, state, sector), where the state after default is withdrawn."""
    ids, dates, states, sectors = (np.concatenate(column) for column in zip(*records, strict=True))
    labels = np.array([*layout.states, layout.withdrawn_label])
    table = pd.DataFrame({"id": ids + 1, "date": dates, "rating": labels[states]})
    if layout.sectors:
        table["sector"] = np.array(layout.sectors)[sectors]
    return table.sort_values(["id", "date"], kind="stable", ignore_index=True)


def draw_histories(rows: Floats, layout: Counts, rng: np.random.Generator) -> pd.DataFrame:
    """Move each obligor once a period, on a random day, by `rows` [period, sector, from, to].

    An obligor who defaults or exits is replaced at the period's end by a new one in the rating that
    it first had. Every rating is confirmed on the last day, which marks the end of observation.
    """
    edges = period_edges(layout)
    sector, entry = first_cohort(layout)
    ids, rating = np.arange(len(entry)), entry
    rows = np.broadcast_to(rows, (*layout.cohorts.shape, rows.shape[-1]))
    records = [(ids, np.full(len(ids), edges[0]), rating, sector)]
    for start, end, below in zip(edges, edges[1:], rows.cumsum(axis=-1), strict=False):
        reached = (rng.random((len(ids), 1)) > below[sector, rating, :-1]).sum(axis=-1)
        moved, left = reached != rating, reached >= len(layout.ratings)
        days = end - rng.integers((end - start).astype(int), size=moved.sum()).astype("m8[D]")
        records.append((ids[moved], days, reached[moved], sector[moved]))
        ids = np.where(left, ids.max() + np.cumsum(left), ids)
        rating = np.where(left, entry, reached)
        listed = left | ((end == edges[-1]) & ~moved)
        records.append((ids[listed], np.full(listed.sum(), end), rating[listed], sector[listed]))
    return history_table(records, layout)
