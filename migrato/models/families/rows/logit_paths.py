"""The latent paths of the logistic autoregression, with their coordinates for the sampler."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.linalg import kron, solve_triangular

from migrato.arrays import Tensor
from migrato.models.graph.covariance import inverse_lower
from migrato.models.graph.densities import draw_ar1, log_ar1_density, log_normal_density
from migrato.models.graph.latent import Latent
from migrato.models.graph.variables import fixed
from migrato.models.numerics import cosine_waves


def cosine_basis(periods: int) -> dict[str, Tensor]:
    """The fields of every path that depend on the number of periods alone."""
    frequency = np.pi * np.arange(periods) / periods
    waves = cosine_waves(periods)
    return {"waves": fixed(waves), "cosines": fixed(np.cos(frequency))}


@dataclass(frozen=True)
class _Series(Latent):
    waves: Tensor
    """[period, wave]"""
    cosines: Tensor
    persistence: Tensor
    """[series]"""

    def precision(self) -> Tensor:
        """[wave, series]: that of AR(1) series of unit variance, which waves nearly diagonalise."""
        memory = self.persistence
        ends = 2 * self.waves[0][:, None] ** 2 * (memory * (1 - memory))
        return (1 + memory**2 - self.cosines[:, None] * (2 * memory) + ends) / (1 - memory**2)

    def filtered(self, series: Tensor, gain: Tensor) -> Tensor:
        """Multiply each wave by its gain. Coordinates stay by period, so each is scaled alone."""
        return self.waves @ (gain * (self.waves.T @ series))


@dataclass(frozen=True)
class Deviations(_Series):
    """Independent AR(1) series [period, move], centred and scaled as a Wiener filter would be.

    A series' mean counts as unseen, since the typical row absorbs it.
    """

    volatility: Tensor
    information: Tensor
    """[move]: of a usual period."""
    observed: Tensor
    """[period, move]: a rough reading of the deviations from the counts."""

    def draw(self) -> Tensor:
        return self.volatility * draw_ar1(self.persistence, self.cosines.size)

    def log_density(self, value: Tensor) -> Tensor:
        scales = value.shape[0] * pt.log(self.volatility).sum()
        return log_ar1_density(self.persistence, value / self.volatility) - scales

    def origin(self) -> Tensor:
        return pt.zeros_like(self.observed)

    def spectrum(self) -> tuple[Tensor, Tensor]:
        """[wave, move]: the counts' information, and the variance that is left after it."""
        seen = self.information * (self.cosines < 1)[:, None]
        return seen, 1 / (self.precision() / self.volatility**2 + seen)

    def _parts(self) -> tuple[Tensor, Tensor]:
        seen, variance = self.spectrum()
        return self.filtered(self.observed, variance * seen), pt.sqrt(variance)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        centre, gain = self._parts()
        return centre + self.filtered(coordinates, gain), pt.log(gain).sum()

    def unconstrain(self, value: Tensor) -> Tensor:
        centre, gain = self._parts()
        return self.filtered(value - centre, 1 / gain)


@dataclass(frozen=True)
class Factor(_Series):
    """One AR(1) series [period] of unit variance, in the same kind of coordinates."""

    information: Tensor
    """[wave]"""
    score: Tensor
    """[wave]: the information times a rough reading of that wave."""

    def draw(self) -> Tensor:
        return draw_ar1(self.persistence, self.cosines.size)[:, 0]

    def log_density(self, value: Tensor) -> Tensor:
        return log_ar1_density(self.persistence, value[:, None])

    def origin(self) -> Tensor:
        return pt.zeros_like(self.cosines)

    def _variance(self) -> Tensor:
        return 1 / (self.precision()[:, 0] + self.information)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        variance = self._variance()
        amplitudes = variance * self.score + pt.sqrt(variance) * coordinates
        return self.waves @ amplitudes, pt.log(variance).sum() / 2

    def unconstrain(self, value: Tensor) -> Tensor:
        variance = self._variance()
        return (value @ self.waves - variance * self.score) / pt.sqrt(variance)


@dataclass(frozen=True)
class CoupledDeviations(Deviations):
    """A stationary VAR(1), in the coordinates of the independent series nearest to it."""

    transition: Tensor
    stationary_root: Tensor
    innovation_root: Tensor

    def draw(self) -> Tensor:
        periods, size = self.cosines.size, self.volatility.size
        normals = pm.Normal.dist(shape=(periods, size))
        first, later = normals[:1] @ self.stationary_root.T, normals[1:] @ self.innovation_root.T
        recursion = pt.eye(periods * size) - kron(pt.eye(periods, k=-1), self.transition)
        path = solve_triangular(recursion, pt.concatenate([first, later]).ravel(), lower=True)
        return path.reshape((periods, size))

    def log_density(self, value: Tensor) -> Tensor:
        parts = (
            (value[:1], self.stationary_root),
            (value[1:] - value[:-1] @ self.transition.T, self.innovation_root),
        )
        return sum(
            (log_normal_density(news @ inverse_lower(root).T) - pt.log(pt.diag(root))).sum()
            for news, root in parts
        )
