"""A list of calls to routines, recorded while they run once on example values."""

import ctypes
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.inference.backends.common import Program
from migrato.inference.backends.fast import routines

_RUN = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_uint64] * 2, *[ctypes.c_void_p] * 3)
_ROWS_A_CALL = 64
"""Ctrl-C is noticed only between calls."""
_MOST_THREADS = 16


@dataclass(frozen=True)
class Slots:
    """An array that depends on the inputs: the position in memory of each entry.

    Indexing, reshaping, joining and broadcasting only rearrange positions, so they cost nothing.
    """

    at: Integers

    @property
    def shape(self) -> tuple[int, ...]:
        return self.at.shape

    @property
    def size(self) -> int:
        return self.at.size


@dataclass(frozen=True)
class _Step:
    routine: int
    arguments: Integers
    reads: Sequence[Integers]
    writes: slice
    keeps: Any
    """The arrays whose addresses are among the arguments."""


class Tape:
    """Every value is a double, and has a place of its own in one block of memory."""

    def __init__(self, inputs: Floats) -> None:
        self.memory = np.array(inputs, dtype=float)
        self.used = self.inputs = len(inputs)
        self._steps: list[_Step] = []

    def allocate(self, shape: tuple[int, ...]) -> Slots:
        start, self.used = self.used, self.used + int(np.prod(shape))
        if self.used > len(self.memory):
            self.memory = np.concatenate([self.memory, np.zeros(self.used + 4096)])
        return Slots(np.arange(start, self.used).reshape(shape))

    def place(self, value: Any) -> Slots:
        """Slots for any value. A constant is stored once, without its repeats by broadcasting."""
        if isinstance(value, Slots):
            return value
        value = np.asarray(value)
        core = value[tuple(slice(None if stride else 1) for stride in value.strides)]
        slots = self.allocate(np.shape(core))
        self.memory[slots.at] = core
        return Slots(np.broadcast_to(slots.at, value.shape))

    def try_out(self, routine: int, arguments: Integers) -> int:
        return routines.CALL(routine)(self.memory.ctypes.data, arguments.ctypes.data)

    def record(
        self,
        routine: int,
        arguments: list[int],
        reads: Sequence[Integers],
        start: int,
        keeps: Any = None,
    ) -> None:
        """Run a routine that fills the memory allocated from `start` on, and note the call."""
        step = _Step(routine, np.array(arguments, np.int64), reads, slice(start, self.used), keeps)
        self.try_out(routine, step.arguments)
        self._steps.append(step)

    def copy(self, slots: Slots) -> Slots:
        start, sources = self.used, slots.at.astype(np.uint32, order="C")
        result = self.allocate(slots.shape)
        arguments = [start, slots.size, sources.ctypes.data]
        self.record(routines.gather(), arguments, [sources], start, sources)
        return result

    def run_of(self, slots: Slots, strided: bool = True) -> tuple[int, int]:
        """The start and stride of evenly spaced slots, copying them first if they are not."""
        flat = slots.at.ravel()
        stride = int(flat[1] - flat[0]) if len(flat) > 1 else 1
        if not len(flat) or ((strided or stride == 1) and (np.diff(flat) == stride).all()):
            return int(flat[0]) if len(flat) else 0, stride
        return int(self.copy(slots).at.flat[0]), 1

    def sums(self, sources: Integers, lengths: Integers) -> Slots:
        """Add up consecutive groups of `sources`. The result has the shape of `lengths`."""
        start, result = self.used, self.allocate(lengths.shape)
        tables = [table.astype(np.uint32, order="C") for table in (sources, np.cumsum(lengths))]
        arguments = [start, lengths.size, *(table.ctypes.data for table in tables)]
        self.record(routines.gather_sums(), arguments, tables[:1], start, tables)
        return result

    def elementwise(self, routine: int, operands: Sequence[Any]) -> Slots:
        spread = np.broadcast_arrays(*(self.place(operand).at for operand in operands))
        runs = [self.run_of(Slots(at)) for at in spread]
        reads = [first + stride * np.arange(spread[0].size) for first, stride in runs]
        start, result = self.used, self.allocate(spread[0].shape)
        self.record(routine, [start, result.size, *np.ravel(runs)], reads, start)
        return result

    def program(self, outputs: Sequence[Any]) -> Program:
        """Only the calls that `outputs` need."""
        flat = Slots(np.concatenate([self.place(output).at.ravel() for output in outputs]))
        first, _ = self.run_of(flat, strided=False)
        needed = np.zeros(self.used, bool)
        needed[first : first + flat.size] = True
        steps = []
        for step in reversed(self._steps):
            if needed[step.writes].any():
                steps.append(step)
                for positions in step.reads:
                    needed[positions] = True
        return Calls(self, steps[::-1], first, [np.shape(output) for output in outputs])


class Calls(Program):
    """A table of calls, and a block of memory for each thread."""

    def __init__(
        self, tape: Tape, steps: list[_Step], first: int, shapes: list[tuple[int, ...]]
    ) -> None:
        super().__init__(tape.inputs, shapes)
        threads = min(os.cpu_count() or 1, _MOST_THREADS)
        self._memories = np.tile(tape.memory[: tape.used], (threads, 1))
        self._locks = np.zeros((threads, 8), np.int64)
        self._kept = [(step.arguments, step.keeps) for step in steps]
        header = [*self._memories.shape, self._memories.ctypes.data, self._locks.ctypes.data]
        calls = [entry for step in steps for entry in (step.routine, step.arguments.ctypes.data)]
        self.table = np.array([*header, first, self._ends[-1], len(steps), *calls], np.int64)
        self.address = routines.run_program()
        self._run = _RUN(routines.run_rows())

    def _fill(self, vectors: Floats, results: Floats) -> None:
        table, size = self.table.ctypes.data, self.inputs
        for at in range(0, len(results) if results.size else 0, _ROWS_A_CALL):
            given, into = vectors[at : at + _ROWS_A_CALL], results[at:]
            self._run(size, len(given), given.ctypes.data, into.ctypes.data, table)
