"""Each period's fitted transition probabilities, beside the frequencies that were observed."""

from functools import partial

import numpy as np
import pandas as pd

from migrato.arguments import check_interval
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.diagnostics.replication import USUAL_REPLICATES, rated_rows
from migrato.errors import InputError
from migrato.inference.derived import Sample, sector_weights
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.summary import summarise
from migrato.models.process import Process, covariate_values

_BLOCK_FLOATS = 2**23
"""The most values, over draws, periods and cells, that are summarised at once."""


def _or_worse(rows: Floats) -> Floats:
    """From each state to that state or worse. The best is left out, as everybody ends there."""
    return np.cumsum(rows[..., :0:-1], axis=-1)[..., ::-1]


def _pooled_rows(
    counts: Counts, shares: Floats, part: slice, process: Process, _: np.random.Generator
) -> Floats:
    """[draw, period, from, to], with sectors mixed by `shares` [period, sector, from]."""
    assert process.path is not None
    rows = rated_rows(process, counts, process.path[:, part], covariate_values(counts)[part])
    return (rows * shares[part, ..., None]).sum(axis=2)


def _sector_shares(sample: Sample) -> Floats:
    """[period, sector, from]: each period's own mix, or the usual one where a rating is empty."""
    cohorts, usual = sample.fit.data.cohorts, sector_weights(sample.fit)
    total = cohorts.sum(axis=1, keepdims=True)
    return np.where(total > 0, (cohorts if len(usual) > 1 else total) / np.maximum(total, 1), usual)


def fitted_probabilities(
    fit: Fit, *, cumulative: bool = False, interval: float = 0.9, draws: int | None = None
) -> pd.DataFrame:
    """By `period`, `from` and `to`: the `observed` frequency, and the fitted probability.

    These are Cousin and Kheliouen's Figures 9 to 13. With `cumulative`, they are of ending in `to`
    or worse, as in Gagliardini and Gouriéroux's Figures 7 to 13. Both are conditional on not being
    withdrawn, and mix sectors as each period's `obligors` do.
    """
    check_interval(interval)
    counts, most = fit.data, USUAL_REPLICATES if draws is None else draws
    sample = Sample(fit, most, needs=[Need.DATA, Need.CYCLE])
    if sample.first.path is None:
        raise InputError(f"this fit of {fit.name} holds no path of the cycle")
    cells = _or_worse if cumulative else np.asarray
    moves, obligors = cells(counts.moves.sum(axis=1, dtype=float)), counts.cohorts.sum(axis=1)
    obligors = np.broadcast_to(obligors[..., None], moves.shape)
    flags = np.select([obligors == 0, ~moves.any(axis=0)], ["no data", "never observed"], "")
    labels = {"from": counts.ratings, "to": counts.destinations[-moves.shape[-1] :]}
    notes = [
        "The interval is of the probability, so a small cohort's frequency often lies outside it.",
        "The fit has seen these periods, so agreement is no test of its forecasts.",
        *["Each figure is of ending in that state or worse."] * bool(cumulative),
        *["The sectors are pooled."] * bool(counts.sectors),
    ]

    shares, tables = _sector_shares(sample), []
    step = max(_BLOCK_FLOATS // (sample.size * moves[0].size), 1)
    for start in range(0, len(counts.periods), step):
        part = slice(start, start + step)
        periods = counts.periods[part]
        values = cells(sample.map(partial(_pooled_rows, counts, shares, part), len(periods)))
        block = sample.label(
            values, "probability", {"period": periods} | labels, notes, flags[part]
        )
        tables.append(summarise(block, interval).drop(columns="sd"))
    table = pd.concat(tables, ignore_index=True)
    table.insert(3, "observed", (moves / np.where(obligors > 0, obligors, np.nan)).ravel())
    table.insert(7, "obligors", obligors.ravel())
    if "flag" in table:
        table["flag"] = table["flag"].fillna("")
    table.attrs = tables[0].attrs
    return table
