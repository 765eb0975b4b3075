"""A hash of a graph's structure, which names its compiled code.

Only the libraries' own Ops, holding plain values, can be named. Any other may depend on a closure,
a global or a file that has changed, so a graph that has one never gets the same hash twice.
"""

import hashlib
import inspect
import secrets
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pytensor.graph import Constant, Op, Type
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort

from migrato.arrays import Tensor

_LIBRARIES = ("builtins", "numpy", "pytensor", "pymc", "migrato")
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)
_INCIDENTAL = {
    *("fgraph", "inputs", "outputs"),  # The inner graph, which is described as a graph.
    *("mode", "profile", "prepare_node_called", "vector_seqs", "vector_outs", "t_call", "t_fn"),
}


class _OpaqueError(Exception):
    """No text can stand for all that this value does."""


def fingerprint(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> tuple[str, bool]:
    """The hash, and whether equal graphs share it, in this process and in later ones."""
    try:
        return hashlib.sha256("\n".join(_graph(inputs, outputs)).encode()).hexdigest(), True
    except _OpaqueError:
        return secrets.token_hex(32), False


def is_shareable(op: Op) -> bool:
    """Whether code compiled for this Op may serve another that looks the same."""
    try:
        _text(op)
    except _OpaqueError:
        return False
    return True


def _graph(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Iterator[str]:
    names = {variable: f"{index}:{variable.type!r}" for index, variable in enumerate(inputs)}

    def name(variable: Tensor) -> str:
        if isinstance(variable, Constant):
            return f"{variable.type!r}{_text(variable.data)}"
        return names[variable]

    yield " ".join(names.values())
    for position, node in enumerate(toposort(outputs, blockers=inputs)):
        yield " ".join([_text(node.op), *map(name, node.inputs)])
        names.update({out: f"{position}.{i}:{out.type!r}" for i, out in enumerate(node.outputs)})
    yield " ".join(map(name, outputs))


def _text(value: Any) -> str:
    """Values with equal texts behave alike. A `repr` may leave out entries, or hold an address."""
    if type(value) in _PLAIN:
        return repr(value)
    if isinstance(value, Op):
        return f"{_name(type(value))}{_text(_state(value))}"
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_text, value))})"
    if isinstance(value, set | frozenset):
        return f"{{{', '.join(sorted(map(_text, value)))}}}"
    if isinstance(value, Mapping):
        return _text(list(value.items()))
    if isinstance(value, slice):
        return f"slice{_text((value.start, value.stop, value.step))}"
    if isinstance(value, type) or inspect.isfunction(value):
        return _name(value)
    if isinstance(value, Type | np.dtype | Enum):
        return f"{_name(type(value))}{value!r}"
    if is_dataclass(value):
        return f"{_name(type(value))}{_text([getattr(value, f.name) for f in fields(value)])}"
    raise _OpaqueError


def _state(op: Op) -> list[Any]:
    """What tells an Op from others of its class: its `__props__`, or else all that it holds."""
    declared = {name: getattr(op, name) for name in getattr(op, "__props__", ())}
    if not isinstance(op, HasInnerGraph):
        held = declared if hasattr(op, "__props__") else vars(op)
        return [item for item in held.items() if item[0] != "prepare_node_called"]
    # Their props leave out a gradient given by hand, and their private attributes are caches.
    held = declared | {name: value for name, value in vars(op).items() if name[0] != "_"}
    inner = list(_graph(op.fgraph.inputs, op.fgraph.outputs))
    return [inner, *(item for item in held.items() if item[0] not in _INCIDENTAL)]


def _name(definition: Any) -> str:
    module, name = str(definition.__module__), definition.__qualname__
    package = module.partition(".")[0]
    # A closure, or a class made at run time, is not what its name leads to.
    if package not in _LIBRARIES or getattr(sys.modules.get(module), name, None) is not definition:
        raise _OpaqueError
    return f"{module}.{name}{_source_hash(definition) if package == 'migrato' else ''}"


@cache
def _source_hash(definition: Any) -> str:
    """migrato's own files can change while its version does not."""
    return hashlib.sha256(Path(inspect.getfile(definition)).read_bytes()).hexdigest()
