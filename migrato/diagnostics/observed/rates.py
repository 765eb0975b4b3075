"""Each rating's observed upgrade, downgrade and default rates as time series, with no model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from migrato.arguments import check_count
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.diagnostics.events import Events
from migrato.errors import InputError, listing
from migrato.matrices.shapes import with_absorbing_rows

FEWEST_PERIODS = 5


def check_counts(counts: Counts, what: str) -> None:
    if not isinstance(counts, Counts):
        raise InputError(f"{what} need Counts: use migrato.read(...).to_counts(...)")


def check_periods(counts: Counts, what: str, fewest: int = FEWEST_PERIODS) -> None:
    check_counts(counts, what)
    if counts.overlapping:
        raise InputError(
            f"{counts.source}: overlapping periods share their moves, which would show as "
            f"dependence; {what} need periods that follow one another"
        )
    if (periods := counts.cohorts.any(axis=(1, 2)).sum()) < fewest:
        raise InputError(f"{counts.source}: {what} need {fewest} periods, and this has {periods}")


def at_most(events: Events, within: int | None) -> Events:
    """Leave out the moves of more than so many grades."""
    if within is None:
        return events
    check_count("within", within, 1)
    distance = np.abs(np.arange(events.targets.shape[-1]) - events.ratings[:, None])
    return replace(events, targets=events.targets * (distance <= within))


def annotated(table: pd.DataFrame, counts: Counts, notes: Iterable[str]) -> pd.DataFrame:
    pooled = ["The sectors are pooled."] * bool(counts.sectors)
    table.attrs = {"notes": [*notes, *pooled], "cautions": list(counts.cautions)}
    return table


@dataclass(frozen=True)
class Rates:
    labels: pd.DataFrame
    """Each series' `rating` and `kind`."""
    values: Floats
    """[period, series]; NaN where nobody starts in the rating."""
    obligors: Floats
    notes: tuple[str, ...]

    @classmethod
    def of(cls, counts: Counts, within: int | None, defaults: bool = True) -> Self:
        """Series that never vary are left out. Downgrades include default."""
        kinds = ["default"] if counts.defaults_only else ["downgrade", "upgrade"]
        kinds += ["default"] * (defaults and counts.default is not None and len(kinds) > 1)
        table = with_absorbing_rows(counts.moves.sum(axis=1).astype(float), counts.defaults_only)
        cohorts = counts.cohorts.sum(axis=1).astype(float)
        found: dict[tuple[str, str], tuple[Floats, Floats]] = {}
        flat = []
        for kind in kinds[:1] if len(counts.ratings) == 1 else kinds:
            events = Events.by_rating(kind, counts)
            moved = at_most(events, None if kind == "default" else within).chance(table)
            for rating, start, movers in zip(events.labels, events.ratings, moved.T, strict=True):
                rate = movers / np.where(cohorts[:, start] > 0, cohorts[:, start], np.nan)
                if len(np.unique(rate[np.isfinite(rate)])) > 1:
                    found[rating, kind] = rate, cohorts[:, start]
                else:
                    flat.append(f"{rating} {kind}s")
        if not found:
            raise InputError(f"{counts.source}: no rate varies from period to period")
        notes = [f"Left out, as they never vary: {listing(flat)}."] * bool(flat)
        notes += [f"Upgrades and downgrades are of at most {within} grades."] * bool(within)
        values, obligors = np.array(list(found.values())).transpose(1, 2, 0)
        return cls(
            pd.DataFrame(found.keys(), columns=["rating", "kind"]), values, obligors, (*notes,)
        )

    def noise_share(self) -> Floats:
        """How much of each series' variance a constant probability would produce by chance."""
        binomial = self.values * (1 - self.values) / np.maximum(self.obligors - 1, 1)
        return np.minimum(np.nanmean(binomial, axis=0) / np.nanvar(self.values, axis=0, ddof=1), 1)


def autocorrelations(counts: Counts, lags: int = 2, *, within: int | None = None) -> pd.DataFrame:
    """Serial dependence in the observed rates: Gagliardini and Gouriéroux's Tables 11 and 12.

    `p_value` is Ljung and Box's, for all lags up to the row's. Sampling noise makes up
    `noise_share` of a series' variance, and shrinks its autocorrelations by that share. The paper
    has `within=2`.
    """
    check_count("lags", lags, 1)
    check_periods(counts, f"autocorrelations to lag {lags}", max(FEWEST_PERIODS, 2 * lags))
    rates = Rates.of(counts, within)
    seen = np.isfinite(rates.values)
    swings, periods = np.nan_to_num(rates.values - np.nanmean(rates.values, axis=0)), seen.sum(0)
    statistic, tables = np.zeros(len(periods)), []
    for lag in range(1, lags + 1):
        pairs = (seen[lag:] & seen[:-lag]).sum(axis=0).astype(float)
        pairs[pairs < 2] = np.nan
        value = (swings[lag:] * swings[:-lag]).sum(axis=0) / (swings**2).sum(axis=0) + 0 * pairs
        statistic = statistic + periods * (periods + 2) * value**2 / pairs
        tables.append(
            rates.labels.assign(
                lag=lag,
                autocorrelation=value,
                p_value=special.chdtrc(lag, statistic),
                noise_share=rates.noise_share(),
                periods=periods,
            )
        )
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    return annotated(table, counts, rates.notes)
