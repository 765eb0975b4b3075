"""A graph's posterior as a function of unconstrained coordinates: all that a backend is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import (
    local_check_parameter_to_ninf_switch,
    local_remove_check_parameter,
    replace_rvs_by_values,
)
from pytensor.compile import SharedVariable
from pytensor.graph import FunctionGraph, graph_replace
from pytensor.graph.basic import equal_computations
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.traversal import ancestors

from migrato.arrays import Tensor
from migrato.errors import InputError
from migrato.models.graph.precision import check_double_precision
from migrato.threads import graph_work


class Transport(NamedTuple):
    """A variable as a function of its coordinates, and of any other variables of its graph."""

    coordinates: Tensor
    shape: tuple[int, ...]
    value: Tensor
    log_jacobian: Tensor


class Transports(dict[str, Transport]):
    """By the name of a graph's free variable. One that has none keeps PyMC's own transform."""

    def __init__(self, graph: pm.Model) -> None:
        super().__init__()
        self.graph = graph

    def add(
        self,
        name: str,
        function: Callable[..., tuple[Tensor, Tensor]],
        *arguments: Any,
        shape: Sequence[int] | None = None,
        **options: Any,
    ) -> Tensor:
        """Let `function(coordinates, *arguments, **options)` give a variable and its log Jacobian.

        The coordinates have the variable's own shape unless another is given. The arguments may
        hold other variables, but no two transports may lean on each other.
        """
        if shape is None:
            shape = [len(self.graph.coords[dim]) for dim in self.graph.named_vars_to_dims[name]]
        coordinates = pt.tensor(f"{name}_coordinates", dtype="float64", shape=[None] * len(shape))
        value, log_jacobian = function(coordinates, *arguments, **options)
        self[name] = Transport(coordinates, tuple(shape), value, pt.sum(log_jacobian))
        return self.graph[name]


def _tensors(transports: Mapping[str, Transport]) -> tuple[list[Tensor], list[Tensor]]:
    """Their coordinates, and their values and Jacobians."""
    moved = list(transports.values())
    return [t.coordinates for t in moved], [x for t in moved for x in (t.value, t.log_jacobian)]


def _constants(graph: pm.Model, transports: Mapping[str, Transport]) -> list[Tensor]:
    """The arrays that the transports hold and the model does not."""
    of_model = {*ancestors([*graph.basic_RVs, *graph.deterministics, *graph.potentials])}
    found = ancestors(_tensors(transports)[1], blockers=of_model)
    return [x for x in found if isinstance(x, SharedVariable) and x not in of_model]


def _by_period(graph: pm.Model, terms: Sequence[Tensor]) -> Tensor | None:
    """The observed variables' log-likelihood [period], if each has terms by period."""
    dims = [graph.named_vars_to_dims.get(variable.name, ()) for variable in graph.observed_RVs]
    if not dims or graph.coords.get("period") is None:
        return None
    if any(d[:1] != ("period",) or not t.ndim for d, t in zip(dims, terms, strict=True)):
        return None
    return pt.add(*(term.sum(axis=tuple(range(1, term.ndim))) for term in terms))


def without_checks(graph: pm.Model, outputs: list[Tensor]) -> list[Tensor]:
    """Turn PyMC's parameter checks into −inf, or drop them where the model has them off."""
    whole = FunctionGraph(outputs=outputs, copy_inputs=False)
    bounded = graph.check_bounds
    in2out(
        local_check_parameter_to_ninf_switch if bounded else local_remove_check_parameter
    ).rewrite(whole)
    return whole.outputs


