"""Normal latents, sampled as standardised errors from an approximation of their posterior.

The counts' log-likelihood of a latent value x is taken to be score × x − information × x² / 2. Both
may depend on other variables. The sampler then moves (x − its mean) / its sd under that likelihood,
which stays near a standard normal however the scales and the other latents move. The change of
variables is exact, so a poor approximation only slows sampling.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType

from migrato.arrays import Floats, Tensor
from migrato.models.dynamics import matrix_root
from migrato.models.graph import path_kernel
from migrato.models.graph.densities import LOG_TWO_PI, log_normals
from migrato.models.graph.kernel import Kernel
from migrato.models.graph.latent import Latent
from migrato.models.graph.variables import fixed


@dataclass(frozen=True)
class _Normals(Latent):
    mean: Tensor
    sd: Tensor
    information: Tensor
    score: Tensor

    def draw(self) -> Tensor:
        return pm.Normal.dist(self.mean, self.sd, shape=self.score.shape)

    def log_density(self, value: Tensor) -> Tensor:
        return log_normals(value, self.mean, self.sd)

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
    scale: Tensor

    def draw(self) -> Tensor:
        return self.mean + self.root @ pm.Normal.dist(shape=self.mean.shape)

    def log_density(self, value: Tensor) -> Tensor:
        return self.constant - 0.5 * ((self.whitening @ (value - self.mean)) ** 2).sum()

    def origin(self) -> Tensor:
        return pt.zeros_like(self.mean)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        return self.centre + self.spread @ (self.scale * coordinates), self.log_volume + pt.log(
            self.scale
        ).sum()

    def unconstrain(self, value: Tensor) -> Tensor:
        return self.shrink @ (value - self.centre) / self.scale


def guided_vector(
    name: str,
    mean: Floats,
    covariance: Floats,
    information: Floats,
    estimate: Tensor,
    dim: str,
    extra: Tensor = 0.0,
) -> Tensor:
    """A normal vector with a known prior, which an `information` matrix puts near `estimate`.

    `extra` is what other variables add to that matrix's diagonal, or take from it.
    """
    root = np.linalg.cholesky(covariance)
    posterior = np.linalg.inv(np.linalg.inv(covariance) + information)
    spread = matrix_root(posterior)
    return _Vector(
        mean=fixed(mean),
        root=fixed(root),
        whitening=fixed(np.linalg.inv(root)),
        constant=fixed(-np.log(np.diag(root)).sum() - len(mean) * LOG_TWO_PI / 2),
        centre=fixed(mean) + fixed(posterior @ information) @ (estimate - fixed(mean)),
        spread=fixed(spread),
        shrink=fixed(np.linalg.inv(spread)),
        log_volume=fixed(np.linalg.slogdet(spread)[1]),
        scale=(1 + fixed(np.diag(posterior)) * extra) ** -0.5,
    ).register(name, (dim,))


class _NormalsBehind(Kernel):
    function = path_kernel.normals_behind
    output_ndims = (2,)


class _PathsGradient(Kernel):
    function = path_kernel.paths_gradient
    output_ndims = (1, 2, 2, 2)


class _PathsFromNormals(Kernel):
    function = path_kernel.paths
    output_ndims = (2, 1)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        given = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        return [*_PathsGradient()(*inputs, outputs[0], *given), pt.zeros_like(inputs[-1])]


@dataclass(frozen=True)
class _Paths(Latent):
    persistence: Tensor
    information: Tensor
    score: Tensor
    absorbed: Tensor

    def draw(self) -> Tensor:
        nothing, normals = self.origin(), pm.Normal.dist(shape=self.score.shape)
        return _PathsFromNormals()(self.persistence[None], nothing, nothing, normals, np.zeros(1))[
            0
        ]

    def log_density(self, value: Tensor) -> Tensor:
        renewal = 1 - self.persistence**2
        news = value[1:] - self.persistence * value[:-1]
        squares = (news**2).sum() / renewal + (value[0] ** 2).sum()
        return -0.5 * (squares + value[1:].size * pt.log(renewal) + value.size * LOG_TWO_PI)

    def origin(self) -> Tensor:
        return pt.zeros_like(self.score)

    def _through(self, kernel: Kernel, given: Tensor) -> Tensor:
        return kernel(self.persistence[None], self.information, self.score, given, self.absorbed)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        value, jacobian = self._through(_PathsFromNormals(), coordinates)
        return value, jacobian.sum()

    def unconstrain(self, value: Tensor) -> Tensor:
        return self._through(_NormalsBehind(), value)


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
    paths = _Paths(persistence, information, score, fixed([absorbed]))
    return paths.register(name, ("period", dim))
