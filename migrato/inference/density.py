"""A PyMC graph's posterior density as a function of one flat, unconstrained vector."""

from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np
import pymc as pm
import xarray as xr
from scipy import optimize

from migrato.arrays import Floats, Tensor
from migrato.errors import InputError
from migrato.inference.backends import evaluate, programs
from migrato.models.coordinates.log_density import LogDensity

_JITTER = 0.5
_WORST = 1e100


class Density:
    """The log density includes the Jacobians of the graph's transforms."""

    def __init__(
        self, target: pm.Model | LogDensity, gradient: bool = True, adjustable: bool = False
    ) -> None:
        """Without `gradient`, `program` gives the value alone, and nothing can be optimised.

        `adjusted` and `log_likelihood` need `adjustable`.
        """
        self.target = target = target if isinstance(target, LogDensity) else LogDensity.of(target)
        start, named = evaluate(target.start), list(target.variables.values())
        by_period = [target.log_likelihood] * (target.log_likelihood is not None)
        outputs = [target.value, *named, *by_period]
        slopes = range(len(outputs), len(outputs) + gradient * len(start))
        selections = [[0, *slopes], range(1, 1 + len(named))]
        selections += [[len(outputs) - 1]] * adjustable
        self._programs = programs(
            target.coordinates,
            start,
            outputs,
            gradient,
            *selections,
            adjustable=target.adjustable if adjustable else (),
        )
        self.program, self._record, *self._others = self._programs({})
        self._graph, self._names = target.graph, list(target.variables)
        self.start = np.concatenate([np.ravel(value) for value in start])
        free = [variable.name for variable in target.graph.free_RVs]
        self.shapes = {name: np.shape(value) for name, value in zip(free, start, strict=True)}
        """Of each free variable's coordinates, in the order of the vector."""
        ends = np.cumsum(list(map(np.size, start)))
        self.places = dict(zip(free, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        self.periods = [str(period) for period in target.graph.coords.get("period") or ()]

    def adjusted(self, values: Mapping[Tensor, Floats]) -> Self:
        """With other values for some of the target's adjustable variables."""
        other = copy(self)
        other.program, other._record, *other._others = self._programs(values)
        return other

    def is_by_period(self, name: str) -> bool:
        """Whether a free variable's coordinates have the periods as their first axis."""
        dims = self._graph.named_vars_to_dims.get(name, ())
        return tuple(dims[:1]) == ("period",) and self.shapes[name][:1] == (len(self.periods),)

    def log_likelihood(self, positions: Floats) -> Floats:
        """[..., period]: the graph's own terms."""
        return self._others[0].flat(positions)

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        """The log density and its gradient; −inf and zeros where either is not finite."""
        flat = self.program.flat(position)
        return (
            (float(flat[0]), flat[1:])
            if np.isfinite(flat).all()
            else (-np.inf, np.zeros_like(position))
        )

    def scattered(
        self, rng: np.random.Generator, count: int, around: Floats | None = None
    ) -> Floats:
        """Starting points [count, size] around a point, which is the model's own unless given."""
        centre = self.start if around is None else around
        return centre + rng.uniform(-_JITTER, _JITTER, (count, len(centre)))

    def optimise(self, starts: Floats, steps: int) -> tuple[Floats, Floats]:
        """Where L-BFGS ends from each start, and the log density there, which may be −inf."""

        def loss(position: Floats) -> tuple[float, Floats]:
            value, gradient = self(position)
            return min(-value, _WORST), -gradient

        options = {"jac": True, "method": "L-BFGS-B", "options": {"maxiter": steps}}
        ends = [optimize.minimize(loss, start, **options) for start in starts]
        values = np.array([-end.fun if end.fun < _WORST else -np.inf for end in ends])
        if np.isinf(values).all():
            raise InputError("the model gives the data no probability at its starting values")
        return np.array([end.x for end in ends]), values

    def variables(self, positions: Floats) -> xr.Dataset:
        """The model's free and deterministic variables at positions [chain, draw, size]."""
        found = {}
        for name, values in zip(self._names, self._record(positions), strict=True):
            given = self._graph.named_vars_to_dims.get(name, [None] * (values.ndim - 2))
            dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given)]
            found[name] = xr.Variable(("chain", "draw", *dims), values)
        used = {dim for variable in found.values() for dim in variable.dims}
        coords = {d: list(c) for d, c in self._graph.coords.items() if d in used and c is not None}
        chains, draws = positions.shape[:2]
        return xr.Dataset(found, {"chain": np.arange(chains), "draw": np.arange(draws), **coords})
