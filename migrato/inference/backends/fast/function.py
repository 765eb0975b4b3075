"""Graphs as programs of one flat vector."""

from collections import OrderedDict
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import FunctionGraph, clone_replace, rewrite_graph
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.traversal import graph_inputs

from migrato.arrays import Floats, Tensor
from migrato.inference.backends.fast.lowering import Value, lower
from migrato.inference.backends.fast.structure import fingerprint
from migrato.inference.backends.fast.tape import Program, Slots, Tape
from migrato.models.graph.precision import check_double_precision

_REMEMBERED = 32
_PREPARED: OrderedDict[str, tuple[list[Tensor], list[Tensor]]] = OrderedDict()


def evaluate(expressions: Sequence[Tensor]) -> list[Floats]:
    """The values of expressions that have no inputs, with nothing compiled."""
    return lower(Tape(np.empty(0)), expressions, {})


def _prepared(
    inputs: list[Tensor], outputs: Sequence[Tensor], differentiate: int
) -> tuple[list[Tensor], list[Tensor]]:
    """A stabilised copy of a graph, with the first output's gradient by the leading inputs.

    The last few are remembered, so that a refit on other data does not derive them again.
    """
    graph, shareable = fingerprint(inputs, outputs)
    key = f"{graph} {differentiate}"
    if found := _PREPARED.get(key):
        return found
    blanks = [variable.type() for variable in inputs]
    copies = clone_replace(list(outputs), dict(zip(inputs, blanks, strict=True)))
    copies = rewrite_graph(copies, include=("canonicalize", "stabilize"))
    if differentiate:
        copies += pt.grad(copies[0], blanks[:differentiate], disconnected_inputs="ignore")
    merged = FunctionGraph(blanks, copies, clone=False)
    MergeOptimizer().rewrite(merged)
    if shareable:
        _PREPARED[key] = blanks, merged.outputs
        if len(_PREPARED) > _REMEMBERED:
            _PREPARED.popitem(last=False)
    return blanks, merged.outputs


def trace(
    inputs: Sequence[Tensor], example: Sequence[Floats], outputs: Sequence[Tensor], gradient: bool
) -> tuple[Tape, list[Value]]:
    """Record `outputs`, and after them the first one's gradient by each input if that is asked."""
    check_double_precision()
    shared = [
        variable for variable in graph_inputs(outputs) if isinstance(variable, SharedVariable)
    ]
    blanks, results = _prepared([*inputs, *shared], outputs, len(inputs) * gradient)
    tape = Tape(np.concatenate([np.ravel(value) for value in example]))
    parts = np.split(np.arange(tape.inputs), np.cumsum([np.size(value) for value in example])[:-1])
    slots = [Slots(at.reshape(np.shape(value))) for at, value in zip(parts, example, strict=True)]
    values = [*slots, *(variable.get_value() for variable in shared)]
    return tape, lower(tape, results, dict(zip(blanks, values, strict=True)))


def program(
    inputs: Sequence[Tensor],
    example: Sequence[Floats],
    outputs: Sequence[Tensor],
    gradient: bool = False,
) -> Program:
    """A fast function of the inputs, flattened and joined. `example` fixes their shapes.

    With `gradient`, the first output must be a scalar, and its gradient by each input comes last.
    """
    tape, results = trace(inputs, example, outputs, gradient)
    return tape.program(results)
