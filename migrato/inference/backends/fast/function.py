"""Graphs as programs of machine code."""

from collections import OrderedDict
from collections.abc import Sequence

import numpy as np

from migrato.arrays import Floats, Tensor
from migrato.inference.backends.common import Program, shared_variables, stabilised
from migrato.inference.backends.fast.lowering import lower
from migrato.inference.backends.fast.structure import fingerprint
from migrato.inference.backends.fast.tape import Slots, Tape

_REMEMBERED = 32
_PREPARED: OrderedDict[str, tuple[list[Tensor], list[Tensor]]] = OrderedDict()


def _prepared(
    inputs: list[Tensor], outputs: Sequence[Tensor], differentiate: int
) -> tuple[list[Tensor], list[Tensor]]:
    """`stabilised`, with the last few remembered, so that a refit does not derive them again."""
    graph, shareable = fingerprint(inputs, outputs)
    key = f"{graph} {differentiate}"
    found = _PREPARED.get(key) or stabilised(inputs, outputs, differentiate)
    if shareable:
        _PREPARED[key] = found
        if len(_PREPARED) > _REMEMBERED:
            _PREPARED.popitem(last=False)
    return found


def programs(
    inputs: Sequence[Tensor],
    example: Sequence[Floats],
    outputs: Sequence[Tensor],
    gradient: bool,
    selections: Sequence[Sequence[int]],
) -> list[Program]:
    """See `backends.programs`."""
    shared = shared_variables(outputs)
    blanks, results = _prepared([*inputs, *shared], outputs, len(inputs) * gradient)
    tape = Tape(np.concatenate([np.ravel(value) for value in example]))
    parts = np.split(np.arange(tape.inputs), np.cumsum([np.size(value) for value in example])[:-1])
    slots = [Slots(at.reshape(np.shape(value))) for at, value in zip(parts, example, strict=True)]
    values = [*slots, *(variable.get_value() for variable in shared)]
    found = lower(tape, results, dict(zip(blanks, values, strict=True)))
    return [tape.program([found[at] for at in places]) for places in selections]
