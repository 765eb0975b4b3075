"""What the backends have in common: the graph that they start from, and the function they give."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import Apply, Constant, FunctionGraph, clone_replace, rewrite_graph
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.traversal import graph_inputs, toposort

from migrato.arrays import Floats, Tensor


class Program(ABC):
    """A function from one flat vector to arrays. Threads may call it at the same time."""

    def __init__(self, inputs: int, shapes: list[tuple[int, ...]]) -> None:
        self.inputs, self.shapes = inputs, shapes
        self._ends = np.cumsum([int(np.prod(shape)) for shape in shapes])

    @abstractmethod
    def _fill(self, vectors: Floats, results: Floats) -> None:
        """Write a row of `results` for each row of `vectors`. Both are contiguous."""

    def flat(self, vectors: Floats) -> Floats:
        """All outputs side by side, for inputs [..., size]. They are NaN where an Op failed."""
        vectors = np.ascontiguousarray(vectors, dtype=float)
        if vectors.shape[-1:] != (self.inputs,):
            raise ValueError(f"expected vectors of length {self.inputs}, not {vectors.shape}")
        results = np.empty((math.prod(vectors.shape[:-1]), self._ends[-1]))
        self._fill(vectors.reshape(len(results), self.inputs), results)
        return results.reshape(*vectors.shape[:-1], results.shape[-1])

    def __call__(self, vectors: Floats) -> list[Floats]:
        """Each output in its own shape, after any leading axes of `vectors`."""
        flat = self.flat(vectors)
        parts = np.split(flat, self._ends[:-1], axis=-1)
        return [
            p.reshape((*flat.shape[:-1], *shape))
            for p, shape in zip(parts, self.shapes, strict=True)
        ]


def stabilised(
    inputs: Sequence[Tensor], outputs: Sequence[Tensor], differentiate: int
) -> tuple[list[Tensor], list[Tensor]]:
    """A stabilised copy of a graph, with the first output's gradient by the leading inputs."""
    blanks = [variable.type() for variable in inputs]
    copies = clone_replace(list(outputs), dict(zip(inputs, blanks, strict=True)))
    copies = rewrite_graph(copies, include=("canonicalize", "stabilize"))
    if differentiate:
        copies += pt.grad(copies[0], blanks[:differentiate], disconnected_inputs="ignore")
    merged = FunctionGraph(blanks, copies, clone=False)
    MergeOptimizer().rewrite(merged)
    return blanks, merged.outputs


def shared_variables(outputs: Sequence[Tensor]) -> list[Tensor]:
    return [variable for variable in graph_inputs(outputs) if isinstance(variable, SharedVariable)]


def perform(node: Apply, values: Sequence[Any]) -> list[Any]:
    """A node's outputs, by its Op's Python code."""
    storage = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, list(values), storage)
    return [cell[0] for cell in storage]


@np.errstate(all="ignore")
def evaluate(expressions: Sequence[Tensor]) -> list[Floats]:
    """Quicker than any `pytensor.function` is to make."""
    known = {
        root: root.data if isinstance(root, Constant) else root.get_value()
        for root in graph_inputs(expressions)
    }
    for node in toposort(expressions):
        results = perform(node, [known[variable] for variable in node.inputs])
        known.update(zip(node.outputs, results, strict=True))
    return [known[variable] for variable in expressions]
