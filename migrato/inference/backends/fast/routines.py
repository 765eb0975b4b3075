"""Small C functions, compiled by Numba and kept in its disk cache.

A routine is `int64 routine(double* memory, int64* arguments)`, and returns zero on success. Its
arguments are sizes, positions in `memory` and addresses, so no datum is built into the code.
"""

import ctypes
import hashlib
import logging
import os
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.link.numba.cache import NUMBA_CACHE_PATH, compile_numba_function_src

from migrato.threads import filtered

_DOUBLES, _INTEGERS = types.CPointer(types.double), types.CPointer(types.int64)
_ROUTINE = types.int64(_DOUBLES, _INTEGERS)
_NUTPIE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, _INTEGERS)
_NUTPIE_RECORD = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, _INTEGERS)

CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)

_LIBRARIES = ("pymc", "pytensor", "numba", "llvmlite", "numpy", "scipy")
_OBJECT_MODE = "Numba will use object mode"

_LOCK = threading.RLock()
_LOADED: dict[str, Any] = {}
_INTERPRETED: list[Any] = []
"""Programs hold only addresses, so what is at them must be kept here."""


class NeedsPythonError(Exception):
    """Numba could run this Op only by calling Python, in code that another process cannot load."""


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), emit


@intrinsic
def call(_: Any, routine: Any, memory: Any, arguments: Any) -> Any:
    """Call the routine at an address, with two addresses."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [cgutils.voidptr_t] * 2)
        function = builder.inttoptr(given[0], kind.as_pointer())
        return builder.call(function, [builder.inttoptr(a, cgutils.voidptr_t) for a in given[1:]])

    return types.int64(types.int64, types.int64, types.int64), emit


@intrinsic
def exchange(_: Any, address: Any, value: Any) -> Any:
    """Atomically store an integer at an address, and return the one that was there."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        cell = builder.inttoptr(given[0], ir.IntType(64).as_pointer())
        return builder.atomic_rmw("xchg", cell, given[1], "seq_cst")

    return types.int64(types.int64, types.int64), emit


@cache
def _environment() -> str:
    """All that decides the machine code, besides a routine's own key. Numba adds the processor."""
    versions = [version(name) for name in _LIBRARIES]
    source = Path(__file__).read_text("utf-8")
    # Cached code imports this module by its name.
    return f"{versions} {pytensor.config.numba__fastmath} {__name__} {source}"


@cache
def _announce() -> None:
    logging.getLogger("migrato").info("Compiling. This happens once; later fits start sooner.")


def _compile(source: str, signature: Any, key: str | None, names: dict[str, Any]) -> Any:
    tools = {
        "__name__": __name__,
        "np": np,
        "carray": numba.carray,
        "pointer": pointer,
        "call": call,
        "exchange": exchange,
    }
    python = compile_numba_function_src(source, "routine", tools | names, cache_key=key)
    cached = key is not None and pytensor.config.numba__cache
    with filtered("ignore", numba.NumbaWarning):
        return numba.cfunc(signature, cache=cached, error_model="numpy")(python)


def _files_of(key: str) -> list[Path]:
    """`Path.glob` would take ten times as long, in a folder that grows to thousands of files."""
    try:
        return [NUMBA_CACHE_PATH / name for name in os.listdir(NUMBA_CACHE_PATH) if key in name]  # noqa: PTH208
    except OSError:
        return []


def _jitted(inner: Callable[[], Any], lasting: bool) -> Any:
    # PyTensor has a cache of its own, which does not notice a change in an Op's source either.
    cached = lasting and pytensor.config.numba__cache
    try:
        with (
            pytensor.config.change_flags(numba__cache=cached),
            filtered("error", UserWarning, _OBJECT_MODE),
        ):
            return inner()
    except UserWarning as warning:
        if str(warning).startswith(_OBJECT_MODE):
            raise NeedsPythonError from None
        raise


