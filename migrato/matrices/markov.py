"""Tests of what a single transition matrix assumes: the same in every period, and no memory."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from migrato.arguments import check_count, check_interval
from migrato.arrays import Floats, Integers
from migrato.data import Counts, Histories
from migrato.data.cohorts import count_exposure
from migrato.errors import InputError
from migrato.matrices.selection import Selection

ALL = "all"
_DRAWS = 1999
_CELL_BUDGET = 50_000_000


def homogeneity_test(data: Counts | Histories, seed: int = 0, **selection: Any) -> pd.DataFrame:
    """Anderson and Goodman's likelihood-ratio test that every period has the same matrix.

    One row for each rating, then `all`. Most cells of a migration table are nearly empty, which
    spoils the χ² law behind `p_asymptotic`, so `p_value` comes from random tables with the observed
    margins. `selection` takes the `period`, `first`, `last` and sectors of `estimate`.
    """
    check_count("seed", seed, 0)
    counts = Selection(data, **selection).counts()
    if counts.overlapping:
        raise InputError(f"{counts.source}: its cohorts overlap, so they cannot be compared")
    if counts.cohorts.any(axis=(1, 2)).sum() < 2:
        raise InputError(
            f"{counts.source}: a test of homogeneity needs counts in 2 periods or more"
        )
    generator = np.random.default_rng(seed)
    draws = int(np.clip(_CELL_BUDGET // counts.moves.size, 199, _DRAWS))
    tests = [_independence(table, draws, generator) for table in counts.moves[:, 0].swapaxes(0, 1)]
    statistic, freedom, simulated = (np.array(part) for part in zip(*tests, strict=True))
    statistic, freedom = np.append(statistic, statistic.sum()), np.append(freedom, freedom.sum())
    simulated = np.vstack([simulated, simulated.sum(axis=0)])
    as_large = (simulated >= statistic[:, None] - 1e-6).sum(axis=1)
    return pd.DataFrame(
        {
            "rating": [*counts.ratings, ALL],
            "statistic": statistic,
            "df": freedom,
            "p_value": np.where(freedom > 0, (as_large + 1) / (draws + 1), np.nan),
            "p_asymptotic": special.chdtrc(np.where(freedom > 0, freedom, np.nan), statistic),
        }
    )


def _independence(
    table: Integers, draws: int, generator: np.random.Generator
) -> tuple[float, int, Floats]:
    """G² of a table of periods by outcomes, its degrees of freedom, and draws by chance."""
    from scipy import stats

    table = table[table.any(axis=1)][:, table.any(axis=0)]
    if min(table.shape) < 2:
        return 0.0, 0, np.zeros(draws)
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    expected = np.outer(rows / table.sum(), columns)
    random = stats.random_table(rows, columns).rvs(draws, random_state=generator)
    observed, simulated = (
        2 * special.xlogy(cells, cells / expected).sum(axis=(-2, -1)) for cells in (table, random)
    )
    return max(observed, 0), (len(rows) - 1) * (len(columns) - 1), simulated


def momentum_test(
    data: Counts | Histories, interval: float = 0.9, **selection: Any
) -> pd.DataFrame:
    """Are obligors who came to a rating by a downgrade downgraded faster than the others in it?

    Likewise for upgrades. A Markov chain has a `ratio` of one. The ratio of intensities is Mantel
    and Haenszel's, within ratings and periods, so that a bad year does not pass for momentum. The
    two-sided p-value is conditional on the number of moves in each rating and period.
    """
    check_interval(interval)
    chosen = Selection(data, **selection)
    histories = chosen.histories("a test of momentum")
    edges, ratings = chosen.edges(histories), len(histories.ratings)
    if len(edges) < 2:
        raise InputError(f"{histories.source}: no obligor is at risk for any time; give an --end")
    spells = chosen.spells(histories, edges)
    direction = np.sign(np.arange(ratings + 1) - np.arange(ratings)[:, None])
    rows = []
    for move, sign in (("downgrade", 1), ("upgrade", -1)):
        grouped = replace(spells, sector=(spells.arrival != sign).astype(np.int16))
        exposure = count_exposure(grouped, edges, 2, ratings)
        moves = (exposure.events * (direction == sign)).sum(axis=-1).swapaxes(0, 1)
        years = histories.in_years(exposure.years_at_risk, chosen.period).swapaxes(0, 1)
        for place, rating in enumerate([*histories.ratings, ALL]):
            at = slice(place, place + 1) if place < ratings else slice(None)
            compared = _rate_ratio(
                moves[..., at].reshape(2, -1), years[..., at].reshape(2, -1), interval
            )
            rows.append({"move": move, "rating": rating, **compared})
    return pd.DataFrame(rows)


def _rate_ratio(moves: Integers, years: Floats, interval: float) -> dict[str, float]:
    """The first group's rate over the second's, with Greenland and Robins's interval."""
    totals = {
        "moves_after": moves[0].sum(),
        "years_after": years[0].sum(),
        "moves_other": moves[1].sum(),
        "years_other": years[1].sum(),
    }
    comparable = years.all(axis=0) & moves.any(axis=0)
    (after, other), share = (
        moves[:, comparable],
        years[0, comparable] / years.sum(axis=0)[comparable],
    )
    above, below = after @ (1 - share), other @ share
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = above / below
        error = np.sqrt((after + other) @ (share * (1 - share)) / (above * below))
        width = np.exp(special.ndtri((1 + interval) / 2) * error) if above * below else np.nan
    p_value = _two_sided(after.sum(), after + other, share) if comparable.any() else np.nan
    return {
        "ratio": ratio,
        "lower": ratio / width,
        "upper": ratio * width,
        "p_value": p_value,
    } | totals


def _two_sided(observed: int, trials: Integers, shares: Floats) -> float:
    """Twice the smaller tail of a sum of binomials, found by convolution."""
    from scipy import stats

    def trimmed(law: Floats) -> tuple[int, Floats]:
        first, last = np.flatnonzero(law > 1e-30)[[0, -1]]
        return first, law[first : last + 1]

    least = 0
    law: Floats = np.ones(1)
    for count, share in zip(trials, shares, strict=True):
        offset, term = trimmed(stats.binom.pmf(np.arange(count + 1), count, share))
        further, law = trimmed(np.convolve(law, term))
        least += offset + further
    values = least + np.arange(len(law))
    return min(1.0, 2 * min(law[values <= observed].sum(), law[values >= observed].sum()))
