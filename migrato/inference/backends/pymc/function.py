"""Graphs as PyTensor's own functions."""

import logging
import threading
from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import graph_replace

from migrato.arrays import Floats, Tensor
from migrato.inference.backends.common import Program, shared_variables, stabilised
from migrato.threads import filtered

UNCOMPILED = "FAST_COMPILE"
"""PyTensor's mode that runs each Op in Python."""


class _Function(Program):
    """Of a vector, and of the adjustable variables' `values`."""

    def __init__(
        self,
        vector: Tensor,
        example: Floats,
        adjustable: Mapping[Tensor, Tensor],
        outputs: list[Tensor],
        mode: str | None,
    ) -> None:
        self.values = {shared: shared.get_value() for shared in adjustable}
        # Numba warns of each Op that it leaves to Python, and of each that it cannot cache.
        with (
            filtered("ignore", Warning, ".*(object mode|Cannot cache)"),
            np.errstate(all="ignore"),
        ):
            inputs = [vector, *adjustable.values()]
            self._function = pytensor.function(
                inputs, outputs, mode=mode, on_unused_input="ignore", trust_input=True
            )
            first = self._function(example, *self.values.values())
        super().__init__(len(example), [np.shape(found) for found in first])
        self._turn = threading.Lock()

    @np.errstate(all="ignore")
    def _fill(self, vectors: Floats, results: Floats) -> None:
        with self._turn:
            for vector, row in zip(vectors, results, strict=True):
                try:
                    # Numba would compile again for a vector that is read-only.
                    found = self._function(vector.copy(), *self.values.values())
                    np.concatenate(found, axis=None, out=row)
                except (ArithmeticError, AssertionError, IndexError, ValueError):
                    row[:] = np.nan


def prepare(
    inputs: Sequence[Tensor],
    example: Sequence[Floats],
    outputs: Sequence[Tensor],
    gradient: bool,
    selections: Sequence[Sequence[int]],
    adjustable: Sequence[Tensor],
) -> list[_Function]:
    """See `backends.programs`. Only one with a gradient is compiled, in PyTensor's default mode."""
    flat = np.concatenate([np.ravel(value) for value in example], dtype=float)
    vector, ends = (
        pt.tensor(dtype="float64", shape=flat.shape),
        np.cumsum(list(map(np.size, example))),
    )
    shared = shared_variables(outputs)
    blanks, results = stabilised([*inputs, *shared], outputs, len(inputs) * gradient)
    values = [
        vector[end - np.size(value) : end].reshape(np.shape(value)).astype(variable.dtype)
        for variable, value, end in zip(inputs, example, ends, strict=True)
    ]
    free = {one: pt.tensor(dtype=one.dtype, shape=one.get_value().shape) for one in adjustable}
    values += [free[one] if one in free else pt.constant(one.get_value()) for one in shared]
    results = graph_replace(results, dict(zip(blanks, values, strict=True)), strict=False)

    def function(places: Sequence[int]) -> _Function:
        if compiled := max(places) >= len(outputs):
            logging.getLogger("migrato").info("Compiling the whole graph, which can take minutes.")
        chosen = [results[at] for at in places]
        return _Function(vector, flat, free, chosen, None if compiled else UNCOMPILED)

    return list(map(function, selections))


def programs(prepared: list[_Function], given: Mapping[Tensor, Floats]) -> list[Program]:
    found = list(map(copy, prepared))
    for function in found:
        function.values = function.values | dict(given)
    return [*found]
