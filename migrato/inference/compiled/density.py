"""A PyMC graph's posterior density as a function of one flat, unconstrained vector."""

import ctypes

import numpy as np
import pymc as pm
import xarray as xr

from migrato.arrays import Floats
from migrato.inference.compiled.native import native_function, table_for
from migrato.inference.compiled.split import split_graph

_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


class Density:
    """The log density includes the Jacobians of the graph's transforms."""

    def __init__(self, graph: pm.Model) -> None:
        split = split_graph(graph)
        self._graph = graph
        self._shapes = dict(zip(split.recorded, split.recorded_shapes, strict=True))
        self._record_size = sum(int(np.prod(shape)) for shape in self._shapes.values())
        # The compiled code holds bare addresses, so these must live as long as this object.
        self._constants = [
            np.array(value, dtype=variable.dtype, order="C")
            for variable, value in zip(split.constants, split.constant_values, strict=True)
        ]
        self._function = native_function(split)
        self._call = _CALL(self.address)
        self.table = np.array(table_for(split, self._constants), dtype=np.int64)
        self.start = np.concatenate([np.ravel(value) for value in split.start])

    @property
    def address(self) -> int:
        return self._function.address

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        """The log density and its gradient; −inf and zeros where either is not finite."""
        position = np.ascontiguousarray(position, dtype=float).reshape(self.start.shape)
        gradient, value = np.empty_like(position), np.empty(1)
        arrays = (position, gradient, value, self.table)
        if self._call(len(position), *(array.ctypes.data for array in arrays)):
            return -np.inf, np.zeros_like(position)
        return float(value[0]), gradient

    def variables(self, positions: Floats) -> xr.Dataset:
        """The model's free and deterministic variables at positions [chain, draw, size]."""
        flat = np.ascontiguousarray(positions, dtype=float).reshape(-1, len(self.start))
        records = np.full((len(flat), self._record_size), np.nan)
        table = self.table.copy()
        table[0] = self._record_size
        for position, record in zip(flat, records, strict=True):
            self._call(len(position), position.ctypes.data, record.ctypes.data, 0, table.ctypes.data)

        chains, draws = positions.shape[:2]
        found, offset = {}, 0
        for name, shape in self._shapes.items():
            size = int(np.prod(shape))
            given = self._graph.named_vars_to_dims.get(name, [None] * len(shape))
            dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given)]
            values = records[:, offset : offset + size].reshape(chains, draws, *shape)
            found[name] = xr.Variable(("chain", "draw", *dims), values)
            offset += size
        used = {dim for variable in found.values() for dim in variable.dims}
        coords = {d: list(c) for d, c in self._graph.coords.items() if d in used and c is not None}
        return xr.Dataset(found, {"chain": np.arange(chains), "draw": np.arange(draws), **coords})
