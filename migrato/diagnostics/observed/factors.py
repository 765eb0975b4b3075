"""How many factors move the observed matrices: principal components."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from migrato.arguments import check_choice, check_count
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.diagnostics.observed.rates import FEWEST_PERIODS, Rates, annotated, check_periods
from migrato.errors import InputError, listing

_SHIFTS = 500
_LEVEL = 0.95


@dataclass(frozen=True, eq=False, repr=False)
class PrincipalComponents:
    """Each is signed so that a higher score goes with fewer downgrades."""

    table: pd.DataFrame
    """Each eigenvalue, its share of the variance, and how large it could be by `chance`."""
    loadings: pd.DataFrame
    """By series, a column for each component."""
    scores: pd.DataFrame
    """By period, with unit variance."""
    factors: int | None
    """How many lead with an eigenvalue above chance; None with a single rating."""

    def __repr__(self) -> str:
        notes = self.table.attrs["notes"] + self.table.attrs["cautions"]
        return "\n".join([self.table.head(8).to_string(index=False), *notes])


def probit_series(
    table: Floats, ratings: Sequence[str], ends: Sequence[str]
) -> tuple[pd.DataFrame, Floats, tuple[str, ...]]:
    """Probits of the rates of ending in each state or worse, with half an obligor added.

    `table` holds moves [period, from, to], which need not be whole.
    """
    obligors = table.sum(axis=-1, keepdims=True)
    worse = obligors - np.cumsum(table, axis=-1)[..., :-1]
    crossed = (np.minimum(worse, obligors - worse) >= 0.5).sum(axis=0)
    kept = 2 * crossed > (obligors > 0).sum(axis=0)
    values = np.where(obligors > 0, special.ndtri((worse + 0.5) / (obligors + 1)), np.nan)
    labels = [(ratings[k], f"{ends[end + 1]} or worse") for k, end in np.argwhere(kept)]
    note = (
        f"Left out: {(~kept).sum()} of {kept.size} cumulative rates, which are 0 or 1 in at least "
        "half of the periods."
    )
    notes = (note,) * (not kept.all())
    return pd.DataFrame(labels, columns=["rating", "kind"]), values[:, kept], notes


def _by_chance(swings: Floats, ratings: pd.Series, seed: int) -> Floats:
    """The eigenvalues' upper bounds when each rating's series are shifted in time on their own.

    That keeps their autocorrelation and their dependence within a rating, and breaks the rest.
    """
    (group, names), periods = pd.factorize(ratings), len(swings)
    rng, values = np.random.default_rng(seed), []
    for _ in range(_SHIFTS):
        times = (np.arange(periods)[:, None] + rng.integers(periods, size=len(names))) % periods
        values.append(np.linalg.svdvals(np.take_along_axis(swings, times[:, group], axis=0)))
    return np.quantile(values, _LEVEL, axis=0) ** 2 / (periods - 1)


def principal_components(
    counts: Counts,
    scale: Literal["probit", "rates"] = "probit",
    *,
    within: int | None = None,
    unit_variance: bool = False,
    seed: int = 0,
) -> PrincipalComponents:
    """Of the covariance of the observed matrices: Gagliardini and Gouriéroux's 6.4 and 6.3.1.

    `probit` takes the probits of cumulative rates, which an ordered probit model makes linear in
    its factors. `rates` takes upgrade and downgrade rates as they are, as in Tables 13 and 14.
    """
    check_choice("scale", scale, ("probit", "rates"))
    check_count("the seed", seed, 0)
    check_periods(counts, "principal components")
    if scale == "rates":
        rates = Rates.of(counts, within, defaults=False)
        labels, values, notes = rates.labels, rates.values, rates.notes
    elif within is None:
        labels, values, notes = probit_series(
            counts.moves.sum(axis=1, dtype=float), counts.ratings, counts.destinations
        )
    else:
        raise InputError("within limits upgrade and downgrade rates: use the scale rates")

    observed = counts.cohorts.any(axis=(1, 2))
    values = values[observed]
    kept = np.isfinite(values).all(axis=0) & (np.ptp(values, axis=0) > 0)
    if not kept.all():
        names = listing(dict.fromkeys(labels["rating"][~kept]))
        notes += (f"Left out, as constant or empty in some period: series of {names}.",)
    if not kept.any():
        raise InputError(
            f"{counts.source}: no series varies and has obligors in every period; merge ratings, "
            f"use longer periods, or select {FEWEST_PERIODS} or more periods that are full"
        )
    labels, swings = labels[kept].reset_index(drop=True), values[:, kept] - values[:, kept].mean(0)
    swings /= swings.std(axis=0, ddof=1) if unit_variance else 1
    scores, singular, loadings = np.linalg.svd(swings, full_matrices=False)
    rank = int((singular > 1e-9 * singular[0]).sum())
    eigenvalues = singular[:rank] ** 2 / (len(swings) - 1)
    sign = np.where(loadings[:rank] @ np.where(labels["kind"] == "upgrade", 1, -1) < 0, -1, 1)

    chance, factors = np.full(rank, np.nan), None
    if labels["rating"].nunique() > 1:
        chance = _by_chance(swings, labels["rating"], seed)[:rank]
        factors = int(np.cumprod(eigenvalues > chance).sum())
        notes += (
            f"Leading components that are larger than independent ratings would give, at the "
            f"{1 - _LEVEL:.0%} level: {factors}. The test is cautious after the first.",
        )
    numbers, shares = np.arange(1, rank + 1), eigenvalues / eigenvalues.sum()
    table = pd.DataFrame(
        {
            "component": numbers,
            "eigenvalue": eigenvalues,
            "share": shares,
            "cumulative_share": np.cumsum(shares),
            "chance": chance,
        }
    )
    names_of = [f"component_{number}" for number in numbers]
    by_series = labels.join(pd.DataFrame(loadings[:rank].T * sign, columns=names_of))
    by_period = pd.DataFrame(scores[:, :rank] * sign * np.sqrt(len(swings) - 1), columns=names_of)
    by_period.insert(0, "period", np.array(counts.periods)[observed])
    for frame in (table, by_series, by_period):
        annotated(frame, counts, notes)
    return PrincipalComponents(table, by_series, by_period, factors)
