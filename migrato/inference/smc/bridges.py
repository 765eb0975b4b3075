"""Paths of densities, exp(base + β × surplus), from one that can be drawn from to the posterior.

The base is normalised, so the path's normalising constant at β = 1 is the marginal likelihood.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import stats

from migrato.arrays import Floats
from migrato.inference.density import Density

_FREEDOM = 10
_WIDEST = 10.0
"""The largest sd that a direction of little or no curvature is given."""
_SEARCHES = 2
_STEP = 1e-4


class LogDensities(NamedTuple):
    """For each particle. Where the model has no density, `surplus` is −inf and the rest is zero."""

    base: Floats
    surplus: Floats
    gradient: Floats
    """Of base + β × surplus."""

    def cleaned(self) -> "LogDensities":
        bad = ~np.isfinite(self.base + self.surplus + self.gradient.sum(axis=-1))
        self.base[bad], self.surplus[bad], self.gradient[bad] = 0, -np.inf, 0
        return self


class Bridge(Protocol):
    def draw(self, rng: np.random.Generator, particles: int) -> Floats:
        """Positions [particle, size] from the base."""

    def __call__(self, positions: Floats, beta: float) -> LogDensities: ...


class FromMode:
    """The base is a Laplace approximation with Student-t tails, which needs far fewer stages.

    Its tails are heavier than the posterior's, so the particles' weights have a finite variance.
    """

    def __init__(self, density: Density, rng: np.random.Generator) -> None:
        self._density, self._mode = density, _mode_of(density, rng)
        steps = _STEP * np.eye(len(self._mode))
        slopes = [density(self._mode - step)[1] - density(self._mode + step)[1] for step in steps]
        curvature = np.array(slopes) / (2 * _STEP)
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        sds = np.maximum(np.abs(values), _WIDEST**-2) ** -0.5
        self._root, self._whitening = (vectors * sds) @ vectors.T, (vectors / sds) @ vectors.T
        self._peak = len(sds) * stats.t.logpdf(0, _FREEDOM) - np.log(sds).sum()

    def draw(self, rng: np.random.Generator, particles: int) -> Floats:
        return self._mode + rng.standard_t(_FREEDOM, (particles, len(self._mode))) @ self._root

    def __call__(self, positions: Floats, beta: float) -> LogDensities:
        white = (positions - self._mode) @ self._whitening
        base = self._peak - (_FREEDOM + 1) / 2 * np.log1p(white**2 / _FREEDOM).sum(axis=-1)
        slope = (-(_FREEDOM + 1) * white / (_FREEDOM + white**2)) @ self._whitening
        flat = self._density.program.flat(positions)
        return LogDensities(
            base, flat[:, 0] - base, (1 - beta) * slope + beta * flat[:, 1:]
        ).cleaned()


def _mode_of(density: Density, rng: np.random.Generator) -> Floats:
    starts = np.vstack([density.scattered(rng, _SEARCHES), density.start])
    ends, values = density.optimise(starts, 1000)
    # The common start is a last resort: chains that found different modes must be seen to differ.
    return ends[values[:-1].argmax() if np.isfinite(values[:-1]).any() else -1]
