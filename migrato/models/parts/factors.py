"""Latent factors and shocks. Each gives both its PyMC variable and its `Dynamics`."""

import math
from abc import abstractmethod
from collections.abc import Callable
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np

from migrato.arrays import Floats, Tensor
from migrato.errors import InputError
from migrato.models.dynamics import Dynamics, diagonal_matrix
from migrato.models.parts.parameters import Derived, Dims, Parameter, as_dims, as_prior
from migrato.models.parts.scope import Part, Scope
from migrato.models.priors import Prior, Slot
from migrato.models.process import span_weights

type Setting = float | str | Prior | Callable[[Scope], Any]
"""A fixed number, a prior, or a function of the other parts that gives one value for each path."""

_POSITIVE = (0, math.inf)


def heavy(normal: Any, weight: Any) -> Any:
    """A standard normal, bent to have exponential tails and variance one. Takes tensors too."""
    return normal * ((1 + weight * normal**2) / (1 + 3 * weight)) ** 0.5


class Factor(Part):
    """Stationary Gaussian paths [period, *dims], which are a block of the model's latent state."""

    varies = True

    @abstractmethod
    def dynamics(self, name: str, scope: Scope) -> Dynamics:
        """The law that `variable` has, for a batch of draws."""

    def tail_weights(self, name: str, scope: Scope) -> tuple[Any, Any] | None:
        """Where the equation sees the paths through `heavy`: the weight, and a mask over `dims`."""
        return None

    def drawn(self, name: str, scope: Scope) -> Floats:
        """[draw, period, state]"""
        assert scope.draws is not None
        return scope.draws[name].reshape(*scope.draws[name].shape[:2], -1)

    def seen(self, name: str, scope: Scope) -> Tensor:
        """[period, *dims]: the paths as they enter the equation."""
        if tails := self.tail_weights(name, scope):
            return heavy(scope[name], tails[0] * scope.constant(tails[1] * 1.0))
        return scope[name]

    def term(self, name: str, scope: Scope) -> Tensor:
        return scope.align(self.seen(name, scope), self.dims)


