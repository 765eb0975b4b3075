"""Rating histories simulated in continuous time."""

import numpy as np
import pandas as pd

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.models.histories import first_cohort, history_table, period_edges


def draw_jumps(intensities: Floats, layout: Counts, rng: np.random.Generator) -> pd.DataFrame:
    """Let the layout's first cohort jump by yearly `intensities` [period, from, to].

    A jump is dated at the end of its day, so nobody jumps twice in a day. A defaulter is replaced
    at the period's end by a new obligor in the rating that it first had. Every rating is confirmed
    on the last day, which marks the end of observation.
    """
    edges, default = period_edges(layout), len(layout.ratings)
    sector, entry = first_cohort(layout)
    ids, rating = np.arange(len(entry)), entry.copy()
    records: list[tuple[np.ndarray, ...]] = [(ids, np.full(len(ids), edges[0]), entry, sector)]
    for start, end, rates in zip(edges, edges[1:], intensities, strict=False):
        days = (end - start).astype(int)
        daily = rates.cumsum(axis=-1) * layout.period_years / days
        day, waiting = np.zeros(len(ids)), np.arange(len(ids))
        while len(waiting):
            with np.errstate(divide="ignore", over="ignore"):
                wait = rng.exponential(size=len(waiting)) / daily[rating[waiting], -1]
            day[waiting] += np.floor(wait) + 1
            jumping = waiting[day[waiting] <= days]
            below = daily[rating[jumping]]
            rating[jumping] = (rng.random((len(jumping), 1)) * below[:, -1:] >= below).sum(axis=-1)
            dates = start + day[jumping].astype(int)
            records.append((ids[jumping], dates, rating[jumping], sector[jumping]))
            waiting = jumping[(rating[jumping] != default) & (day[jumping] < days)]
        left = rating == default
        ids, rating = (
            np.where(left, ids.max() + np.cumsum(left), ids),
            np.where(left, entry, rating),
        )
        listed = ~left & (day != days) if end == edges[-1] else left
        records.append((ids[listed], np.full(listed.sum(), end), rating[listed], sector[listed]))
    return history_table(records, layout)
