"""Stationary AR(1) factors and independent shocks, each as centred as its data warrants.

A latent value that the data pins down is best sampled as it is, and one that the data hardly sees
as a multiple of its prior sd. Scaling by the approximate *posterior* sd covers both, and all
between. For an AR(1) path this is done in the cosine basis, which nearly diagonalises its prior.
The path's mean counts as unseen, since the thresholds absorb it.

`information` is always Fisher information from the counts. A rough value only slows sampling.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.linalg import cholesky

from migrato.arrays import Floats, Tensor
from migrato.models.graph.covariance import inverse_lower
from migrato.models.graph.densities import LOG_TWO_PI
from migrato.models.graph.latent import Latent
from migrato.models.graph.variables import fixed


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


def _waves(gaps: Sequence[int]) -> dict[str, Tensor]:
    """A period without counts is far less certain than the rest, so it gets its own coordinate."""
    periods = len(pm.modelcontext(None).coords["period"])
    basis, frequency = waves_beside(np.eye(periods)[:, list(gaps)])
    frequency[: 1 + len(gaps)] *= -1
    return {"basis": fixed(basis), "frequency": fixed(frequency)}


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


@dataclass(frozen=True)
class _OffsetPath(ScalarPath):
    """Where the data sees only factor + offset, the factor gives back what the offset adds."""

    offset: Tensor

    def _centre(self) -> Tensor:
        return -self._scale() * self.information * self.varying * (self.offset @ self.basis)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        return super().constrain(coordinates + self._centre())

    def unconstrain(self, value: Tensor) -> Tensor:
        return super().unconstrain(value) - self._centre()


def ar1_factor(
    name: str,
    persistence: Tensor,
    innovation_sd: Tensor,
    information: Tensor,
    offset: Tensor | None = None,
    gaps: Sequence[int] = (),
) -> Tensor:
    """A stationary AR(1) path over `period`. `information` is that of an average period.

    `offset` is anything by period that the likelihood adds to the path, such as covariate effects.
    `gaps` are the periods that have no counts.
    """
    given = {"persistence": persistence, "information": information, "sd": innovation_sd}
    if offset is None:
        return ScalarPath(**_waves(gaps), **given).register(name, ("period",))
    return _OffsetPath(**_waves(gaps), **given, offset=offset).register(name, ("period",))


@dataclass(frozen=True)
class _VectorPath(_Path):
    """One mixing matrix serves all frequencies but zero, with a scale for each on top."""

    root: Tensor

    def draw(self) -> Tensor:
        return self.unit_path(pm.Normal.dist(shape=self.origin().shape)) @ self.root.T

    def log_density(self, value: Tensor) -> Tensor:
        white = value @ inverse_lower(self.root).T
        return self.log_unit_density(white) - value.shape[0] * pt.log(pt.diag(self.root)).sum()

    def origin(self) -> Tensor:
        return pt.zeros((self.frequency.size, self.information.size))

    def _parts(self) -> tuple[Tensor, Tensor, Tensor]:
        whitening = inverse_lower(self.root)
        precision = whitening.T @ whitening + pt.eye(self.information.size) * self.information
        varying = self.varying[:, None]
        strength = varying * self.information * (self.root**2).sum(axis=-1)
        scale = pt.sqrt((1 + strength) / (self.precision()[:, None] + strength))
        return varying, scale, inverse_lower(cholesky(precision))

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        varying, scale, mixing = self._parts()
        scaled = scale * coordinates
        waves = varying * (scaled @ mixing) + (1 - varying) * (scaled @ self.root.T)
        matrices = (1 - varying).sum() * pt.log(pt.diag(self.root)) + varying.sum() * pt.log(
            pt.diag(mixing)
        )
        return self.basis @ waves, pt.log(scale).sum() + matrices.sum()

    def unconstrain(self, value: Tensor) -> Tensor:
        varying, scale, mixing = self._parts()
        waves = self.basis.T @ value
        level = waves @ inverse_lower(self.root).T
        return (varying * (waves @ inverse_lower(mixing)) + (1 - varying) * level) / scale


def correlated_ar1_factors(
    name: str,
    persistence: Tensor,
    innovation_root: Tensor,
    information: Tensor,
    dim: str,
    gaps: Sequence[int] = (),
) -> Tensor:
    """Stationary AR(1) paths over (`period`, `dim`) whose innovations are correlated: eq. 8.

    `innovation_root` is the lower Cholesky factor of their covariance. `information` is each
    path's in an average period.
    """
    paths = _VectorPath(
        **_waves(gaps), persistence=persistence, information=information, root=innovation_root
    )
    return paths.register(name, ("period", dim))


@dataclass(frozen=True)
class _Shocks(Latent):
    """Shocks [period, group] that add to a factor. Their mean over `absorbed` axes is unseen."""

    absorbed: tuple[int, ...]
    sd: Tensor
    information: Tensor
    factor: Tensor

    def draw(self) -> Tensor:
        return pm.Normal.dist(0, self.sd, shape=self.information.shape)

    def log_density(self, value: Tensor) -> Tensor:
        return -0.5 * ((value / self.sd) ** 2).sum() - value.size * (
            pt.log(self.sd) + LOG_TWO_PI / 2
        )

    def origin(self) -> Tensor:
        return pt.zeros_like(self.information)

    def _parts(self) -> tuple[Tensor, Tensor]:
        variance = 1 / (self.sd**-2 + self.information)
        # Where the data sees only factor + shock, the shock gives back what the factor adds.
        return pt.sqrt(variance), variance * self.information * (
            self.factor.mean(axis=0) - self.factor
        )

    def _mean(self, values: Tensor) -> Tensor:
        return values.mean(axis=self.absorbed, keepdims=True)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        (scale, centre), level = self._parts(), self._mean(coordinates)
        jacobian = pt.log(scale).sum() + pt.log(self._mean(self.sd / scale)).sum()
        return centre + scale * (coordinates - level) + self.sd * level, jacobian

    def unconstrain(self, value: Tensor) -> Tensor:
        scale, centre = self._parts()
        scaled, stretch = (value - centre) / scale, self.sd / scale
        return scaled + (1 - stretch) * self._mean(scaled) / self._mean(stretch)


def normal_shocks(
    name: str, sd: Tensor, information: Tensor, factor: Tensor, dim: str, own_level: bool
) -> Tensor:
    """Independent N(0, sd²) shocks over (`period`, `dim`), which the likelihood adds to `factor`.

    `information` is [period, group] and `factor` [period, 1]. `own_level` says that each group has
    thresholds of its own, which absorb the mean of its shocks.
    """
    absorbed = (0,) if own_level else (0, 1)
    return _Shocks(absorbed, sd, information, factor).register(name, ("period", dim))