def _load_or_compile(
    source: str, signature: Any, key: str | None, inner: Callable[[], Any] | None
) -> Any:
    files = _files_of(key) if key else []
    if files:
        try:
            # Where `inner` is called but undefined, only a cache hit can succeed.
            return _compile(source, signature, key, {})
        except numba.TypingError:
            pass
        except (OSError, EOFError, pickle.UnpicklingError):
            for damaged in files:
                with suppress(OSError):
                    damaged.unlink()
    names = {"inner": _jitted(inner, lasting=key is not None)} if inner else {}
    if key:
        _announce()
    try:
        return _compile(source, signature, key, names)
    except (OSError, EOFError, pickle.UnpicklingError):
        return _compile(source, signature, None, names)


def routine(
    source: str,
    inner: Callable[[], Any] | None = None,
    inner_key: str = "",
    lasting: bool = True,
    signature: Any = _ROUTINE,
) -> int:
    """The address of the function `routine` in `source`: from memory, from disk, or made now.

    `source` may call `inner`, a jitted function that is only made when nothing is cached.
    `inner_key` must change whenever that function does; unless it is `lasting`, nothing is stored.
    """
    key = hashlib.sha256(f"{source} {inner_key} {_environment()}".encode()).hexdigest()
    with _LOCK:
        if key not in _LOADED:
            _LOADED[key] = _load_or_compile(source, signature, key if lasting else None, inner)
        return _LOADED[key].address


def interpreted(source: str, inner: Callable[..., Any]) -> int:
    """As `routine`, but run by Python, and by one thread at a time."""
    names: dict[str, Any] = {"np": np, "carray": numba.carray, "inner": inner}
    names["pointer"] = lambda address: ctypes.c_void_p(int(address))
    python, turn = compile_numba_function_src(source, "routine", names), threading.Lock()

    @ctypes.CFUNCTYPE(
        ctypes.c_int64, ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_int64)
    )
    def callback(memory: Any, arguments: Any) -> int:
        try:
            with turn, np.errstate(all="ignore"):
                return python(memory, arguments)
        except BaseException:  # ctypes would print it, and return any status.
            return 1

    _INTERPRETED.append(callback)
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


def gather() -> int:
    """Arguments: target, count, and the address of `count` positions to copy from."""
    return routine("""
def routine(memory, a):
    target, sources = a[0], carray(pointer(a[2]), a[1], np.uint32)
    for i in range(len(sources)):
        memory[target + i] = memory[sources[i]]
    return 0
""")


def gather_sums() -> int:
    """As `gather`, with a fourth argument: the address of where each sum's positions end."""
    return routine("""
def routine(memory, a):
    target, ends = a[0], carray(pointer(a[3]), a[1], np.uint32)
    sources = carray(pointer(a[2]), 2**32, np.uint32)
    start, one, two = np.uint64(0), np.uint64(1), np.uint64(2)
    three, four = one + two, two + two
    for i in range(len(ends)):
        total, end = 0.0, np.uint64(ends[i])
        # Four at a time, so that the additions need not wait for one another.
        while start + four <= end:
            first = memory[sources[start]] + memory[sources[start + one]]
            total += first + (memory[sources[start + two]] + memory[sources[start + three]])
            start += four
        for j in range(start, end):
            total += memory[sources[j]]
        memory[target + i], start = total, end
    return 0
""")


def elementwise_source(expression: str, dtypes: list[str]) -> str:
    """Arguments: target, count, and each operand's start and stride. Operands are x0, x1, …"""
    operands = range(len(dtypes))
    header = "; ".join(f"p{n}, s{n} = a[{2 + 2 * n}], a[{3 + 2 * n}]" for n in operands)
    kinds = [np.dtype(dtype).type.__name__ for dtype in dtypes]
    loads = "; ".join(f"x{n} = np.{kinds[n]}(memory[p{n} + i * s{n}])" for n in operands)
    return f"""
def routine(memory, a):
    target, count = a[0], a[1]
    {header}
    for i in range(count):
        {loads}
        memory[target + i] = {expression}
    return 0
"""


