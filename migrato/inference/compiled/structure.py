"""A hash of a graph's structure, which names its compiled code."""

import hashlib
import inspect
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from pytensor.graph import Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort

from migrato.arrays import Tensor

_LIBRARIES = ("pytensor", "pymc")


def fingerprint(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> tuple[str, bool]:
    """The hash, and whether it covers the source of every Op and so may outlast this process."""
    kinds: dict[type, None] = {}
    lines = list(_describe(inputs, outputs, kinds))
    sources = [_source_of(kind) for kind in kinds]
    lines += [source or str(id(kind)) for kind, source in zip(kinds, sources, strict=True)]
    return hashlib.sha256("\n".join(lines).encode()).hexdigest(), None not in sources


@cache
def _source_of(kind: type) -> str | None:
    if kind.__module__.partition(".")[0] in _LIBRARIES:
        return f"{kind.__module__}.{kind.__qualname__}"
    try:
        return Path(inspect.getfile(kind)).read_text(encoding="utf-8")
    except (OSError, TypeError):
        return None


def _describe(
    inputs: Sequence[Tensor], outputs: Sequence[Tensor], kinds: dict[type, None]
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
            kinds[type(op)] = None
            yield f"{op} {[str(getattr(op, prop)) for prop in getattr(op, '__props__', ())]}"
            if isinstance(op, HasInnerGraph):
                yield str(getattr(op, "info", ""))
                yield from _describe(op.fgraph.inputs, op.fgraph.outputs, kinds)
        yield " ".join(map(name, node.inputs))
        names.update({out: f"{position}.{i}:{out.type!r}" for i, out in enumerate(node.outputs)})
    yield " ".join(map(name, outputs))
