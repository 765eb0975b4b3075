"""Graphs as programs of machine code."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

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


class Prepared(NamedTuple):
    example: Sequence[Floats]
    shared: list[Tensor]
    blanks: list[Tensor]
    results: list[Tensor]
    selections: Sequence[Sequence[int]]


def prepare(
    inputs: Sequence[Tensor],
    example: Sequence[Floats],
    outputs: Sequence[Tensor],
    gradient: bool,
    selections: Sequence[Sequence[int]],
    adjustable: Sequence[Tensor],
) -> Prepared:
    """See `backends.programs`. Here every shared variable is adjustable."""
    shared = shared_variables(outputs)
    derived = _prepared([*inputs, *shared], outputs, len(inputs) * gradient)
    return Prepared(example, shared, *derived, selections)


def programs(prepared: Prepared, given: Mapping[Tensor, Floats]) -> list[Program]:
    example, shared, blanks, results, selections = prepared
    tape = Tape(np.concatenate([np.ravel(value) for value in example]))
    parts = np.split(np.arange(tape.inputs), np.cumsum([np.size(value) for value in example])[:-1])
    slots = [Slots(at.reshape(np.shape(value))) for at, value in zip(parts, example, strict=True)]
    values = [*slots, *(given[one] if one in given else one.get_value() for one in shared)]
    found = lower(tape, results, dict(zip(blanks, values, strict=True)))
    return [tape.program([found[at] for at in places]) for places in selections]
