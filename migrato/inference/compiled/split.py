"""Split a graph into what depends on the parameters and what the data alone decides.

The second part is evaluated once, in Python, and handed to the first as inputs. The first then has
no datum and no size in it, so its structure identifies the compiled code.
"""

import hashlib
import inspect
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.utils import local_check_parameter_to_ninf_switch, local_remove_check_parameter
from pytensor.compile.mode import Mode
from pytensor.graph import Constant, FunctionGraph, clone_replace
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.rewriting.basic import MergeOptimizer, in2out
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.basic import MakeVector

from migrato.arrays import Tensor

_LIBRARIES = ("pytensor", "pymc")


def evaluate(expressions: Sequence[Tensor]) -> list[Any]:
    """Values of expressions that have no inputs, without compiling anything."""
    mode = Mode(linker="py", optimizer=None)
    return list(pytensor.function([], list(expressions), mode=mode)()) if expressions else []


@dataclass(frozen=True)
class SplitGraph:
    parameters: list[Tensor]
    """The sampler's unconstrained variables."""
    constants: list[Tensor]
    log_density: Tensor
    recorded: dict[str, Tensor]
    """Every free and deterministic variable, by name."""

    constant_values: list[Any]
    start: list[Any]
    """Each of `parameters` at the model's support point."""
    recorded_shapes: list[tuple[int, ...]]

    def fingerprint(self) -> tuple[str, bool]:
        """A hash of the structure, and whether it covers the source of every Op."""
        inputs = [*self.parameters, *self.constants]
        sources: dict[type, str | None] = {}
        lines = list(_describe(inputs, [self.log_density, *self.recorded.values()], sources))
        text = "\n".join([*lines, *(source or str(id(kind)) for kind, source in sources.items())])
        return hashlib.sha256(text.encode()).hexdigest(), None not in sources.values()


def _source_of(kind: type) -> str | None:
    if kind.__module__.partition(".")[0] in _LIBRARIES:
        return kind.__qualname__
    try:
        return Path(inspect.getfile(kind)).read_text(encoding="utf-8")
    except (OSError, TypeError):
        return None


def _describe(
    inputs: Sequence[Tensor], outputs: Sequence[Tensor], sources: dict[type, str | None]
) -> Iterator[str]:
    names = {variable: f"{index}:{variable.type!r}" for index, variable in enumerate(inputs)}

    def name(variable: Tensor) -> str:
        if isinstance(variable, Constant):
            is_array = isinstance(variable.data, np.ndarray)
            return f"{variable.type!r}{variable.data.tobytes() if is_array else variable.data!r}"
        return names[variable]

    yield " ".join(names.values())
    for position, node in enumerate(toposort(outputs, blockers=inputs)):
        for op in (node.op, getattr(node.op, "core_op", None), getattr(node.op, "scalar_op", None)):
            if op is None:
                continue
            if type(op) not in sources:
                sources[type(op)] = _source_of(type(op))
            yield f"{op} {[str(getattr(op, prop)) for prop in getattr(op, '__props__', ())]}"
            if isinstance(op, HasInnerGraph):
                yield str(getattr(op, "info", ""))
                yield from _describe(op.inner_inputs, op.inner_outputs, sources)
        yield " ".join(map(name, node.inputs))
        names.update({out: f"{position}.{i}:{out.type!r}" for i, out in enumerate(node.outputs)})
    yield " ".join(map(name, outputs))


def _data_only(outputs: Sequence[Tensor], parameters: Sequence[Tensor]) -> list[Tensor]:
    """The last expressions on each path to `outputs` that do not involve the parameters.

    Shape vectors are left in place: PyTensor reads broadcasting from their entries.
    """
    nodes = list(toposort(outputs))
    moving = set(parameters)
    for node in nodes:
        if moving.intersection(node.inputs):
            moving.update(node.outputs)

    found: dict[Tensor, None] = {}
    waiting = [*outputs, *(v for node in nodes if node.outputs[0] in moving for v in node.inputs)]
    for variable in waiting:
        if variable in moving or variable in found:
            continue
        if variable.owner and (
            isinstance(variable.owner.op, MakeVector) or not isinstance(variable.type, pt.TensorType)
        ):
            waiting.extend(variable.owner.inputs)
        elif any(v.owner is None and not isinstance(v, Constant) for v in ancestors([variable])):
            found[variable] = None
    return list(found)


def split_graph(graph: pm.Model) -> SplitGraph:
    if graph.discrete_value_vars:
        raise ValueError("NUTS cannot sample discrete variables")
    parameters = [graph.rvs_to_values[variable] for variable in graph.free_RVs]
    named = [*graph.free_RVs, *graph.deterministics]
    whole = FunctionGraph(
        outputs=[graph.logp(), *graph.replace_rvs_by_values(named)], copy_inputs=False
    )
    checks = local_check_parameter_to_ninf_switch if graph.check_bounds else local_remove_check_parameter
    in2out(checks).rewrite(whole)
    MergeOptimizer().rewrite(whole)

    hoisted = _data_only(whole.outputs, parameters)
    constants = [variable.type() for variable in hoisted]
    log_density, *recorded = clone_replace(whole.outputs, dict(zip(hoisted, constants, strict=True)))

    support = make_initial_point_expression(
        free_rvs=graph.free_RVs,
        rvs_to_transforms=graph.rvs_to_transforms,
        initval_strategies=graph.rvs_to_initial_values,
        return_transformed=True,
    )
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        start = evaluate(support)
        at_start = {v: pt.constant(x) for v, x in zip(parameters, start, strict=True)}
        values = evaluate([*hoisted, *clone_replace(whole.outputs[1:], at_start)])
    return SplitGraph(
        parameters=parameters,
        constants=constants,
        log_density=log_density,
        recorded={variable.name: value for variable, value in zip(named, recorded, strict=True)},
        constant_values=values[: len(hoisted)],
        start=start,
        recorded_shapes=[np.shape(value) for value in values[len(hoisted) :]],
    )
