"""Portfolios to simulate on: labels, cohort sizes and covariates, with nobody moving yet."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from migrato.arguments import check_count
from migrato.data import Counts
from migrato.data.periods import MAX_PERIODS, consecutive, period_years
from migrato.errors import InputError

LETTER_GRADES = {"AAA": 100, "AA": 500, "A": 1300, "BBB": 1400, "BB": 800, "B": 1000, "CCC": 200}
"""Cohorts of about the size that an agency's corporate ratings have."""

_COVARIATE_PERSISTENCE = 0.7
_OWN_STREAM = np.random.SeedSequence(0, spawn_key=(7919,))
"""No integer seed gives this stream, so a simulated factor never repeats the covariate."""


def _names(given: str | Sequence[str]) -> tuple[str, ...]:
    return (given,) * bool(given) if isinstance(given, str) else tuple(given)


def portfolio(
    cohorts: Mapping[str, int],
    first: str | int = "2001",
    periods: int = 20,
    sectors: str | Sequence[str] = (),
    covariates: str | Sequence[str] = (),
    default: str | None = "D",
) -> Counts:
    """The same cohorts (obligors by rating, best first) in every period, split evenly by sector.

    Each covariate is a fixed autoregressive series with mean 0 and sd 1. With `default` None,
    the scale has no default state.
    """
    first, sectors, covariates = str(first), _names(sectors), _names(covariates)
    check_count("periods", periods, 1)
    for rating, size in cohorts.items():
        check_count(f"the cohort of {rating}", size, 0)
    if periods > MAX_PERIODS:
        raise InputError(f"{periods:,} periods are more than the limit of {MAX_PERIODS:,}")
    labels = consecutive(first, periods)
    groups, ratings = max(len(sectors), 1), np.arange(len(cohorts))
    each, extra = np.divmod(list(cohorts.values()), groups)
    states = len(cohorts) + (default is not None)
    moves = np.zeros((periods, groups, len(cohorts), states), dtype=np.int64)
    moves[..., ratings, ratings] = each + (np.arange(groups)[:, None] < extra)

    innovations = np.random.default_rng(_OWN_STREAM).standard_normal((periods, len(covariates)))
    lags = np.subtract.outer(np.arange(periods), np.arange(periods))
    series = np.tril(_COVARIATE_PERSISTENCE ** np.abs(lags)) @ innovations
    series = (series - series.mean(axis=0)) / (series.std(axis=0) if periods > 1 else 1)
    return Counts(
        moves=moves,
        periods=labels,
        ratings=tuple(cohorts),
        default=default,
        sectors=tuple(sectors),
        period_years=period_years(first) or 1.0,
        covariates=pd.DataFrame(series, labels, list(covariates)) if covariates else None,
        source="simulated counts",
    )
