"""One C function that gives a graph's log density, gradient and recorded variables.

Its sizes and data arrive at run time in a table of integers, so Numba's disk cache can hand the
same machine code to any process, without PyTensor rewriting or linking anything again.
"""

import hashlib
import logging
import threading
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.graph import rewrite_graph
from pytensor.link.numba.cache import compile_numba_function_src

from migrato.inference.compiled.split import SplitGraph

_DOUBLES = types.CPointer(types.double)
_SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
"""nutpie's: size, position, gradient, log density, table. It recovers from a positive result."""

_LOG = logging.getLogger("migrato")
_LOCK = threading.Lock()
_LOADED: dict[str, Any] = {}


@intrinsic
def as_pointer(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(address), emit


def _source(split: SplitGraph) -> str:
    """The function's text. `table_for` lists the numbers that it reads, in the same order."""
    slots = iter(range(1, 10**6))

    def shape(variable: Any) -> str:
        return f"({''.join(f'table[{next(slots)}], ' for _ in range(variable.ndim))})"

    arguments, results = [], []
    for index, variable in enumerate(split.parameters):
        address = f"table[{next(slots)}]"
        arguments.append(f"carray(as_pointer(x + 8 * {address}), {shape(variable)}, np.float64)")
        results.append(f"put(gradient, {address}, out[{1 + index}])")
    for variable in split.constants:
        address, dtype = f"table[{next(slots)}]", np.dtype(variable.dtype).type.__name__
        arguments.append(f"carray(as_pointer({address}), {shape(variable)}, np.{dtype})")
    first = 1 + len(split.parameters)
    records = [
        f"put(record, table[{next(slots)}], out[{first + index}])"
        for index in range(len(split.recorded))
    ]
    return f"""
def log_density(size, position_, gradient_, value_, table_):
    table = carray(table_, {next(slots)}, np.int64)
    x = np.int64(carray(position_, size).ctypes.data)
    try:
        out = function({", ".join(arguments)})
    except Exception:
        return 1
    if table[0] > 0:
        record = carray(gradient_, table[0])
        {"; ".join(records)}
        return 0
    gradient = carray(gradient_, size)
    {"; ".join(results)}
    total = value_[0] = out[0].item()
    for entry in gradient:
        total += entry
    return 0 if np.isfinite(total) else 3
"""


def table_for(split: SplitGraph, constants: list[Any]) -> list[int]:
    """Offsets, addresses and shapes. Entry 0 is zero for a gradient, or the length of a record."""
    table, offset = [0], 0
    for value in split.start:
        table += [offset, *np.shape(value)]
        offset += np.size(value)
    for value in constants:
        table += [value.ctypes.data, *value.shape]
    offset = 0
    for shape in split.recorded_shapes:
        table.append(offset)
        offset += int(np.prod(shape))
    return table


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def put(target: Any, offset: int, values: Any) -> None:
    for value in values.flat:
        target[offset] = value
        offset += 1


def _jitted(split: SplitGraph) -> Any:
    inputs = [*split.parameters, *split.constants]
    outputs = [split.log_density, *split.recorded.values()]
    log_density, *recorded = rewrite_graph(outputs, include=("canonicalize", "stabilize"))
    gradient = pt.grad(log_density, split.parameters, disconnected_inputs="ignore")
    function = pytensor.function(
        [pytensor.In(variable, borrow=True, mutable=False) for variable in inputs],
        [pytensor.Out(output, borrow=True) for output in (log_density, *gradient, *recorded)],
        mode="NUMBA",
        on_unused_input="ignore",
    )
    return function.vm.jit_fn


def _environment() -> str:
    """All that decides the machine code, besides the graph. Numba adds the processor."""
    versions = [version(name) for name in ("pymc", "pytensor", "numba", "llvmlite", "numpy", "scipy")]
    own_source = Path(__file__).read_text(encoding="utf-8")
    return f"{versions} {pytensor.config.numba__fastmath} {own_source}"


def _cfunc(source: str, key: str | None, function: Any) -> Any:
    names = {"np": np, "carray": numba.carray, "as_pointer": as_pointer, "put": put}
    if function is not None:
        names["function"] = function
    python = compile_numba_function_src(source, "log_density", names, cache_key=key)
    cached = key is not None and pytensor.config.numba__cache
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Cannot cache compiled", numba.NumbaWarning)
        return numba.cfunc(_SIGNATURE, cache=cached)(python)


def native_function(split: SplitGraph) -> Any:
    """The compiled function: from memory, from disk, or made now."""
    structure, lasting = split.fingerprint()
    key = hashlib.sha256(f"{structure} {_environment()}".encode()).hexdigest()
    with _LOCK:
        if key not in _LOADED:
            source, disk_key = _source(split), key if lasting else None
            try:
                # With `function` undefined, only a cache hit can succeed.
                _LOADED[key] = _cfunc(source, disk_key, None)
            except numba.TypingError:
                _LOG.info("Compiling the model. This happens once; later fits start at once.")
                _LOADED[key] = _cfunc(source, disk_key, _jitted(split))
        return _LOADED[key]
