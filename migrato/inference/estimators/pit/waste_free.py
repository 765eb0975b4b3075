"""Dau and Chopin's (2022) waste-free moves, for a target that particles cross slowly.

Plain SMC moves every particle a few times, which leaves most of them beside their ancestor. Here a
few ancestors are moved many times, and every state that they pass is a particle.
"""

import math
from collections.abc import Callable

import numpy as np

from migrato.arrays import Floats
from migrato.inference.smc.bridges import Bridge
from migrato.inference.smc.kernel import Hamiltonian
from migrato.threads import check_stop

_ANCESTORS = 10
_GAIN = 0.3
_GRADIENTS, _TOLERATED_STIFFNESS = 200, 3


class WasteFree(Hamiltonian):
    """Particles are kept in the order of their walks, so that their autocorrelation shows."""

    travel = 2.5
    jitter = (0.2, 1.5)
    """The short steps free particles on narrow ridges, where the usual one always fails."""

    def __init__(
        self,
        bridge: Bridge,
        particles: int,
        target_accept: float,
        rng: np.random.Generator,
        steer: Callable[[Floats], Floats] | None = None,
        step_size: float | None = None,
    ) -> None:
        """`steer` gives the bridge's gradient alone, where that is quicker.

        A `step_size` that is given is kept. Where the gradient is approximate, shorter steps do not
        raise the share accepted, so adapting would shrink them to nothing.
        """
        super().__init__(bridge, particles, target_accept, rng)
        self._steer, self._adapts = steer, step_size is None
        self.step_size = step_size or self.step_size

    def gradient(self, positions: Floats) -> Floats:
        return (self._steer or super().gradient)(positions)

    def tune(self) -> None:
        """The metric is the geometric mean of the positions' covariance and the gradients' inverse.

        That shortens the steps across the curved ridges at the edges of the belief structure.
        """
        super().tune()
        some = self.tempered_posterior[:: max(self.draws // _GRADIENTS, 1)]
        slopes = self.gradient(some) @ self.root
        stiffness, axes = np.linalg.eigh(slopes.T @ slopes / len(slopes))
        self.root = self.root @ axes / np.maximum(stiffness / _TOLERATED_STIFFNESS, 1) ** 0.25

    def mutate(self) -> None:
        self.walk(1, self._adapts)

    def walk(self, moves: int, adapt: bool = False) -> None:
        """Replace the particles by states that are `moves` trajectories apart."""
        ancestors = min(_ANCESTORS, self.draws)
        picks = (np.arange(ancestors) + self.rng.random()) * self.draws / ancestors
        positions = self.tempered_posterior[picks.astype(int)]
        here, kept = self.bridge(positions, self.beta), []
        self.acceptance, self.memory = [], np.nan
        for _ in range(math.ceil(self.draws / ancestors)):
            check_stop()
            for _ in range(moves):
                self.acceptance.append(self.trajectory(positions, here))
                change = math.exp(adapt * _GAIN * (self.acceptance[-1] - self.target_accept))
                self.step_size = min(self.step_size * change, self.travel)
            kept.append((positions.copy(), here.base.copy(), here.surplus.copy()))
        self.tempered_posterior, self.prior_logp, self.likelihood_logp = (
            np.concatenate(np.stack(states, axis=1))[: self.draws]
            for states in zip(*kept, strict=True)
        )
