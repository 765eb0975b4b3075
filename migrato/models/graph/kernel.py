"""A Numba function as a PyTensor Op."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from migrato.arrays import Tensor


@cache
def _source_version(function: Callable[..., Any]) -> int:
    source = Path(inspect.getfile(inspect.unwrap(function))).read_bytes()
    return int.from_bytes(hashlib.sha256(source).digest()[:8])


class Kernel(Op):
    """Subclasses name a jitted `function` that returns new float arrays, and add `pullback`.

    Caches are keyed by the text of the function's file, so keep all that it calls in that file.
    """

    __props__ = ("version",)

    function: ClassVar[Any]
    output_ndims: ClassVar[tuple[int, ...]]

    def __init__(self, version: int | None = None) -> None:
        self.version = version or _source_version(type(self).function.py_func)

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * n) for n in self.output_ndims]
        return Apply(self, [pt.as_tensor_variable(given) for given in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Tensor], storage: list[list[Any]]) -> None:
        results = type(self).function(*inputs)
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result


@register_funcify_default_op_cache_key(Kernel)
def _jitted(op: Kernel, **_: Any) -> Any:
    return type(op).function
