"""Covariates: their scaling in a graph, and their course where a forecast is not told it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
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
    persistence = np.clip(lagged, -_MOST_PERSISTENCE, _MOST_PERSISTENCE)
    news = standard.T @ standard / len(values) * (1 - np.outer(persistence, persistence))
    root = matrix_root(news) * sd
    return Dynamics(np.diag(persistence)[None], (root.T @ root)[None])
