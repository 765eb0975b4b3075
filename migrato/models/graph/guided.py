"""Normal latents, sampled as standardised errors from an approximation of their posterior.

The counts' log-likelihood of a latent value x is taken to be score × x − information × x² / 2. Both
may depend on other variables. The sampler then moves (x − its mean) / its sd under that likelihood,
which stays near a standard normal however the scales and the other latents move. The change of
variables is exact, so a poor approximation only slows sampling.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.models.dynamics import matrix_root
from migrato.models.graph.latent import Latent
from migrato.models.graph.recurrences import backwards, forwards, pivots, previous
from migrato.models.graph.variables import fixed

_LOG_TWO_PI = np.log(2 * np.pi)
_TINY = 1e-9


@dataclass(frozen=True)
class _Normals(Latent):
    mean: Tensor
    sd: Tensor
    information: Tensor
    score: Tensor

    def draw(self) -> Tensor:
        return pm.Normal.dist(self.mean, self.sd, shape=self.score.shape)

    def log_density(self, value: Tensor) -> Tensor:
        squares = ((value - self.mean) / self.sd) ** 2
        return -(0.5 * (squares + _LOG_TWO_PI) + pt.log(self.sd)).sum()

    def origin(self) -> Tensor:
        return pt.zeros_like(self.score)

    def _parts(self) -> tuple[Tensor, Tensor]:
        precision = self.sd**-2 + self.information
        return (self.score + self.mean / self.sd**2) / precision, precision**-0.5

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        centre, scale = self._parts()
        return centre + scale * coordinates, pt.log(scale).sum()

    def unconstrain(self, value: Tensor) -> Tensor:
        centre, scale = self._parts()
        return (value - centre) / scale


def guided_normals(
    name: str, mean: Tensor, sd: Tensor, information: Tensor, score: Tensor, dims: tuple[str, ...]
) -> Tensor:
    """Independent N(mean, sd²) values. `information` and `score` have their full shape."""
    return _Normals(mean, sd, information, score).register(name, dims)


@dataclass(frozen=True)
class _Vector(Latent):
    mean: Tensor
    root: Tensor
    whitening: Tensor
    constant: Tensor
    centre: Tensor
    spread: Tensor
    shrink: Tensor
    log_volume: Tensor

    def draw(self) -> Tensor:
        return self.mean + self.root @ pm.Normal.dist(shape=self.mean.shape)

    def log_density(self, value: Tensor) -> Tensor:
        return self.constant - 0.5 * ((self.whitening @ (value - self.mean)) ** 2).sum()

    def origin(self) -> Tensor:
        return pt.zeros_like(self.mean)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        return self.centre + self.spread @ coordinates, self.log_volume

    def unconstrain(self, value: Tensor) -> Tensor:
        return self.shrink @ (value - self.centre)


def guided_vector(
    name: str, mean: Floats, covariance: Floats, information: Floats, estimate: Tensor, dim: str
) -> Tensor:
    """A normal vector with a known prior. The data puts each entry near its `estimate`."""
    root = np.linalg.cholesky(covariance)
    posterior = np.linalg.inv(np.linalg.inv(covariance) + np.diag(information))
    spread = matrix_root(posterior)
    return _Vector(
        mean=fixed(mean),
        root=fixed(root),
        whitening=fixed(np.linalg.inv(root)),
        constant=fixed(-np.log(np.diag(root)).sum() - len(mean) * _LOG_TWO_PI / 2),
        centre=fixed(mean) + fixed(posterior * information) @ (estimate - fixed(mean)),
        spread=fixed(spread),
        shrink=fixed(np.linalg.inv(spread)),
        log_volume=fixed(np.linalg.slogdet(spread)[1]),
    ).register(name, (dim,))


@dataclass(frozen=True)
class _Paths(Latent):
    """The posterior precision of each column is tridiagonal, so all this takes linear time."""

    level: str
    persistence: Tensor
    information: Tensor
    score: Tensor

    @property
    def _renewal(self) -> Tensor:
        return 1 - self.persistence**2

    def _first(self) -> Tensor:
        return pt.eq(pt.arange(self.score.shape[0]), 0).astype("float64")[:, None]

    def draw(self) -> Tensor:
        sd = pt.sqrt(1 - self.persistence**2 * (1 - self._first()))
        news = sd * pm.Normal.dist(shape=self.score.shape)
        return forwards(self.persistence + self.origin(), news)

    def log_density(self, value: Tensor) -> Tensor:
        news = value[1:] - self.persistence * value[:-1]
        squares = (news**2).sum() / self._renewal + (value[0] ** 2).sum()
        return -0.5 * (squares + value[1:].size * pt.log(self._renewal) + value.size * _LOG_TWO_PI)

    def origin(self) -> Tensor:
        return pt.zeros_like(self.score)

    def _parts(self) -> tuple[Tensor, Tensor]:
        """How much of each value carries into the next, and the sd of what is new."""
        first = self._first()
        prior = (1 + self.persistence**2 * (1 - first - first[::-1])) / self._renewal
        beside = self.persistence / self._renewal
        precision = pivots(prior + self.information, beside)
        return beside / precision, precision**-0.5

    def _stretch(self, carry: Tensor, scale: Tensor, values: Tensor, power: int) -> Tensor:
        """Widen, `power` times, the one direction that moves a whole column up or down."""
        if self.level == "seen":
            return values
        along, left = self._level(carry, scale)
        share = (along * values).sum(axis=0) / ((along**2).sum(axis=0))
        return values + (left ** (-0.5 * power) - 1) * share * along

    def _level(self, carry: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
        information = self.information + _TINY
        along = scale * backwards(carry, information)
        return along, 1 - (along**2).sum(axis=0) / information.sum(axis=0)

    def _centre(self, carry: Tensor, scale: Tensor) -> Tensor:
        score = self.score
        if self.level == "absorbed":
            information = self.information + _TINY
            score = score - information * score.sum(axis=0) / information.sum(axis=0)
        return self._stretch(carry, scale, scale * backwards(carry, score), 2)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        carry, scale = self._parts()
        news = self._centre(carry, scale) + self._stretch(carry, scale, coordinates, 1)
        jacobian = pt.log(scale).sum()
        if self.level == "absorbed":
            jacobian -= 0.5 * pt.log(self._level(carry, scale)[1]).sum()
        return forwards(carry, scale * news), jacobian

    def unconstrain(self, value: Tensor) -> Tensor:
        carry, scale = self._parts()
        news = (value - carry * previous(value)) / scale
        return self._stretch(carry, scale, news - self._centre(carry, scale), -1)


def guided_paths(
    name: str,
    persistence: Tensor,
    information: Tensor,
    score: Tensor,
    dim: str,
    absorbed: bool = False,
) -> Tensor:
    """Independent stationary AR(1) paths of variance one, over (`period`, `dim`).

    `absorbed` says that an intercept takes up each path's level, so the data does not see it.
    """
    paths = _Paths("absorbed" if absorbed else "seen", persistence, information, score)
    return paths.register(name, ("period", dim))
