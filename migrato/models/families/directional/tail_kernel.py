"""What the data says about the normal behind a heavy-tailed shock, as a quadratic log-likelihood.

The data sees core × z × √(1 + weight × z²), and puts it near `residual`. That curve is replaced by
its tangent at the point where a normal shock of sd `core` would most likely lie.
"""

import math
from collections.abc import Sequence

import numpy as np
from pytensor.gradient import grad_not_implemented

from migrato.arrays import Floats, Tensor
from migrato.caching import cached_jit
from migrato.models.graph.kernel import Kernel

_jit = cached_jit(error_model="numpy", no_cfunc_wrapper=True)


@_jit
def _tangent(
    information: float, residual: float, core: float, weight: float
) -> tuple[float, float, float, float]:
    """The likely shock in units of `core`, 1 + 2 × weight × z² there, the slope, and the bend."""
    likely = information * core * residual / (1 + core**2 * information)
    steep = math.sqrt(1 + 4 * weight * likely**2)
    share = 2 / (1 + steep)
    return likely, steep, steep * math.sqrt(share), 1 - share


@_jit
def _linearise(
    information: Floats, residual: Floats, core: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    known, score = np.empty(residual.shape), np.empty(residual.shape)
    for t in range(len(residual)):
        for m in range(len(core)):
            likely, _, slope, bend = _tangent(information[t, m], residual[t, m], core[m], weight[m])
            gain = information[t, m] * core[m] * slope
            known[t, m] = gain * core[m] * slope
            score[t, m] = gain * (residual[t, m] + core[m] * likely * bend)
    return known, score


@_jit
def _linearise_gradient(
    information: Floats,
    residual: Floats,
    core: Floats,
    weight: Floats,
    by_known: Floats,
    by_score: Floats,
) -> tuple[Floats, Floats, Floats]:
    by_residual, by_core, by_weight = np.empty(residual.shape), 0 * core, 0 * weight
    for t in range(len(residual)):
        for m in range(len(core)):
            i, r, k = information[t, m], residual[t, m], core[m]
            likely, steep, slope, bend = _tangent(i, r, k, weight[m])
            by_target = by_score[t, m] * i * k * slope
            by_gain = i * (
                2 * by_known[t, m] * k * slope + by_score[t, m] * (r + k * likely * bend)
            )
            by_steep = by_gain * k * slope * (1 / steep - (1 - bend) / 4)
            by_square = (by_steep + by_target * k * likely * (1 - bend) ** 2 / 2) * 2 / steep
            by_likely = by_target * k * bend + by_square * 2 * weight[m] * likely
            damping = 1 / (1 + k**2 * i)
            by_residual[t, m] = by_target + by_likely * i * k * damping
            by_weight[m] += by_square * likely**2
            by_core[m] += by_gain * slope + by_target * likely * bend
            by_core[m] += by_likely * i * r * damping * (2 * damping - 1)
    return by_residual, by_core, by_weight


class _LineariseTailsGradient(Kernel):
    function = _linearise_gradient
    output_ndims = (2, 1, 1)


class LineariseTails(Kernel):
    """From constant `information` and `residual` [period, band], `core` and `weight` [band], to the
    normal's information and score."""

    function = _linearise
    output_ndims = (2, 2)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return [
            grad_not_implemented(self, 0, inputs[0]),
            *_LineariseTailsGradient()(*inputs, *cotangents),
        ]
