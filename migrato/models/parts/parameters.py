"""Parameters that stay the same in every period, and the effects of covariates."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from migrato.arrays import Floats, Tensor
from migrato.errors import InputError, listing
from migrato.models.covariates import Scaling
from migrato.models.parts.scope import Part, Scope
from migrato.models.priors import BOUNDED, POSITIVE, REAL, Prior, Slot
from migrato.models.process import covariate_values

type Dims = str | Sequence[str]


def as_dims(dims: Dims) -> tuple[str, ...]:
    return (dims,) if isinstance(dims, str) else tuple(dims)


def as_prior(prior: str | Prior) -> Prior:
    if not isinstance(prior, str | Prior):
        raise InputError(f"a prior is a distribution, such as 'Normal(0, 1)', not {prior!r}")
    return Prior.parse(prior) if isinstance(prior, str) else prior


class Parameter(Part):
    """A number, or an array of independent ones, with a prior that can be overridden by name.

    `prior` is a `Prior`, or text such as `HalfNormal(0.5)`. `dims` says what it varies by, such as
    `from`. `bounds` is its range, where that is not the prior's own; a Beta prior is stretched over
    it. `meaning` is shown beside the prior.
    """

    def __init__(
        self,
        prior: str | Prior,
        dims: Dims = (),
        *,
        bounds: tuple[float, float] | None = None,
        meaning: str = "",
    ) -> None:
        prior, self.dims = as_prior(prior), as_dims(dims)
        supports = {REAL: (-math.inf, math.inf), POSITIVE: (0, math.inf), BOUNDED: (0, 1)}
        if bounds is not None:
            supports = {families: bounds for families, own in supports.items() if own == bounds}
            supports = supports or {BOUNDED: bounds}
        for families, support in supports.items():
            if prior.family in families:
                self._slot = Slot(meaning, prior, families, support)
                return
        allowed = dict.fromkeys(family for families in supports for family in families)
        raise InputError(f"{prior} does not suit here; choose from {listing(allowed, 99)}")

    def slots(self, name: str) -> dict[str, Slot]:
        return {name: self._slot}

    def variable(self, name: str, scope: Scope) -> Tensor:
        from migrato.models.graph.variables import from_prior

        return from_prior(scope.model, name, self.dims)


class Derived(Part):
    """A variable that a fit reports, and that follows from others.

    `function` takes the parts by name, as in `lambda p: p.up / p.down`, and gives a tensor over
    `dims`. Each part has its own dims there. It may add variables to the PyMC model.
    """

    def __init__(self, function: Callable[[Scope], Tensor], dims: Dims = ()) -> None:
        self.function, self.dims = function, as_dims(dims)

    def variable(self, name: str, scope: Scope) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        value = pt.as_tensor(self.function(scope))
        if value.ndim != len(self.dims):
            raise InputError(f"{name} has {value.ndim} axes, so give it as many dims")
        return pm.Deterministic(name, value, dims=self.dims or None)


class CovariateEffect(Part):
    """coefficient · (covariates − their mean), or zero where the data has no covariates.

    `prior` is for the effect of one standard deviation of a series. The fit reports `coefficient`,
    which is per unit of the series. With `dims`, each label has coefficients of its own. `unit`
    takes the parts by name, and gives what the effects over `dims` are divided by.
    """

    varies = True

    def __init__(
        self,
        prior: str | Prior = "Normal(0, 1)",
        dims: Dims = (),
        *,
        unit: Callable[[Scope], Tensor] | None = None,
    ) -> None:
        self.prior, self.dims, self.unit = as_prior(prior), as_dims(dims), unit

    @staticmethod
    def _coefficient(name: str) -> str:
        return "coefficient" if name == "covariate_effect" else f"{name}_coefficient"

    def slots(self, name: str) -> dict[str, Slot]:
        meaning = "the effect of one standard deviation of a covariate"
        return {self._coefficient(name): Slot(meaning, self.prior)}

    def effect_of_one_sd(self, slot: str, scope: Scope) -> Tensor:
        """[*dims, series]"""
        from migrato.models.graph.variables import from_prior

        effect = from_prior(scope.model, slot, (*self.dims, "series"), name=f"{slot}_raw")
        return effect / self.unit(scope)[..., None] if self.unit else effect

    def variable(self, name: str, scope: Scope) -> Tensor:
        """[period, *dims]"""
        import pymc as pm

        from migrato.models.graph.variables import fixed

        counts, slot, dims = scope.counts, self._coefficient(name), (*self.dims, "series")
        scaling, effect = Scaling.of(counts), self.effect_of_one_sd(slot, scope)
        coefficient = pm.Deterministic(slot, effect / fixed(scaling.sd), dims=dims)
        centred = fixed(covariate_values(counts) - scaling.mean)
        return (centred[:, *[None] * len(self.dims)] * coefficient).sum(axis=-1)

    def drawn(self, name: str, scope: Scope) -> Floats:
        """The coefficients, [draw, series, *dims]."""
        assert scope.draws is not None
        values: Any = scope.draws[self._coefficient(name)]
        shape, series = scope.shape(self.dims), len(scope.counts.covariate_names)
        if series > 1 and values.ndim > 2 and values.shape[-1] not in (1, series):
            raise ValueError("the series must run along the last axis")
        values = values.reshape(len(values), -1, series).mT
        whole = np.broadcast_to(values, (len(values), series, math.prod(shape)))
        return whole.reshape(len(values), series, *shape)
