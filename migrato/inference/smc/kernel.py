"""PyMC's SMC kernel, with Hamiltonian moves on a compiled bridge.

PyMC chooses the temperatures, weighs, resamples and accumulates the marginal likelihood. Its own
moves use no gradient, and stall beyond a few dozen parameters.
"""

import math

import numpy as np
from pymc.smc.kernels import SMC_KERNEL

from migrato.arrays import Floats
from migrato.errors import InputError
from migrato.inference.smc.bridges import Bridge, LogDensities

_KEPT_SHARE = 0.5
"""Each temperature is as high as leaves this share of the particles effective."""
_TRAVEL = 1.5
"""A quarter turn of a standard normal's orbit, after which a particle has forgotten its start."""
_MOST_LEAPS = 16
_MOST_MOVES = 20
_MEMORY, _LAST_MEMORY = 0.3, 0.15
"""Moves go on until no coordinate has more than this correlation with its resampled value."""


class Hamiltonian(SMC_KERNEL):
    """The parent's constructor is left out: all that it adds is to compile the whole graph."""

    def __init__(
        self, bridge: Bridge, particles: int, target_accept: float, rng: np.random.Generator
    ) -> None:
        self.draws, self.threshold, self.rng = particles, _KEPT_SHARE, rng
        self._reset_state()
        self.bridge, self.target_accept = bridge, target_accept
        self.tempered_posterior = bridge.draw(rng, particles)
        self.prior_logp, self.likelihood_logp, _ = bridge(self.tempered_posterior, 0.0)
        if np.isfinite(self.likelihood_logp).sum() < 2:
            raise InputError("the model gives the data no probability at the first particles")
        self.step_size = min(1.2 * self.tempered_posterior.shape[1] ** -0.25, 0.8)

    def tune(self) -> None:
        """Scale the moves by the particles' covariance, shrunk towards its diagonal."""
        covariance = np.atleast_2d(np.cov(self.tempered_posterior, rowvar=False))
        shrinkage = len(covariance) / (len(covariance) + self.draws * _KEPT_SHARE)
        diagonal = np.diag(np.diag(covariance) + 1e-12)
        self.root = np.linalg.cholesky((1 - shrinkage) * covariance + shrinkage * diagonal)

    def mutate(self) -> None:
        resampled = np.column_stack([self.tempered_posterior, self.likelihood_logp])
        here = self.bridge(self.tempered_posterior, self.beta)
        # Among many coordinates, some correlation shows by chance alone.
        chance = math.sqrt(2 * math.log(2 * resampled.shape[1]) / self.draws)
        enough = chance + (_LAST_MEMORY if self.beta == 1 else _MEMORY)
        self.acceptance: list[float] = []
        while len(self.acceptance) < _MOST_MOVES:
            self.acceptance.append(self._move(here))
            self.step_size *= math.exp(self.acceptance[-1] - self.target_accept)
            self.step_size = min(self.step_size, _TRAVEL)
            self.memory = _memory(resampled, np.column_stack([self.tempered_posterior, here[1]]))
            if self.memory < enough:
                break
        self.prior_logp, self.likelihood_logp, _ = here

    def _move(self, here: LogDensities) -> float:
        """One trajectory for every particle. Updates `here`, and gives the share accepted."""
        leaps = min(math.ceil(_TRAVEL / self.step_size), _MOST_LEAPS)
        step = min(self.step_size, _TRAVEL / leaps) * self.rng.uniform(0.7, 1.3, (self.draws, 1))
        positions, there = self.tempered_posterior, here
        momentum = self.rng.standard_normal(positions.shape)
        before = here.base + self.beta * here.surplus - (momentum**2).sum(axis=-1) / 2
        for _ in range(leaps):
            momentum = momentum + step / 2 * (there.gradient @ self.root)
            positions = positions + step * (momentum @ self.root.T)
            there = self.bridge(positions, self.beta)
            momentum = momentum + step / 2 * (there.gradient @ self.root)
        after = there.base + self.beta * there.surplus - (momentum**2).sum(axis=-1) / 2
        accepted = -self.rng.standard_exponential(self.draws) < after - before
        for old, new in zip((self.tempered_posterior, *here), (positions, *there), strict=True):
            old[accepted] = new[accepted]
        return float(accepted.mean())

    def sample_stats(self) -> dict[str, float]:
        return {
            "beta": self.beta,
            "effective_share": 1 / (self.weights**2).sum() / self.draws,
            "moves": len(self.acceptance),
            "accept_rate": float(np.mean(self.acceptance)),
            "memory": self.memory,
        }

    def sample_settings(self) -> dict[str, float]:
        return {"threshold": self.threshold}


def _memory(before: Floats, after: Floats) -> float:
    """The largest correlation of a column with its earlier self; one if a column has collapsed."""
    a, b = before - before.mean(axis=0), after - after.mean(axis=0)
    spread = np.sqrt((a**2).sum(axis=0) * (b**2).sum(axis=0))
    return float(
        np.divide((a * b).sum(axis=0), spread, np.ones(len(spread)), where=spread > 0).max()
    )