def array_source(inputs: list[tuple[str, int, bool]], output_ndims: list[int]) -> str:
    """Call `inner` on whole arrays. Each input is (dtype, ndim, whether it lies in `memory`).

    Arguments: each input's position or address and shape; then each output's position and shape.
    Where that position is negative, the shape is written instead of the values.
    """
    lines, slot = [], 0
    for n, (dtype, ndim, moving) in enumerate(inputs):
        shape = "".join(f"a[{slot + 1 + axis}], " for axis in range(ndim))
        kind = f"np.{np.dtype(dtype).type.__name__}"
        if moving:
            array = f"carray(pointer(base + 8 * a[{slot}]), ({shape}), np.float64)"
            lines.append(f"x{n} = {array}" + f".astype({kind})" * (dtype != "float64"))
        else:
            lines.append(f"x{n} = carray(pointer(a[{slot}]), ({shape}), {kind})")
        slot += 1 + ndim
    lines.append(f"try: out = inner({', '.join(f'x{n}' for n in range(len(inputs)))})")
    lines.append("except Exception: return 1")
    for n, ndim in enumerate(output_ndims):
        lines.append(f"at = a[{slot}]")
        for axis in range(ndim):
            lines.append(f"if at < 0: a[{slot + 1 + axis}] = out[{n}].shape[{axis}]")
            lines.append(f"elif a[{slot + 1 + axis}] != out[{n}].shape[{axis}]: return 1")
        lines.append("if at >= 0:")
        lines.append(f"    y{n} = out[{n}].ravel()")
        lines.append(f"    for i in range(len(y{n})): memory[at + i] = y{n}[i]")
        slot += 1 + ndim
    base = "base = np.int64(carray(memory, 1).ctypes.data)"
    return "\n    ".join(["def routine(memory, a):", base, *lines, "return 0\n"])


def keep_position() -> int:
    """nutpie's signature for recording a draw. In Python, chains would queue for its lock."""
    source = """
def routine(size, recorded, position, record, program):
    for i in range(size):
        record[i] = position[i]
    return 0
"""
    return routine(source, signature=_NUTPIE_RECORD)


_ONE_RUN = """
    free = 0
    while exchange(p[3] + 64 * free, 1):
        free = (free + 1) % p[0]
    address = p[2] + 8 * p[1] * free
    memory = carray(pointer(address), p[1], np.float64)
    for i in range(size):
        memory[i] = given[i]
    status = 0
    for step in range(p[6]):
        if call(p[7 + 2 * step], address, p[8 + 2 * step]):
            status = 1
            break
    check = first[0] = memory[p[4]]
    for i in range(p[5] - 1):
        rest[i] = memory[p[4] + 1 + i]
        check += 0 * rest[i]
    exchange(p[3] + 64 * free, 0)
"""


def run_program() -> int:
    """nutpie's log-density signature: (size, input, other outputs, first output, program).

    A program is: the number of memories, their length, their address, the address of a lock for
    each, the outputs' position and length, the number of calls, and each call's two addresses.
    Returns 1 if a routine failed, and 3 if an output is not finite.
    """
    source = f"""
def routine(size, given, rest, first, p):{_ONE_RUN}
    return status if status or np.isfinite(check) else 3
"""
    return routine(source, signature=_NUTPIE)


def run_rows() -> int:
    """A program on each row of (size, rows, inputs, outputs, program). A row that fails is NaN.

    One call does them all, since after each a thread must queue for the interpreter's lock.
    """
    source = f"""
def routine(size, rows, inputs, outputs, p):
  for row in range(rows):
    given, first = carray(inputs, (rows, size))[row], carray(outputs, (rows, np.uint64(p[5])))[row]
    rest = first[1:]{_ONE_RUN}
    if status:
        first[:] = np.nan
  return 0
"""
    return routine(source, signature=_NUTPIE_RECORD)
