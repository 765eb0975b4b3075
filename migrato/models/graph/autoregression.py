"""Stationary Gaussian autoregressions. Time runs along the first axis."""

from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.linalg import kron, solve_triangular

from migrato.arrays import Tensor
from migrato.models.graph.distribution import LOG_TWO_PI, ArrayDistribution, log_normal_density
from migrato.models.graph.triangular import inverse_lower


@dataclass(frozen=True)
class AR1(ArrayDistribution):
    """x[t] = persistence × x[t − 1] + innovation: Wendin and McNeil's eqs. 7 and 8."""

    zeros: Tensor
    """In the shape of the paths."""
    persistence: Tensor
    """One number, or one for each independent path."""
    sd: Tensor | None = None
    """In the long run, likewise. None is one."""
    root: Tensor | None = None
    """Instead, for paths [period, series]: the lower Cholesky factor of the long-run covariance."""
    independent: bool = False
    """Whether the persistence is known to be zero."""

    def support_point(self) -> Tensor:
        return self.zeros

    def draw(self) -> Tensor:
        time, axes = pt.arange(self.zeros.shape[0]), self.zeros.ndim - 1
        lag, later = (
            pt.shape_padright(time[:, None] - time, axes),
            pt.shape_padright(time > 0, axes),
        )
        innovations = pm.Normal.dist(shape=tuple(self.zeros.shape))
        innovations *= pt.switch(later, pt.sqrt(1 - self.persistence**2), 1)
        memory = pt.switch(lag >= 0, self.persistence ** pt.abs(lag), 0)
        paths = (memory * innovations).sum(axis=1)
        if self.root is not None:
            return paths @ self.root.T
        return paths if self.sd is None else paths * self.sd

    def log_density(self, value: Tensor) -> Tensor:
        periods, scale = value.shape[0], 1.0 if self.sd is None else self.sd
        if self.root is not None:
            value, scale = value @ inverse_lower(self.root).T, pt.diagonal(self.root)
        renewal = 1 - self.persistence**2
        innovations = value[1:] - self.persistence * value[:-1]
        squares = (innovations**2).sum(axis=0) / renewal + value[0] ** 2
        if self.root is None:
            squares /= scale**2
        volume = (periods - 1) * pt.log(renewal) + periods * (2 * pt.log(scale) + LOG_TWO_PI)
        return -(squares + volume).sum() / 2


@dataclass(frozen=True)
class VAR1(ArrayDistribution):
    """x[t] = transition @ x[t − 1] + innovation, for paths [period, series]."""

    zeros: Tensor
    transition: Tensor
    stationary_root: Tensor
    """The lower Cholesky factor of the long-run covariance."""
    innovation_root: Tensor

    def support_point(self) -> Tensor:
        return self.zeros

    def draw(self) -> Tensor:
        periods, size = self.zeros.shape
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
            (log_normal_density(part @ inverse_lower(root).T) - pt.log(pt.diagonal(root))).sum()
            for part, root in parts
        )
