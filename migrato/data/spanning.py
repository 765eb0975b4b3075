"""Counts set within the longer span of some series, which may have periods of another length."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from migrato.arrays import Floats
from migrato.data.counts import Counts, check_size
from migrato.data.periods import MONTH_END, Period, parse_all
from migrato.errors import InputError, listing

_LEAST_PERSISTENCE = 0.2
"""Over one of a series' own periods. With less, its parts would not move together."""


def _edges(periods: list[Period]) -> Floats:
    """In months, from the first period's start to the last one's end."""
    first = periods[0]
    assert first.months
    return first.position + first.day / MONTH_END + first.months * np.arange(-1, len(periods))


def _autocorrelation(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    return (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)


def _recut(values: Floats, edges: Floats, wanted: Floats) -> Floats:
    """Means between the `wanted` edges, of a smooth curve that has `values` as its own means.

    Beyond its ends, each series fades at its own autocorrelation.
    """
    from scipy.interpolate import CubicSpline

    centred, step = values - values.mean(axis=0), edges[1] - edges[0]
    fading = np.clip(_autocorrelation(values), 0, 1)
    before, after = np.ceil(np.maximum([edges[0] - wanted[0], wanted[-1] - edges[-1]], 0) / step)
    steps = np.arange(-before, len(values) + after).astype(int)
    nearest = steps.clip(0, len(values) - 1)
    longer = centred[nearest] * fading ** abs(steps - nearest)[:, None]
    totals = np.pad(longer.cumsum(axis=0), [(1, 0), (0, 0)]) * step
    curve = CubicSpline(edges[0] + step * np.r_[steps, steps[-1] + 1], totals, bc_type="natural")
    return np.diff(curve(wanted), axis=0) / np.diff(wanted)[:, None]


def spanning_series(counts: Counts, series: pd.DataFrame, source: str) -> Counts:
    """The counts between empty periods, over all that `series` covers, with it as the covariates.

    `series` is indexed by consecutive periods, and is standardised. `source` names it.
    """
    own, theirs = parse_all(counts.periods), parse_all(series.index)
    for periods, name in ((own, counts.source), (theirs, source)):
        if periods[0].months is None:
            raise InputError(f"{name}: its periods are numbered, and a reference needs dates")
    inner, outer = _edges(own), _edges(theirs)
    step, middles = inner[1] - inner[0], (inner[1:] + inner[:-1]) / 2
    has_counts, covered = (
        counts.cohorts.any(axis=(1, 2)),
        (outer[0] < middles) & (middles < outer[-1]),
    )
    if (covered & has_counts).sum() < 2:
        raise InputError(
            f"the reference {source} runs from {theirs[0]} to {theirs[-1]}, and must cover at "
            f"least 2 periods of {counts.source}, which runs from {own[0]} to {own[-1]}"
        )
    before, after = (
        max(int(gap // step), 0) for gap in (inner[0] - outer[0], outer[-1] - inner[-1])
    )
    periods = [own[0].shifted(n) for n in range(-before, len(own) + after)]
    check_size(counts.source, len(periods), len(counts.sectors), len(counts.ratings))
    labels = (*map(str, periods[:before]), *counts.periods, *map(str, periods[before + len(own) :]))
    values = _recut(series.to_numpy(float), outer, _edges(periods))
    covariates = pd.DataFrame(
        (values - values.mean(axis=0)) / values.std(axis=0), labels, series.columns
    )

    def padded(table: Any) -> Any:
        return np.pad(table, [(before, after), *[(0, 0)] * (table.ndim - 1)])

    cautions = list(counts.cautions)
    if after:
        cautions.append(
            f"The counts end with {own[-1]}, and the reference carries the cycle on to "
            f"{labels[-1]}. Forecasts start there, unless they are made as of {own[-1]}."
        )
    if beyond := np.array(counts.periods)[has_counts & ~covered].tolist():
        cautions.append(
            f"The reference does not cover {listing(beyond)}, so its cycle is forecast there."
        )
    if not before + after:
        cautions.append(
            f"The reference {source} is no longer than the counts, so it adds no history."
        )
    notes = list(counts.notes)
    if own[0].months != theirs[0].months:
        notes.append(
            "The reference's periods have another length, so its cycle was recut to these."
        )
    recipes = {}
    if (share := step / (outer[1] - outer[0])) < 1:
        # The smooth curve's own autocorrelation would make the cycle last far too long.
        kept = np.clip(_autocorrelation(series.to_numpy(float)), _LEAST_PERSISTENCE, 1) ** share
        plain = {"aggregate": "mean", "lag": 0, "centre": 0.0, "spread": 1.0}
        recipes = {
            name: plain | {"persistence": float(own)}
            for name, own in zip(series, kept, strict=True)
        }
    whole = counts._map_tables(
        padded, periods=labels, covariates=covariates, covariate_recipes=recipes
    )
    return replace(whole, notes=tuple(notes), cautions=tuple(cautions))
