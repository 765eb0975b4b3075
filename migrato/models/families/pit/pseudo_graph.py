"""The paper's third stage: eq. 7's pseudo-likelihood for A and B, as a PyMC graph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from migrato.arrays import Floats, Integers, Tensor
from migrato.models.contract import Model
from migrato.models.families.pit import spot_kernel
from migrato.models.families.pit.band import Band
from migrato.models.families.pit.graph import sensitivity_matrix, weight_matrix
from migrato.models.graph.kernel import Kernel
from migrato.models.graph.variables import fixed

_SMALLEST_ERROR = 1e-7
"""The floor under ψ, for cells that are matched exactly because nobody ever enters them."""


class _SpotGradient(Kernel):
    function = spot_kernel.spot_gradient
    output_ndims = (2, 2)


class _SpotSums(Kernel):
    function = spot_kernel.spot_sums
    output_ndims = (4,)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[index < 2] for index in range(len(node.inputs))]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return [*_SpotGradient()(*inputs, cotangents[0]), *(disconnected_type() for _ in range(4))]


def error_groups(ratings: Sequence[str]) -> tuple[Integers, list[str]]:
    """Which ψ each cell [from, to] has, and their names.

    There is one for the diagonal, one for its neighbours and one for longer moves. Each rating has
    its own for default, except that the best three sevenths of the scale share one.
    """
    size = len(ratings)
    shared, rows = max(3 * size // 7, 1), np.arange(size)
    moves = np.minimum(np.abs(rows - rows[:, None]), 2)
    names = ["stay", "one step", "further"][: moves.max() + 1]
    best = ratings[0] + f" to {ratings[shared - 1]}" * (shared > 1)
    defaults = [f"default from {rating}" for rating in (best, *ratings[shared:])]
    return np.c_[moves, len(names) + np.maximum(rows - shared + 1, 0)], names + defaults


@dataclass(frozen=True)
class Panel:
    """Realised matrices, and the simulated futures that give the model's for any A and B."""

    ratings: Sequence[str]
    horizons: Sequence[int]
    """In periods."""
    realised: Floats
    """M_t(τ): [origin, horizon, from, to], with default last and NaN where it is not known."""
    futures: Floats
    """[origin, path, step, 3, from]: D / D̄, the chance of staying rated, and that of default.

    They are the common random numbers: the same at every A and B.
    """
    simulate: Callable[[Band, Floats, np.random.Generator], Floats] | None = None
    """From A and B [2, from, to], the residuals M − S of a new history. The bootstrap needs it."""
    slopes: Floats | None = None
    """[2, from, to], on A and B: a linear term that brings a thinned panel nearer its whole."""

    @cached_property
    def known(self) -> Floats:
        return np.isfinite(self.realised)

    @cached_property
    def _lanes(self) -> Floats:
        origins, paths, *rest = self.futures.shape
        spare = [(0, 0), (0, -paths % spot_kernel.LANES), *[(0, 0)] * 3]
        blocks = np.pad(self.futures, spare).reshape(origins, -1, spot_kernel.LANES, *rest)
        return np.ascontiguousarray(np.moveaxis(blocks, 2, -1), np.float32)

    def kernel_inputs(self, band: Band) -> list[Any]:
        lengths = (self.known.any(axis=(2, 3)) * self.horizons).max(axis=1)
        whole = [np.array(v, np.int64) for v in (self.horizons, lengths, [band.width])]
        return [self._lanes, *whole]

    def spot(self, band: Band, weight: Floats, sensitivity: Floats) -> Floats:
        """S_t(τ) by eq. 4, shaped as `realised`."""
        sums = spot_kernel.spot_sums(weight, sensitivity, *self.kernel_inputs(band))
        return np.where(self.known, sums / self.futures.shape[1], np.nan)

    def thinned(self, band: Band, weight: Floats, sensitivity: Floats) -> Self:
        """A quicker panel with few paths, which has the same residuals at this A and B."""
        few = replace(self, futures=_stratified(self.futures, 2 * spot_kernel.LANES))
        offset = few.spot(band, weight, sensitivity) - self.spot(band, weight, sensitivity)
        return replace(few, realised=self.realised + offset)


def _stratified(futures: Floats, count: int) -> Floats:
    """`count` paths whose rates have, at every step, nearly the law that all the paths' have.

    Each value is the mean of one slice of the sorted paths. The first paths lend their ranks, and
    with them their dependence between steps and ratings.
    """
    paths = futures.shape[1]
    if paths <= count:
        return futures
    rates = futures[..., :1, :]
    ordered = np.take_along_axis(futures, rates.argsort(axis=1), axis=1)
    slices = np.eye(paths).repeat(count, axis=0).reshape(count, paths, paths).mean(axis=1)
    means = np.einsum("sp,op...->os...", slices, ordered)
    return np.take_along_axis(means, rates[:, :count].argsort(axis=1).argsort(axis=1), axis=1)


def pseudo_graph(
    model: Model, band: Band, panel: Panel, included: Tensor = None, offset: Tensor = 0.0
) -> pm.Model:
    """Eq. 7 with each ψ at its best value given A and B, which is reported as `residual_sd`.

    `included` holds a one for each origin that counts, and otherwise zeros. The default is all.
    `offset` is added to the realised matrices.
    """
    groups, names = error_groups(panel.ratings)
    member = groups.ravel() == np.arange(len(names))[:, None]
    included = (fixed(np.ones(len(panel.realised))) if included is None else included)[
        :, None, None
    ]
    shape = (*panel.realised.shape[:2], groups.size)
    sizes = (included * fixed(panel.known.reshape(shape) @ member.T.astype(float))).sum(axis=0)
    realised = np.nan_to_num(panel.realised)
    coords = {
        "from": panel.ratings,
        "to_rating": panel.ratings,
        "horizon": panel.horizons,
        "cells": names,
    }
    with pm.Model(coords=coords, check_bounds=False) as graph:
        sensitivity = sensitivity_matrix(model, band, panel.ratings)
        weight = weight_matrix(model, band, panel.ratings, open_ended=False)
        inputs = [fixed(value, value.dtype.name) for value in panel.kernel_inputs(band)]
        sums = _SpotSums()(weight, sensitivity, *inputs)
        misses = fixed(panel.known) * (sums / fixed(panel.futures.shape[1]) - offset) - fixed(
            realised
        )
        squares = (included * misses.reshape(shape) ** 2).sum(axis=0)
        mean = (squares[:, None] * fixed(member)).sum(axis=-1) / pt.maximum(sizes, 1)
        variance = mean + _SMALLEST_ERROR**2
        pm.Deterministic("residual_sd", pt.sqrt(variance), dims=("horizon", "cells"))
        pm.Potential("fit", -(sizes * (pt.log(2 * np.pi * variance) + 1)).sum() / 2)
        if panel.slopes is not None:
            pm.Potential("thinning", (fixed(panel.slopes) * pt.stack([weight, sensitivity])).sum())
    return graph
