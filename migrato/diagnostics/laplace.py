"""One period's likelihood with its latent state integrated out, for every draw.

With thousands of obligors the likelihood is far narrower than the state's law, so the integral is
centred on its mode: by adaptive Gauss-Hermite quadrature in one dimension, and otherwise by
importance sampling from the Laplace approximation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.models import newton
from migrato.models.dynamics import balanced_normals
from migrato.models.forecast_origin import hermite_grid

_NODES = 7
_MOST_STEPS = 40
_STEPS_FOR_ALL = 15
"""After this many, the slowest hundredth of the draws no longer holds up the rest."""
_NEAR_ENOUGH = 0.05
"""Newton's method stops when a further step would gain about half this in log density."""
_LONGEST_STEP = 3.0


@dataclass(frozen=True)
class Integrand:
    """exp(Σ rows(centre + slopes @ u)) against a standard normal u."""

    rows: Callable[[Floats], Floats]
    """From drivers [draw, point, sector, from, driver] to [draw, point, sector, from]."""
    centre: Floats
    """[draw, sector, from, driver]"""
    slopes: Floats
    """[draw, sector, from, driver, u]"""
    multinomial: tuple[Callable[[Floats], Floats], Integers] | None = None
    """Where the rows are multinomial: their log-probabilities given drivers, and their counts."""

    def drivers(self, u: Floats) -> Floats:
        flat = self.slopes.reshape(len(u), self.centre[0].size, u.shape[-1])
        return self.centre[:, None] + (u @ flat.mT).reshape(*u.shape[:2], *self.centre.shape[1:])

    def log_density(self, u: Floats) -> Floats:
        """At points [draw, point, u], without the normal's constant."""
        return self.rows(self.drivers(u)).sum(axis=(2, 3)) - (u**2).sum(axis=-1) / 2

    def expand(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """The log density at u [draw, u], its gradient, and a positive definite curvature."""
        at = self.drivers(u[:, None])
        if self.multinomial and at.shape[-1] > 2:
            value, slope, curvature = _by_scoring(*self.multinomial, at)
        else:
            value, slope, curvature = _by_differences(self.rows, at)
        shared = tuple(axis for axis in (1, 2) if self.centre.shape[axis] == 1)
        slope, curvature = (part.sum(shared, keepdims=True) for part in (slope, curvature))
        if curvature.shape[-1] == 1:
            curvature = np.maximum(curvature, 0)
        elif at.shape[-1] == 2 or not self.multinomial:
            values, vectors = np.linalg.eigh(curvature)
            curvature = (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT
        flat = self.slopes.reshape(len(u), -1, u.shape[-1])
        precision = flat.mT @ (curvature @ self.slopes).reshape(flat.shape) + np.eye(u.shape[-1])
        gradient = np.vecmat(slope.reshape(len(u), -1), flat) - u
        return value.sum(axis=(1, 2)) - (u**2).sum(axis=-1) / 2, gradient, precision


def _by_differences(rows: Callable[[Floats], Floats], at: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's value, slope and negative Hessian in its own drivers, all rows at once."""
    size, step = at.shape[-1], 1e-3
    unit, pairs = np.eye(size), list(combinations(range(size), 2))
    offsets = np.array([np.zeros(size), *unit, *-unit, *(unit[i] + unit[j] for i, j in pairs)])
    values = np.moveaxis(rows(at + step * offsets[:, None, None]), 1, -1)
    value, up, down, both = np.split(values, [1, 1 + size, 1 + 2 * size], axis=-1)
    curvature = (2 * value - up - down)[..., None] * unit
    for index, (i, j) in enumerate(pairs):
        mixed = up[..., i] + up[..., j] - both[..., index] - value[..., 0]
        curvature[..., i, j] = curvature[..., j, i] = mixed
    finite = np.nan_to_num
    return value[..., 0], finite((up - down) / (2 * step)), finite(curvature / step**2)


def _by_scoring(
    log_cells: Callable[[Floats], Floats], moves: Integers, at: Floats
) -> tuple[Floats, Floats, Floats]:
    """As `_by_differences`, with Fisher's information, which needs far fewer points."""
    size, step = at.shape[-1], 1e-5
    cells = np.maximum(log_cells(at + step * np.eye(size + 1, size, -1)[:, None, None]), -700)
    scores = np.moveaxis(cells[:, 1:] - cells[:, :1], 1, -2) / step
    expected = moves.sum(axis=-1, keepdims=True) * np.exp(cells[:, 0])
    information = (scores * expected[..., None, :]) @ scores.mT
    return np.vecdot(cells[:, 0], moves), np.matvec(scores, moves), information


def _is_near(found: newton.Iterate) -> bool:
    share = 1 if found.taken < _STEPS_FOR_ALL else 0.99
    return bool(np.quantile(found.decrement * found.damping, share) < _NEAR_ENOUGH)


def _mode(integrand: Integrand, u: Floats) -> tuple[Floats, Floats]:
    """The mode, with a last unchecked step wherever that is short, and the curvature."""
    found = newton.maximise(
        integrand.expand, u, converged=_is_near, most_steps=_MOST_STEPS, longest=_LONGEST_STEP
    )
    short = (found.decrement < 1) & _is_near(found)
    return found.point + found.step * short[:, None], found.expansion[2]


def log_integral(
    integrand: Integrand,
    rng: np.random.Generator,
    points: int,
    start: Floats | None = None,
    posterior_draw: Floats | None = None,
) -> Floats:
    """Two estimates of the log of the integral: [draw, 2].

    The second is plain importance sampling, whose integral is unbiased. The first counts a
    `posterior_draw` of u among its points, which makes its *reciprocal* unbiased instead, as
    leave-one-out weights need. Without such a draw the two are the same.
    """
    draws, size = len(integrand.centre), integrand.slopes.shape[-1]
    if not integrand.slopes.any():
        return integrand.log_density(np.zeros((draws, 1, size))).repeat(2, axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        mode, precision = _mode(integrand, np.zeros((draws, size)) if start is None else start)
    root, fresh = np.linalg.cholesky(precision), np.ones(_NODES if size == 1 else points)
    if size == 1:
        grid, weights = hermite_grid(1, _NODES)
        normals = np.broadcast_to(grid, (draws, *grid.shape))
    elif posterior_draw is None:
        normals, weights = balanced_normals(rng, draws, points, size), np.full(points, 1 / points)
    else:
        half = rng.standard_normal((draws, points // 2, size))
        fresh[:: points // 2] = 0
        half[:, 0] = np.vecmat(posterior_draw - mode, root)
        normals, weights = np.concatenate([half, -half], axis=1), np.full(points, 1 / points)
    u = mode[:, None] + normals @ np.linalg.inv(root)
    ratios = integrand.log_density(u) + (normals**2).sum(axis=-1) / 2
    volume = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=-1)
    both = np.array([weights, weights * fresh / (weights @ fresh)])
    return special.logsumexp(ratios[:, None], axis=-1, b=both) - volume[:, None]
