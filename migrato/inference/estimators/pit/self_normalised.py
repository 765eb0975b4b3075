"""Shao's self-normalised errors for A and B.

Eq. 7 counts every period several times, so its curvature says little about the estimates' error.
How the estimates wander as the sample grows does, whatever the dependence between its terms.
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt
from scipy import integrate, optimize

from migrato.arrays import Floats
from migrato.inference.backends import evaluate, program
from migrato.models import Model
from migrato.models.families.pit.band import Band
from migrato.models.families.pit.hints import pseudo_density
from migrato.models.families.pit.pseudo_graph import Panel

_STEP, _FLATTEST, _MOST_ROUNDS = 0.1, 0.01, 30
_MOST_STALLS = 6
_LONGEST_AXIS = 2.0
"""About the priors' sd in the sampler's coordinates."""
_RESTART = 0.5
"""A second search starts from the first one's end, drawn in to this far from the start."""
_NEAR_ENOUGH = 0.02
"""A search ends within about this many pseudo-posterior sds of the mode."""


@cache
def critical_value(interval: float) -> float:
    """The quantile of Z² / ∫ B², for a standard normal Z and a Brownian bridge B.

    The tail is one integral, by Craig's formula for Z and the Laplace transform of ∫ B².
    """

    def transform(angle: float, value: float) -> float:
        root = np.sqrt(value) / np.sin(angle)
        return np.sqrt(2 * root * np.exp(-root) / -np.expm1(-2 * root))

    def excess(value: float) -> float:
        return 2 / np.pi * integrate.quad(transform, 0, np.pi / 2, (value,))[0] - (1 - interval)

    return optimize.brentq(excess, 1e-9, 1e4)


def normaliser(estimates: Floats) -> Floats:
    """Shao's W / T, from the estimates [sample size, ...] on the first 1, 2, … T observations."""
    sizes = np.arange(1, len(estimates) + 1)
    return np.tensordot(sizes**2, (estimates - estimates[-1]) ** 2, 1) / len(estimates) ** 3


def standard_error(normalised: Floats) -> Floats:
    """∫ B² has mean 1 / 6, so its square is unbiased. It is noisy, hence the wide intervals."""
    return np.sqrt(6 * normalised)


def recursive_estimates(model: Model, band: Band, panel: Panel, fewest: int = 1) -> Floats:
    """A and B [sample size, 2, from, to] at the mode, on the first `fewest`, … T origins."""
    included, origins = pt.dvector("included"), len(panel.realised)
    target = pseudo_density(model, band, panel, included)
    matrices = pt.stack([target.variables["weight"], target.variables["sensitivity"]])
    start = evaluate(target.start)
    function = program(
        [*target.coordinates, included],
        [*start, np.ones(origins)],
        [target.value, matrices],
        gradient=True,
    )

    def at(position: Floats, size: int) -> tuple[float, Floats, Floats]:
        value, found, *slopes, _ = function(np.r_[position, np.arange(origins) < size])
        return float(value), found, np.concatenate(slopes)

    def optimised(position: Floats, root: Floats, size: int) -> Floats:
        def loss(step: Floats) -> tuple[float, Floats]:
            value, _, slope = at(position + root @ step, size)
            return (-value, -slope @ root) if np.isfinite(value) else (1e100, 0 * step)

        options = {"ftol": 0, "gtol": _NEAR_ENOUGH, "maxiter": 60, "maxls": 25}
        found = optimize.minimize(loss, 0 * position, jac=True, method="L-BFGS-B", options=options)
        return position + root @ found.x

    def whitened(position: Floats, root: Floats) -> Floats:
        """Axes along which the curvature is about one, from differences along the present ones."""
        up, down = ([at(position + s * _STEP * r, origins)[2] for r in root.T] for s in (1, -1))
        curvature = (np.array(down) - np.array(up)) @ root / (2 * _STEP)
        if not np.isfinite(curvature).all():
            return root / 4
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        axes, lengths, _ = np.linalg.svd(root @ vectors / np.maximum(abs(values), _FLATTEST) ** 0.5)
        return axes * np.minimum(lengths, _LONGEST_AXIS)

    def mode(position: Floats) -> tuple[float, Floats, Floats]:
        root: Floats = 0.1 * np.eye(len(position))
        value, stalls = -np.inf, 0
        for _ in range(_MOST_ROUNDS):
            root = whitened(position, root)
            position, before = optimised(position, root, origins), value
            value, _, slope = at(position, origins)
            # A search also stalls where the axes are still far off. New ones usually free it.
            stalls = stalls + 1 if value < before + 0.1 else 0
            is_flat = np.abs(slope @ root).max() < 10 * _NEAR_ENOUGH
            if stalls == _MOST_STALLS or (stalls and is_flat):
                break
        return value, position, root

    # There are lesser modes, at which one entry of B has vanished and another makes up for it.
    value, position, root = mode(np.concatenate(start))
    if (again := mode(np.clip(position, -_RESTART, _RESTART)))[0] > value + 1:
        _, position, root = again
    estimates = []
    for size in range(origins, fewest - 1, -1):
        position = optimised(position, root, size)
        estimates.append(at(position, size)[1])
    return np.array(estimates[::-1])
