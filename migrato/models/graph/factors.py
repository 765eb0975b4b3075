"""Stationary AR(1) factors and independent shocks, each as centred as its data warrants.

A latent value that the data pins down is best sampled as it is, and one that the data hardly sees
as a multiple of its prior sd. Scaling by the approximate *posterior* sd covers both, and all
between. For an AR(1) path this is done in the cosine basis, which nearly diagonalises its prior.
The path's mean counts as unseen, since the thresholds absorb it.

`information` is always Fisher information from the counts. A rough value only slows sampling.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor.linalg import cholesky, solve_triangular

from migrato.arrays import Tensor
from migrato.models.graph.variables import fixed

_LOG_TWO_PI = np.log(2 * np.pi)


class _Cosines:
    def __init__(self) -> None:
        periods = len(pm.modelcontext(None).coords["period"])
        frequency = np.pi * np.arange(periods) / periods
        basis = np.cos(np.outer(np.arange(periods) + 0.5, frequency))
        basis /= np.linalg.norm(basis, axis=0)
        self.basis = fixed(basis)
        self.varying = fixed(frequency > 0)
        self._cosine, self._ends = fixed(np.cos(frequency)), fixed(2 * basis[0] ** 2)

    def precision(self, persistence: Tensor) -> Tensor:
        """Of each coefficient, for unit innovations."""
        inside = 1 + persistence**2 - 2 * persistence * self._cosine
        return inside + persistence * (1 - persistence) * self._ends

    def draw_path(self, persistence: Tensor, news: Tensor) -> Tensor:
        """Turn standard normals [period, ...] into a stationary path with unit innovations."""
        time = pt.arange(news.shape[0])
        lag = time[:, None] - time
        memory = pt.switch(lag >= 0, persistence ** pt.abs(lag), 0)
        return (memory * pt.switch(time > 0, 1, (1 - persistence**2) ** -0.5)) @ news


def _log_unit_ar1(path: Tensor, persistence: Tensor) -> Tensor:
    """The log density of stationary paths [period, ...] with unit innovations: eq. 7."""
    remainder = 1 - persistence**2
    squares = ((path[1:] - persistence * path[:-1]) ** 2).sum() + remainder * (path[0] ** 2).sum()
    return 0.5 * (path[0].size * pt.log(remainder) - squares - path.size * _LOG_TWO_PI)


class _ScalarPath(Transform):
    name = "cosine"
    ndim_supp = 1

    def __init__(self, cosines: _Cosines) -> None:
        self.cosines = cosines

    def _scale(self, size: Tensor, persistence: Tensor, sd: Tensor, seen: Tensor, *_: Any) -> Tensor:
        return (self.cosines.precision(persistence) / sd**2 + seen * self.cosines.varying) ** -0.5

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return self.cosines.basis @ (self._scale(*inputs) * value)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return (value @ self.cosines.basis) / self._scale(*inputs)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.log(self._scale(*inputs)).sum()


def ar1_factor(name: str, persistence: Tensor, innovation_sd: Tensor, information: Tensor) -> Tensor:
    """A stationary AR(1) path over `period`. `information` is that of an average period."""
    cosines = _Cosines()

    def draw(persistence: Tensor, sd: Tensor, _: Tensor, like: Tensor, size: Tensor) -> Tensor:
        return sd * cosines.draw_path(persistence, pm.Normal.dist(shape=like.shape))

    def density(path: Tensor, persistence: Tensor, sd: Tensor, *_: Tensor) -> Tensor:
        return _log_unit_ar1(path / sd, persistence) - path.size * pt.log(sd)

    return pm.CustomDist(
        name,
        persistence,
        innovation_sd,
        information,
        cosines.varying,
        dist=draw,
        logp=density,
        support_point=lambda rv, size, *inputs: pt.zeros_like(inputs[-1]),
        signature="(),(),(),(t)->(t)",
        default_transform=_ScalarPath(cosines),
        dims="period",
    )


def _inverse_lower(matrix: Tensor) -> Tensor:
    return solve_triangular(matrix, pt.eye(matrix.shape[0]), lower=True, check_finite=False)


class _VectorPath(Transform):
    """One mixing matrix serves all frequencies but zero, with a scale for each on top."""

    name = "cosine"
    ndim_supp = 2

    def __init__(self, cosines: _Cosines) -> None:
        self.cosines = cosines

    def _parts(
        self, size: Tensor, persistence: Tensor, root: Tensor, seen: Tensor, *_: Any
    ) -> tuple[Tensor, Tensor, Tensor]:
        whitening = _inverse_lower(root)
        precision = whitening.T @ whitening + pt.eye(root.shape[0]) * seen
        mixing = _inverse_lower(cholesky(precision))
        strength = self.cosines.varying[:, None] * seen * (root**2).sum(axis=-1)
        spectrum = self.cosines.precision(persistence)[:, None]
        return pt.sqrt((1 + strength) / (spectrum + strength)), root.T, mixing

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        scale, level, mixing = self._parts(*inputs)
        varying = self.cosines.varying[:, None]
        scaled = scale * value
        return self.cosines.basis @ (varying * (scaled @ mixing) + (1 - varying) * (scaled @ level))

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        scale, level, mixing = self._parts(*inputs)
        varying = self.cosines.varying[:, None]
        waves = self.cosines.basis.T @ value
        unmixed = varying * (waves @ _inverse_lower(mixing))
        return (unmixed + (1 - varying) * (waves @ _inverse_lower(level.T).T)) / scale

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        scale, level, mixing = self._parts(*inputs)
        matrices = pt.log(pt.diag(level)) + self.cosines.varying.sum() * pt.log(pt.diag(mixing))
        return pt.log(scale).sum() + matrices.sum()


def correlated_ar1_factors(
    name: str, persistence: Tensor, innovation_root: Tensor, information: Tensor, dim: str
) -> Tensor:
    """Stationary AR(1) paths over (`period`, `dim`) whose innovations are correlated: eq. 8.

    `innovation_root` is the lower Cholesky factor of their covariance. `information` is each
    path's in an average period.
    """
    cosines = _Cosines()

    def draw(persistence: Tensor, root: Tensor, _: Tensor, like: Tensor, size: Tensor) -> Tensor:
        news = pm.Normal.dist(shape=(like.shape[0], root.shape[0]))
        return cosines.draw_path(persistence, news) @ root.T

    def density(paths: Tensor, persistence: Tensor, root: Tensor, *_: Tensor) -> Tensor:
        white = paths @ _inverse_lower(root).T
        return _log_unit_ar1(white, persistence) - paths.shape[0] * pt.log(pt.diag(root)).sum()

    return pm.CustomDist(
        name,
        persistence,
        innovation_root,
        information,
        cosines.varying,
        dist=draw,
        logp=density,
        support_point=lambda rv, size, *inputs: pt.zeros((inputs[-1].size, inputs[-2].size)),
        signature="(),(h,h),(h),(t)->(t,h)",
        default_transform=_VectorPath(cosines),
        dims=("period", dim),
    )


class _Shocks(Transform):
    """Shocks [period, group] that add to a factor. Their mean over `absorbed` axes is unseen."""

    name = "scaled"
    ndim_supp = 2

    def __init__(self, absorbed: tuple[int, ...]) -> None:
        self.absorbed = absorbed

    def _parts(
        self, size: Tensor, sd: Tensor, seen: Tensor, factor: Tensor, *_: Any
    ) -> tuple[Tensor, Tensor, Tensor]:
        scale = (sd**-2 + seen) ** -0.5
        # Where the data sees only factor + shock, the shock gives back what the factor adds.
        return scale, sd, -(scale**2) * seen * (factor - factor.mean(axis=0))

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        scale, sd, centre = self._parts(*inputs)
        level = value.mean(axis=self.absorbed, keepdims=True)
        return centre + scale * (value - level) + sd * level

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        scale, sd, centre = self._parts(*inputs)
        scaled, stretch = (value - centre) / scale, sd / scale
        level = scaled.mean(self.absorbed, keepdims=True) / stretch.mean(self.absorbed, keepdims=True)
        return scaled + (1 - stretch) * level

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        scale, sd, _ = self._parts(*inputs)
        return pt.log(scale).sum() + pt.log((sd / scale).mean(axis=self.absorbed)).sum()


def normal_shocks(
    name: str, sd: Tensor, information: Tensor, factor: Tensor, dim: str, own_level: bool
) -> Tensor:
    """Independent N(0, sd²) shocks over (`period`, `dim`), which the likelihood adds to `factor`.

    `information` is [period, group] and `factor` [period, 1]. `own_level` says that each group has
    thresholds of its own, which absorb the mean of its shocks.
    """
    return pm.CustomDist(
        name,
        sd,
        information,
        factor,
        dist=lambda sd, seen, factor, size: pm.Normal.dist(0, sd, shape=seen.shape),
        logp=lambda value, sd, *_: pm.logp(pm.Normal.dist(0, sd), value).sum(),
        support_point=lambda rv, size, sd, seen, factor: pt.zeros_like(seen),
        signature="(),(t,g),(t,f)->(t,g)",
        default_transform=_Shocks((0,) if own_level else (0, 1)),
        dims=("period", dim),
    )
