"""Stationary AR(1) factors and independent shocks, each as centred as its data warrants.

A latent value that the data pins down is best sampled as it is, and one that the data hardly sees
as a multiple of its prior sd. Scaling by the approximate *posterior* sd covers both, and all
between. For an AR(1) path this is done in the cosine basis, which nearly diagonalises its prior.
The path's mean counts as unseen, since the thresholds absorb it.

`information` is always Fisher information from the counts. A rough value only slows sampling.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.models.graph.densities import LOG_TWO_PI
from migrato.models.graph.latent import Latent


def waves_beside(unseen: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis for paths, and each member's frequency.

    The level and the `unseen` shapes [period, shape] come first, and then waves from smooth to
    rough. With no such shapes the waves are cosines.
    """
    periods = len(unseen)
    basis = np.linalg.qr(np.c_[np.ones(periods), unseen], mode="complete")[0]
    apart = min(1 + unseen.shape[1], periods)
    steps = np.diff(basis[:, apart:], axis=0)
    basis[:, apart:] = basis[:, apart:] @ np.linalg.eigh(steps.T @ steps)[1]
    return basis, np.arccos(1 - (np.diff(basis, axis=0) ** 2).sum(axis=0) / 2)


@dataclass(frozen=True)
class _Path(Latent):
    basis: Tensor
    frequency: Tensor
    """Zero or negated for the shapes that the data does not see."""
    persistence: Tensor
    information: Tensor

    @property
    def varying(self) -> Tensor:
        return (self.frequency > 0).astype("float64")

    def precision(self) -> Tensor:
        """Of each wave's coefficient, for unit innovations."""
        inside = 1 + self.persistence**2 - 2 * self.persistence * pt.cos(self.frequency)
        return inside + self.persistence * (1 - self.persistence) * (
            self.basis[0] ** 2 + self.basis[-1] ** 2
        )

    def unit_path(self, news: Tensor) -> Tensor:
        """Turn standard normals [period, ...] into a stationary path with unit innovations."""
        time = pt.arange(news.shape[0])
        lag = time[:, None] - time
        memory = pt.switch(lag >= 0, self.persistence ** pt.abs(lag), 0)
        return (memory * pt.switch(time > 0, 1, (1 - self.persistence**2) ** -0.5)) @ news

    def log_unit_density(self, path: Tensor) -> Tensor:
        """Of stationary paths [period, ...] with unit innovations: eq. 7."""
        remainder = 1 - self.persistence**2
        news = path[1:] - self.persistence * path[:-1]
        squares = (news**2).sum() + remainder * (path[0] ** 2).sum()
        return 0.5 * (path[0].size * pt.log(remainder) - squares - path.size * LOG_TWO_PI)


@dataclass(frozen=True)
class ScalarPath(_Path):
    sd: Tensor

    def draw(self) -> Tensor:
        return self.sd * self.unit_path(pm.Normal.dist(shape=self.frequency.shape))

    def log_density(self, value: Tensor) -> Tensor:
        return self.log_unit_density(value / self.sd) - value.size * pt.log(self.sd)

    def origin(self) -> Tensor:
        return pt.zeros_like(self.frequency)

    def _scale(self) -> Tensor:
        return (self.precision() / self.sd**2 + self.information * self.varying) ** -0.5

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        scale = self._scale()
        return self.basis @ (scale * coordinates), pt.log(scale).sum()

    def unconstrain(self, value: Tensor) -> Tensor:
        return (value @ self.basis) / self._scale()
