"""Covariates: their scaling in a graph, and their course where a forecast is not told it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.data.periods import following
from migrato.models.dynamics import Dynamics, matrix_root
from migrato.models.process import covariate_values

_MOST_PERSISTENCE = 0.98


@dataclass(frozen=True)
class Scaling:
    """Each covariate's mean and sd in the fitted data, so that its units cannot change a fit."""

    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, counts: Counts) -> Self:
        values = covariate_values(counts)
        return cls(values.mean(axis=0), values.std(axis=0))

    def centre(self, covariates: Floats) -> Floats:
        """Distances from the mean, with three axes that broadcast to [draw, point, series]."""
        return np.array(covariates - self.mean, ndmin=3)

    def standardise(self, covariates: Floats) -> Floats:
        return (covariates - self.mean) / self.sd


def lags(counts: Counts) -> list[int]:
    """By how many periods each covariate was lagged."""
    return [counts.covariate_recipes.get(n, {}).get("lag", 0) for n in counts.covariate_names]


def known_ahead(counts: Counts, period: int) -> Floats:
    """[period ahead, series]: the values that lags have settled when a fitted period ends.

    There is a row for each period up to the longest lag. A series is NaN after its own lag, and
    from the first value that the counts do not hold.
    """
    values, lagged = covariate_values(counts), lags(counts)
    known = np.full((max(lagged, default=0), len(lagged)), np.nan)
    for at, (name, lag) in enumerate(zip(counts.covariate_names, lagged, strict=True)):
        if not (lag and np.ptp(values[:, at])):
            continue
        kept = counts.covariate_recipes[name].get("by_period", {})
        if not np.isclose(kept.get(counts.periods[-1], np.nan), values[-1, at], atol=0):
            kept = {}  # They continue another series than the one that the counts now hold.
        beyond = [kept.get(label, np.nan) for label in following(counts.periods[-1], lag)]
        known[:lag, at] = [*values[period:, at][1:], *beyond][:lag]
    return np.where(np.isnan(known.cumsum(axis=0)), np.nan, known)


def covariate_dynamics(counts: Counts) -> Dynamics:
    """An AR(1) for each series about its sample mean, with a draw axis of length one.

    It has each series' sample variance and autocorrelation and, as nearly as a stationary law can,
    their covariances. The uncertainty of these estimates is left out.
    """
    values = covariate_values(counts)
    varies = np.ptp(values, axis=0) > 0
    centred = (values - values.mean(axis=0)) * varies
    sd = np.where(varies, centred.std(axis=0), 1)
    standard = centred / sd
    lagged = (standard[1:] * standard[:-1]).sum(axis=0) / len(values)
    for at, name in enumerate(counts.covariate_names):
        lagged[at] = counts.covariate_recipes.get(name, {}).get("persistence", lagged[at])
    persistence = np.clip(lagged, -_MOST_PERSISTENCE, _MOST_PERSISTENCE)
    innovations = standard.T @ standard / len(values) * (1 - np.outer(persistence, persistence))
    root = matrix_root(innovations) * sd
    return Dynamics(np.diag(persistence)[None], (root.T @ root)[None])
