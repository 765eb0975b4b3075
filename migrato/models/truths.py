"""A model with known parameters, to simulate from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from migrato.arguments import check_count
from migrato.arrays import Draws
from migrato.data import Counts
from migrato.models.contract import Model
from migrato.models.known import check_parameters
from migrato.models.layout import portfolio


@dataclass(frozen=True)
class Truth:
    """A model with known parameters, and a portfolio to simulate it on."""

    model: Model
    parameters: Mapping[str, Any]
    """Values by name, shaped as one posterior draw."""
    layout: Counts
    """Gives the labels, cohort sizes and covariates; where its obligors go is ignored."""
    origin: str = "given by the user"

    @property
    def draws(self) -> Draws:
        return {name: np.asarray(value, float)[None] for name, value in self.parameters.items()}

    def check(self) -> None:
        """Refuse parameters that are missing, unused, misshapen or out of their range."""
        check_parameters(self.model, self.parameters, self.layout)

    def resized(self, periods: int | None = None, obligors: int | None = None) -> Self:
        """The same parameters on a longer, shorter, larger or smaller portfolio.

        Every period has the first cohorts' mix of ratings, split evenly by sector. The covariates
        stay if the length does. Otherwise they are new, independent series of the old mean and sd.
        """
        if periods is None and obligors is None:
            return self
        old = self.layout
        exits = len(self.model.outcomes(old)) > len(old.destinations)
        cohorts = old.cohorts + old.withdrawn if exits else old.cohorts  # type: ignore[operator]
        sizes = cohorts[cohorts.any(axis=(1, 2)).argmax()].sum(axis=0)
        if obligors is not None:
            check_count("obligors", obligors, 1)
            sizes = np.diff(np.round(np.cumsum(sizes) * obligors / sizes.sum()), prepend=0)
        new = portfolio(
            dict(zip(old.ratings, map(int, sizes), strict=True)),
            old.periods[0],
            len(old.periods) if periods is None else periods,
            old.sectors,
            old.covariate_names,
            old.default,
        )
        covariates, dated = old.covariates, old.dated_covariates
        if covariates is not None and new.covariates is not None and new.periods != old.periods:
            covariates, dated = covariates.mean() + covariates.std(ddof=0) * new.covariates, None
        survivors = np.stack([new.cohorts, 0 * new.cohorts], axis=-1)
        layout = replace(
            new,
            moves=survivors if old.defaults_only else new.moves,
            defaults_only=old.defaults_only,
            period_years=old.period_years,
            withdrawn=None if old.withdrawn is None else 0 * new.cohorts,
            withdrawn_label=old.withdrawn_label,
            covariates=covariates,
            dated_covariates=dated,
            covariate_recipes=old.covariate_recipes,
        )
        return replace(self, layout=layout)


@dataclass(frozen=True)
class Preset:
    model: Model
    description: str
    truth: Callable[[Model], Truth]
    """Makes the ready-made truth, from `model`."""
