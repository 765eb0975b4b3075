"""The probit model's two priors that have sampler coordinates of their own."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Tensor
from migrato.models.graph.densities import LOG_TWO_PI, log_normals
from migrato.models.graph.latent import Latent


def times(rows: Tensor, matrix: Tensor) -> Tensor:
    """rows @ matrix, as arithmetic that needs no routine of its own."""
    return (rows[..., None] * matrix).sum(axis=-2)


@dataclass(frozen=True)
class Whitened(Latent):
    """Independent normals, sampled along the axes of an approximate posterior."""

    mean: Tensor
    sd: Tensor
    centre: Tensor
    root: Tensor
    inverse_root: Tensor
    log_determinant: Tensor

    def draw(self) -> Tensor:
        return pm.Normal.dist(self.mean, self.sd)

    def log_density(self, value: Tensor) -> Tensor:
        return log_normals(value, self.mean, self.sd)

    def origin(self) -> Tensor:
        return pt.zeros_like(self.mean)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        return self.centre + times(coordinates, self.root), self.log_determinant

    def unconstrain(self, value: Tensor) -> Tensor:
        return times(value - self.centre, self.inverse_root)


@dataclass(frozen=True)
class FactorPaths(Latent):
    """whitening @ factor[t] = memory @ factor[t − 1] + standard normal news, with unit variance.

    The data puts `mixing` @ factor + `offset` near zero. As in `graph.factors`, the sampler moves
    that in the cosine basis, each wave as centred as its `information` warrants, and one factor
    after another.
    """

    shape: tuple[int, int]
    """Periods and factors."""
    gaps: tuple[int, ...]
    """Periods with no counts, whose distance from the path's mean is stretched to prior size."""
    basis: Tensor
    frequency: Tensor
    whitening: Tensor
    """Lower triangular, like `mixing`."""
    memory: Tensor
    mixing: Tensor
    information: Tensor
    offset: Tensor
    """[wave, factor]"""

    def draw(self) -> Tensor:
        normals = pm.Normal.dist(shape=self.origin().shape)
        inverse = pt.linalg.inv(self.whitening)
        path = pt.concatenate([normals[:1], normals[1:] @ inverse.T])
        power, reach = inverse @ self.memory, 1
        while reach < self.shape[0]:
            path = path[reach:].inc(path[:-reach] @ power.T)
            power, reach = power @ power, 2 * reach
        return path

    def log_density(self, value: Tensor) -> Tensor:
        news = times(value[1:], self.whitening.T) - times(value[:-1], self.memory.T)
        squares = (news**2).sum() + (value[0] ** 2).sum()
        scale = sum(pt.log(self.whitening[i, i]) for i in range(self.shape[1]))
        return (value.shape[0] - 1) * scale - 0.5 * (squares + value.size * LOG_TWO_PI)

    def origin(self) -> Tensor:
        return pt.zeros_like(self.offset)

    def _law(self, index: int, earlier: list[Tensor]) -> tuple[Tensor, Tensor]:
        """The centre and scale of one factor's waves, given those of the factors before it."""
        now, before = self.whitening[index, index], self.memory[index, index]
        precision = now**2 + before**2 - 2 * now * before * pt.cos(self.frequency)
        precision += before * (now - before) * (2 * self.basis[0] ** 2)
        size, seen = self.mixing[index, index], self.information[index] * (self.frequency > 0)
        variance = 1 / (precision + seen * size**2)
        others = self.offset[:, index] + sum(
            self.mixing[index, j] * w for j, w in enumerate(earlier)
        )
        return -variance * seen * size * others, pt.sqrt(variance)

    def _stretch(self, index: int) -> tuple[Tensor, Tensor, Tensor]:
        """The stretch, the gaps' rows of the basis, and the sum over periods of 1 / stretch."""
        precision = self.whitening[index, index] ** 2 + self.memory[index, index] ** 2
        stretch = pt.sqrt(1 + self.information[index] * self.mixing[index, index] ** 2 / precision)
        weight = self.shape[0] + len(self.gaps) * (1 / stretch - 1)
        return stretch, self.basis[np.array(self.gaps)], weight

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        waves, jacobian = [], 0  # type: ignore[var-annotated]
        for index in range(self.shape[1]):
            centre, scale = self._law(index, waves)
            noise = scale * coordinates[:, index]
            if self.gaps:
                stretch, rows, weight = self._stretch(index)
                away = (rows[:, 1:] * noise[1:]).sum(axis=-1)
                noise += (stretch - 1) * times(away, rows)
                jacobian += len(self.gaps) * pt.log(stretch) + pt.log(weight / self.shape[0])
            waves.append(centre + noise)
            jacobian += pt.log(scale).sum()
        return pt.stack([self.basis @ wave for wave in waves], axis=1), jacobian

    def unconstrain(self, value: Tensor) -> Tensor:
        waves = [value[:, index] @ self.basis for index in range(self.shape[1])]
        coordinates, root = [], np.sqrt(self.shape[0])
        for index, wave in enumerate(waves):
            centre, scale = self._law(index, waves[:index])
            noise = wave - centre
            if self.gaps:
                stretch, rows, weight = self._stretch(index)
                at_gaps = (rows * noise).sum(axis=-1)
                mean = (root * noise[0] + at_gaps.sum() * (1 / stretch - 1)) / weight
                noise -= (1 - 1 / stretch) * times(at_gaps - mean, rows)
            coordinates.append(noise / scale)
        return pt.stack(coordinates, axis=1)