@dataclass(frozen=True, eq=False)
class LogDensity:
    """Tensors, with nothing compiled. The density includes the Jacobians of all the transforms."""

    graph: pm.Model
    coordinates: list[Tensor]
    """One input for each of the graph's free variables."""
    start: list[Tensor]
    """For each input, an expression that has no inputs."""
    value: Tensor
    variables: dict[str, Tensor]
    """The graph's free and deterministic variables."""
    transports: Mapping[str, Transport]
    log_likelihood: Tensor | None
    """[period], or None where the graph does not tell the periods' terms apart."""
    included: Tensor | None
    """[period]: a shared variable, true for the periods whose terms are in `value`."""

    @classmethod
    @graph_work()
    def of(cls, graph: pm.Model, transports: Mapping[str, Transport] | None = None) -> Self:
        check_double_precision()
        if graph.discrete_value_vars:
            raise InputError("the model has discrete parameters, which have no gradient")
        moved = {graph[name]: transport for name, transport in (transports or {}).items()}
        values = graph.rvs_to_values | {variable: variable.type() for variable in moved}
        given = {
            "rvs_to_values": values,
            "rvs_to_transforms": graph.rvs_to_transforms | dict.fromkeys(moved),
        }
        named = [*graph.free_RVs, *graph.deterministics]
        extra = [*graph.potentials, *(transport.log_jacobian for transport in moved.values())]
        total = pt.add(0.0, *(pt.sum(term) for term in extra))
        total, *rest = replace_rvs_by_values(
            [total, *named, *(transport.value for transport in moved.values())], **given
        )
        terms = transformed_conditional_logp(graph.basic_RVs, **given)
        by_period, included = _by_period(graph, terms[len(graph.free_RVs) :]), None
        if by_period is not None:
            included = pytensor.shared(np.ones(len(graph.coords["period"]), bool))
            terms = [*terms[: len(graph.free_RVs)], pt.switch(included, by_period, 0.0)]
        total = pt.add(total, *(term.sum() for term in terms))

        outputs = [total, *rest] + [by_period] * (by_period is not None)
        whole = FunctionGraph(outputs=outputs, copy_inputs=False)
        for place, variable in enumerate(moved, 1 + len(named)):
            value = pt.specify_shape(whole.outputs[place], variable.type.shape)
            whole.replace(values[variable], value, import_missing=True)
        kept = [*whole.outputs[: 1 + len(named)], *whole.outputs[1 + len(rest) :]]
        total, *found = without_checks(graph, kept)
        by_period = None if by_period is None else found.pop()

        support = make_initial_point_expression(
            free_rvs=graph.free_RVs,
            rvs_to_transforms=graph.rvs_to_transforms,
            initval_strategies=graph.rvs_to_initial_values,
            return_transformed=True,
        )
        return cls(
            graph,
            [moved[v].coordinates if v in moved else values[v] for v in graph.free_RVs],
            [
                pt.constant(np.zeros(moved[variable].shape)) if variable in moved else point
                for variable, point in zip(graph.free_RVs, support, strict=True)
            ],
            total,
            {variable.name: value for variable, value in zip(named, found, strict=True)},
            transports or {},
            by_period,
            included,
        )

    @property
    def adjustable(self) -> list[Tensor]:
        """The shared variables that `leaving_out` gives other values."""
        return [self.included, *_constants(self.graph, self.transports)]

    def leaving_out(
        self, period: int, make: Callable[[], Mapping[str, Transport]]
    ) -> dict[Tensor, Any]:
        """What makes this the same model's posterior without one period's terms.

        `make` gives the same graph's transports for the other periods. They are taken over if they
        differ from the present ones by their numbers alone.
        """
        included, *old = self.adjustable
        values = {included: np.arange(len(included.get_value())) != period}
        try:
            transports = make()
        except (LookupError, ValueError):  # Without the period, some move may never be seen.
            return values
        new = _constants(self.graph, transports)
        (mine, outputs), (theirs, others) = _tensors(self.transports), _tensors(transports)
        if (len(old), len(mine)) != (len(new), len(theirs)):
            return values
        pairs = [(one.get_value(), other.get_value()) for one, other in zip(old, new, strict=True)]
        alike = all(
            a.shape == b.shape and (np.isfinite(b).all() if a.dtype == float else (a == b).all())
            for a, b in pairs
        )
        if alike and equal_computations(outputs, others, [*mine, *old], [*theirs, *new]):
            values |= {variable: pair[1] for variable, pair in zip(old, pairs, strict=True)}
        return values

    def to_model(self) -> pm.Model:
        """The same posterior as a model for plain `pm.sample`, which then moves in the coordinates.

        Each free variable has a flat `NAME_coordinates`, the density is one potential, and the
        graph's named variables are deterministics with their dims. Nothing is observed in it, so
        prior and predictive draws need `graph`.
        """
        starts = pytensor.function([], self.start, mode="FAST_COMPILE")()
        with pm.Model(coords=self.graph.coords, model=None) as model:
            flat = {
                old: pm.Flat(f"{variable.name}_coordinates", shape=start.shape, initval=start)
                for variable, old, start in zip(
                    self.graph.free_RVs, self.coordinates, starts, strict=True
                )
            }
            value, *named = graph_replace(
                [self.value, *self.variables.values()], flat, strict=False
            )
            pm.Potential("log_density", value)
            for name, variable in zip(self.variables, named, strict=True):
                pm.Deterministic(name, variable, dims=self.graph.named_vars_to_dims.get(name))
        return model