class AR1(Factor):
    """x[t] = persistence × x[t − 1] + innovation, from its long-run law, whose mean is zero.

    There is one path, or one for each label of `dims`. Its size is its long-run `sd`, or else its
    `innovation_sd`; with neither, its sd is one. Each of these and `persistence` is a number, a
    prior, or a function that picks another part, as `lambda p: p.size` does. A prior makes a
    parameter of that name, after the name of the part unless that is `factor`: `persistence`,
    `shock_sd`. A Beta prior of the persistence is stretched over (−1, 1).

    Paths over one dim are independent unless one of two priors is given. `correlation` is that of
    each partial correlation. `covariance` is that of the innovations: `LKJ(eta)` beside an
    `innovation_sd` for each path, or `InverseWishart(surplus, scale)`.

    With a prior for `tail_weight`, a path of sd one has exponential tails. `heavy_tailed` marks
    the paths that do, if not all. For the part `shock`, that parameter is called `tail_weight`.
    """

    def __init__(
        self,
        persistence: Setting = "Beta(3, 2)",
        dims: Dims = (),
        *,
        sd: Setting | None = None,
        innovation_sd: Setting | None = None,
        correlation: str | Prior | None = None,
        covariance: str | Prior | None = None,
        tail_weight: str | Prior | None = None,
        heavy_tailed: Any = True,
    ) -> None:
        self.dims, self.heavy_tailed = as_dims(dims), heavy_tailed
        self.correlation = None if correlation is None else as_prior(correlation)
        self.covariance = None if covariance is None else as_prior(covariance)
        given = {"persistence": persistence, "sd": sd, "innovation_sd": innovation_sd}
        self.settings: dict[str, Any] = {k: v for k, v in given.items() if v is not None}
        self.tail_weight = tail_weight
        self._check()

    def _check(self) -> None:
        persistence, sized = self.settings["persistence"], self.settings.keys() - {"persistence"}
        if isinstance(persistence, Real) and not -1 < float(persistence) < 1:
            raise InputError(f"persistence must lie between −1 and 1, not {persistence}")
        if any(isinstance(v := self.settings[k], Real) and not float(v) > 0 for k in sized):
            raise InputError("a factor's sd must be positive")
        if self.tail_weight is not None:
            as_prior(self.tail_weight)
        if self.covariance and self.covariance.family not in ("LKJ", "InverseWishart"):
            raise InputError(
                f"a covariance has an LKJ or InverseWishart prior, not {self.covariance}"
            )
        if len(sized) > 1:
            raise InputError("give a factor's sd or its innovation_sd, not both")
        if self.tail_weight is not None and (sized or self.covariance):
            raise InputError("a factor with a tail_weight has sd one: multiply it by a parameter")
        if self.correlation or self.covariance:
            if len(self.dims) != 1 or callable(persistence):
                raise InputError("correlated factors need one dim, and share one persistence")
            is_lkj = self.covariance is not None and self.covariance.family == "LKJ"
            if (self.correlation and self.covariance) or sized != (
                {"innovation_sd"} if is_lkj else set()
            ):
                raise InputError(
                    "correlated factors take a correlation alone, an InverseWishart covariance "
                    "alone, or an LKJ covariance with an innovation_sd"
                )

    @staticmethod
    def parameter(name: str, setting: str) -> str:
        """The name of the parameter that a setting of the part `name` makes."""
        if setting == "tail_weight" and name == "shock":
            return setting
        owner = name.removesuffix("factor").rstrip("_")
        return f"{owner}_{setting}" if owner else setting

    def slots(self, name: str) -> dict[str, Slot]:
        slots: dict[str, Slot] = {}
        if self.correlation:
            meaning, slot = "each partial correlation", self.parameter(name, "correlation")
            slots |= Parameter(self.correlation, bounds=(-1, 1), meaning=meaning).slots(slot)
        if self.covariance:
            slot = self.parameter(name, "covariance")
            slots[slot] = Slot("of the innovations", self.covariance, (self.covariance.family,))
        return slots

    def needs(self, name: str) -> dict[str, Part]:
        found: dict[str, Part] = {}
        for setting, prior in (self.settings | {"tail_weight": self.tail_weight}).items():
            if isinstance(prior, str | Prior):
                found[self.parameter(name, setting)] = Parameter(
                    prior,
                    self.dims if self.covariance and setting == "innovation_sd" else (),
                    bounds=(-1, 1) if setting == "persistence" else _POSITIVE,
                    meaning=f"the {setting.replace('_', ' ')} of {name}",
                )
        return found

    def setting(self, name: str, setting: str, scope: Scope) -> Any:
        given = self.settings.get(setting)
        if isinstance(given, str | Prior):
            slot = self.parameter(name, setting)
            if scope.draws is not None and setting == "sd":  # A truth may give each path its own.
                return scope.read(slot, self.dims, ())
            return scope[slot]
        if given is None:
            return None
        return given(scope) if callable(given) else scope.constant(float(given))

    def tail_weights(self, name: str, scope: Scope) -> tuple[Any, Any] | None:
        if self.tail_weight is None:
            return None
        mask = np.broadcast_to(self.heavy_tailed, scope.shape(self.dims))
        return scope[self.parameter(name, "tail_weight")], mask

    def _correlation(self, name: str, scope: Scope) -> Any:
        """The matrix, from the reported correlations of pairs."""
        (size,), slot = scope.shape(self.dims), self.parameter(name, "correlation")
        place = np.zeros((size, size), int)
        place[np.triu_indices(size, 1)] = np.arange(size * (size - 1) // 2)
        if scope.draws is None:
            from migrato.models.graph.covariance import correlations_by_pair
            from migrato.models.graph.variables import add_dim, from_prior

            pairs = combinations(scope.dimensions[self.dims[0]].labels, 2)
            dim = add_dim(self.parameter(name, "pair"), [f"{a} and {b}" for a, b in pairs])
            partial = from_prior(scope.model, slot, dim, name=f"{slot}_raw")
            derived = Derived(lambda _: correlations_by_pair(partial, self.dims[0]), dim)
            by_pair = derived.variable(slot, scope)
        else:
            by_pair = scope.draws[slot].reshape(len(scope.draws[slot]), -1)
            by_pair = np.broadcast_to(by_pair, (len(by_pair), place.max() + 1))
        apart, same = scope.constant(1 - np.eye(size)), scope.constant(np.eye(size))
        return by_pair[..., scope.constant(place + place.T)] * apart + same

    def _covariance(self, name: str, scope: Scope) -> Any:
        """The long-run one, which is reported."""
        slot, (dim,) = self.parameter(name, "covariance"), self.dims
        if scope.draws is not None:
            return scope.read(slot, (dim, dim))
        from migrato.models.graph.covariance import inverse_wishart_root, lkj_root
        from migrato.models.graph.variables import add_dim

        if scope.shape(self.dims) == (1,):
            raise InputError(f"{scope.counts.source}: {name} needs 2 labels of {dim} to covary")
        prior = scope.model.priors[slot]
        if prior.family == "LKJ":
            root = lkj_root(self.parameter(name, "correlation"), prior.values[0], dim)
            root = (self.setting(name, "innovation_sd", scope) * root.T).T
        else:
            root = inverse_wishart_root(slot, prior.values[0], prior.values[1], dim)
        other = add_dim(f"other_{dim.replace('from', 'rating')}", scope.dimensions[dim].labels)
        stationary = root @ root.T / (1 - self.setting(name, "persistence", scope) ** 2)
        return Derived(lambda _: stationary, (dim, other)).variable(slot, scope)

    def _matrix(self, name: str, scope: Scope) -> Any:
        """The long-run covariance, or None where the paths are independent."""
        if self.covariance:
            return self._covariance(name, scope)
        if self.correlation and scope.shape(self.dims) != (1,):
            return self._correlation(name, scope)
        return None

    def variable(self, name: str, scope: Scope) -> Tensor:
        import pymc as pm

        from migrato.models.graph import autoregression
        from migrato.models.graph.triangular import cholesky
        from migrato.models.graph.variables import zeros

        dims, persistence = ("period", *self.dims), self.setting(name, "persistence", scope)
        sd, root = self.setting(name, "sd", scope), None
        if (matrix := self._matrix(name, scope)) is not None:
            root = cholesky(matrix)
        elif "innovation_sd" in self.settings:
            sd = self.setting(name, "innovation_sd", scope) / (1 - persistence**2) ** 0.5
        distribution = autoregression.AR1(zeros(*dims), persistence, sd, root, not self.persists)
        if self.persists or root is not None:
            return distribution.register(name, dims)
        variable = pm.Normal(name, 0, 1 if sd is None else sd, dims=dims)
        variable.tag.distribution = distribution
        return variable

    @property
    def persists(self) -> bool:
        return self.settings["persistence"] != 0

    def dynamics(self, name: str, scope: Scope) -> Dynamics:
        size = math.prod(scope.shape(self.dims))

        def by_path(setting: str) -> Floats:
            values = self.setting(name, setting, scope)
            values = np.ones(1) if values is None else np.atleast_1d(values)
            return np.broadcast_to(values.reshape(len(values), -1), (scope.draw_count, size))

        persistence = by_path("persistence")
        if (matrix := self._matrix(name, scope)) is not None:
            innovation = matrix * (1 - persistence[..., None] ** 2)
        elif "innovation_sd" in self.settings:
            innovation = diagonal_matrix(by_path("innovation_sd") ** 2)
        else:
            innovation = diagonal_matrix(by_path("sd") ** 2 * (1 - persistence**2))
        return Dynamics(diagonal_matrix(persistence), innovation)


class Shocks(AR1):
    """Normal values that are new in each period: one, or one for each label of `dims`.

    `sd` and `tail_weight` are as for `AR1`.
    """

    def __init__(
        self, sd: Setting | None = None, dims: Dims = (), *, tail_weight: str | Prior | None = None
    ) -> None:
        super().__init__(0, dims, sd=sd, tail_weight=tail_weight)


class Drift(AR1):
    """Slow paths of long-run sd one, measured from their mean over the periods with counts.

    So the baselines are the sample's average level, which the data pins down.
    """

    def variable(self, name: str, scope: Scope) -> Tensor:
        import pymc as pm

        path = super().variable(f"{name}_raw", scope)
        centred = path - scope.constant(span_weights(scope.counts)) @ path
        return pm.Deterministic(name, centred, dims=("period", *self.dims))


def latent_state(scope: Scope) -> tuple[Dynamics, Floats | None]:
    """The factors side by side: their dynamics, and their paths if the draws hold them."""
    assert scope.draws is not None
    factors = scope.of_kind(Factor)
    dynamics = Dynamics.independent(scope.draw_count, 0)
    for name, factor in factors.items():
        dynamics = dynamics.beside(factor.dynamics(name, scope))
    if not all(name in scope.draws for name in factors):
        return dynamics, None
    nothing = np.zeros((scope.draw_count, len(scope.counts.periods), 0))
    return dynamics, np.concatenate([scope[name] for name in factors] or [nothing], axis=-1)
