"""Named specifications, and the parameter values that go with them in simulations."""

import importlib
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from migrato.arguments import check_count
from migrato.arrays import Draws
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models import families
from migrato.models.contract import REGISTERED, Model
from migrato.models.known import check_parameters
from migrato.models.layout import portfolio

_DISPLAY_ORDER = "static p1 p2 p3 k1 k2 k3 s1 s2 s3".split()  # noqa: SIM905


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


@cache
def presets() -> dict[str, Preset]:
    """Every preset by name. Each module of `families` lists its own in `PRESETS`."""
    found: list[Preset] = []
    for module in pkgutil.iter_modules(families.__path__):
        found += importlib.import_module(f"{families.__name__}.{module.name}").PRESETS
    found.sort(key=lambda entry: [*_DISPLAY_ORDER, entry.model.name].index(entry.model.name))
    return {entry.model.name: entry for entry in found}


def _look_up(name: str) -> Preset:
    if name.lower() not in presets():
        raise InputError(f"there is no model {name}; choose from {listing(presets(), 99)}")
    return presets()[name.lower()]


def preset(model: str | Model, **options: Any) -> Model:
    """A preset by name, with any options changed: `preset("k2", link="probit")`."""
    found = _look_up(model).model if isinstance(model, str) else model
    return found.with_options(**options) if options else found


def truth(name: str) -> Truth:
    """A preset's ready-made parameters: its paper's estimates, where the paper has usable ones."""
    entry = _look_up(name)
    return entry.truth(entry.model)


def model_from_dict(plain: Mapping[str, Any]) -> Model:
    """The inverse of `Model.to_dict`."""
    presets()
    options = {name: _tuples(value) for name, value in plain.items()}
    family = options.pop("family")
    if family not in REGISTERED:
        raise InputError(
            f"the model family {family} is unknown; if it is your own, define its class first"
        )
    return REGISTERED[family](**options)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
