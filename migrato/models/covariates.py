"""Covariates enter every graph standardised, so that their units cannot change a fit."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.models.process import covariate_values


@dataclass(frozen=True)
class Scaling:
    """Each covariate's mean and sd over the periods of the fitted data."""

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
