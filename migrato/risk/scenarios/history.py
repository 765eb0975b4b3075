"""What a fit knows of a covariate, against which a scenario's values are read."""

from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from migrato.data import Counts, datasets
from migrato.data.series import LOGIT_MEAN
from migrato.models.process import SeriesInState


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """A fitted covariate in the units of its file, and what was done to it on the way in."""

    name: str
    values: pd.Series
    """By the period that each value served, after any lag."""
    dated: pd.Series | None
    """By date, where the file was finer than the periods."""
    bundled: bool
    """It is `gdp-growth`."""
    aggregate: str = "mean"
    lag: int = 0
    centre: float = 0.0
    spread: float = 1.0
    percent_signs: bool = False
    """The file had `%` signs, so the values are fractions. Older fits do not record this."""
    is_share: bool = False
    """It is a share of those who start a period, so it depends on the period's length."""

    @classmethod
    def of(cls, counts: Counts, name: str) -> Self:
        assert counts.covariates is not None
        recipe = counts.covariate_recipes.get(name, {})
        centre, spread = recipe.get("centre", 0.0), recipe.get("spread", 1.0)
        dated = None
        if counts.dated_covariates is not None and name in counts.dated_covariates:
            dated = counts.dated_covariates[name].dropna().droplevel("period") * spread + centre
        return cls(
            name=name,
            values=counts.covariates[name] * spread + centre,
            dated=dated,
            bundled=name == "gdp_growth" and datasets.GDP_CREDIT in counts.notes,
            **{
                key: value
                for key, value in recipe.items()
                if key not in ("by_period", "persistence")
            },
        )

    @classmethod
    def in_state(cls, counts: Counts, name: str, series: SeriesInState) -> Self:
        """A series that is no covariate is one of the counts' own pooled rates."""
        if name not in counts.covariate_names:
            return cls(name=name, values=series.values, dated=None, bundled=False, is_share=True)
        found = cls.of(counts, name)
        mean = LOGIT_MEAN if series.is_probability else "mean"
        return replace(
            found,
            values=series.values * found.spread + found.centre,
            aggregate=mean if series.is_averaged else found.aggregate,
        )

    @property
    def sd(self) -> float:
        return float(self.values.std(ddof=0))

    def centred(self, values: pd.Series) -> pd.Series:
        """From the file's units to the model's, as distances from the fitted mean."""
        return (values - self.values.mean()) / self.spread
