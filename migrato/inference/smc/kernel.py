"""Hamiltonian moves. PyMC's own use no gradient, and stall beyond a few dozen parameters."""

import math

import numpy as np

from migrato.arrays import Floats
from migrato.errors import InputError
from migrato.inference.hmc import leapfrog
from migrato.inference.smc.bridges import Bridge, LogDensities
from migrato.inference.smc.population import KEPT_SHARE, Population

_MOST_LEAPS = 16
_MOST_MOVES = 20
_MEMORY, _LAST_MEMORY = 0.3, 0.15
"""Moves go on until no coordinate has more than this correlation with its resampled value."""


class Hamiltonian(Population):
    travel = 1.5
    """A quarter turn of a standard normal's orbit, after which a particle forgets its start."""
    jitter = (0.7, 1.3)
    """The range of each particle's step, as a multiple of the usual one."""

    def __init__(
        self,
        bridge: Bridge,
        particles: int,
        target_accept: float,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(bridge.draw(rng, particles), rng)
        self.bridge, self.target_accept = bridge, target_accept
        self.prior_logp, self.likelihood_logp, _ = bridge(self.tempered_posterior, 0.0)
        if np.isfinite(self.likelihood_logp).sum() < 2:
            raise InputError("the model gives the data no probability at the first particles")
        self.step_size = min(1.2 * self.tempered_posterior.shape[1] ** -0.25, 0.8)

    def tune(self) -> None:
        """Scale the moves by the particles' covariance, shrunk towards its diagonal."""
        covariance = np.atleast_2d(np.cov(self.tempered_posterior, rowvar=False))
        shrinkage = len(covariance) / (len(covariance) + self.draws * KEPT_SHARE)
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
            self.acceptance.append(self.trajectory(self.tempered_posterior, here))
            self.step_size *= math.exp(self.acceptance[-1] - self.target_accept)
            self.step_size = min(self.step_size, self.travel)
            self.memory = _memory(resampled, np.column_stack([self.tempered_posterior, here[1]]))
            if self.memory < enough:
                break
        self.prior_logp, self.likelihood_logp, _ = here

    def gradient(self, positions: Floats) -> Floats:
        """What steers a trajectory between its ends."""
        return self.bridge(positions, self.beta).gradient

    def trajectory(self, start: Floats, here: LogDensities) -> float:
        """One for each row of `start`. Updates that and `here`, and gives the share accepted."""
        leaps = min(math.ceil(self.travel / self.step_size), _MOST_LEAPS)
        usual = min(self.step_size, self.travel / leaps)
        step = usual * self.rng.uniform(*self.jitter, (len(start), 1))
        first = self.rng.standard_normal(start.shape)
        positions, momentum = leapfrog(
            start,
            first + step / 2 * (here.gradient @ self.root),
            lambda positions: self.gradient(positions) @ self.root,
            lambda momentum: momentum @ self.root.T,
            step,
            leaps,
        )
        there = self.bridge(positions, self.beta)
        momentum = momentum + step / 2 * (there.gradient @ self.root)
        gain = there.base - here.base + self.beta * (there.surplus - here.surplus)
        gain += (first**2 - momentum**2).sum(axis=-1) / 2
        accepted = -self.rng.standard_exponential(len(start)) < gain
        for old, new in zip((start, *here), (positions, *there), strict=True):
            old[accepted] = new[accepted]
        return float(accepted.mean())

    def sample_stats(self) -> dict[str, float]:
        return super().sample_stats() | {
            "moves": len(self.acceptance),
            "accept_rate": float(np.mean(self.acceptance)),
            "memory": self.memory,
        }


def _memory(before: Floats, after: Floats) -> float:
    """The largest correlation of a column with its earlier self; one if a column has collapsed."""
    a, b = before - before.mean(axis=0), after - after.mean(axis=0)
    spread = np.sqrt((a**2).sum(axis=0) * (b**2).sum(axis=0))
    return float(
        np.divide((a * b).sum(axis=0), spread, np.ones(len(spread)), where=spread > 0).max()
    )
