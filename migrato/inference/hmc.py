"""Hamiltonian Monte Carlo with paths of a set length, for a posterior whose shape is nearly known.

NUTS goes on until a path turns back, which is twice as far as it takes to forget the start. Given
earlier draws to learn the shape from, shorter paths under a dense metric cost under half as much.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.threads import check_stop

type Target = Callable[[Floats], Floats]
"""From positions [chain, size] to the log density and its gradient, side by side."""

_MOST_LEAPS, _LONGEST_STEP = 128, 0.85
_JITTER = (0.8, 1.2)
_SHRINKAGE = 0.15
_DIVERGENT = 1000.0
"""The error in energy beyond which Stan, PyMC and nutpie call a path divergent."""


def leapfrog(
    positions: Floats,
    momentum: Floats,
    force: Callable[[Floats], Floats],
    velocity: Callable[[Floats], Floats],
    step: Floats,
    leaps: int,
) -> tuple[Floats, Floats]:
    """From after a path's first half step in momentum to before its last."""
    positions = positions + step * velocity(momentum)
    for _ in range(leaps - 1):
        momentum = momentum + step * force(positions)
        positions = positions + step * velocity(momentum)
    return positions, momentum


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T


def scales(positions: Floats, gradients: Floats) -> Floats:
    """Each coordinate's sd, as nutpie has it. For independent normals, two draws make it exact."""
    with np.errstate(all="ignore"):
        found = np.sqrt(positions.std(axis=0) / gradients.std(axis=0))
    return np.where((found > 0) & (found < np.inf), found, 1.0)


@dataclass(frozen=True)
class Metric:
    """An inverse mass matrix that is dense in a `block` of coordinates, and diagonal elsewhere."""

    sds: Floats
    block: Integers
    covariance: Floats
    whitening: Floats
    """Its transpose times itself is the inverse of `covariance`."""

    @classmethod
    def of(cls, positions: Floats, gradients: Floats, block: Integers) -> Self:
        """The geometric mean of the draws' covariance and the inverse of their gradients'."""
        positions, gradients = (x.reshape(-1, x.shape[-1]) for x in (positions, gradients))
        sds = scales(positions, gradients)
        shrinkage = max(_SHRINKAGE, 1 - len(positions) / max(len(block), 1))

        def covariance(values: Floats) -> Floats:
            centred = (values - values.mean(axis=0))[:, block]
            found = centred.T @ centred / len(values)
            return (1 - shrinkage) * found + shrinkage * np.diag(np.diag(found) + 1e-9)

        spread, stiffness = covariance(positions / sds), covariance(gradients * sds)
        root, inverse = _power(stiffness, 0.5), _power(stiffness, -0.5)
        mean, own = inverse @ _power(root @ spread @ root, 0.5) @ inverse, sds[block]
        return cls(sds, block, mean * np.outer(own, own), _power(mean, -0.5) / own)

    def velocity(self, momentum: Floats) -> Floats:
        found = momentum * self.sds**2
        found[..., self.block] = momentum[..., self.block] @ self.covariance
        return found

    def momentum(self, rng: np.random.Generator, chains: int) -> Floats:
        normals = rng.standard_normal((chains, len(self.sds)))
        found = normals / self.sds
        found[:, self.block] = normals[:, self.block] @ self.whitening
        return found


class State(NamedTuple):
    """Moves change both arrays in place."""

    positions: Floats
    """[chain, size]"""
    flat: Floats
    """What the `Target` gives there."""

    def accept(self, other: "State", log_ratio: Floats, rng: np.random.Generator) -> Any:
        accepted = -rng.standard_exponential(len(log_ratio)) < log_ratio
        for old, new in zip(self, other, strict=True):
            old[accepted] = new[accepted]
        return accepted


@np.errstate(all="ignore")
def move(
    target: Target,
    state: State,
    metric: Metric,
    step_size: float,
    rng: np.random.Generator,
    travel: float,
) -> dict[str, Any]:
    """One path for each chain. Gives its statistics, under the names that NUTS's have.

    `travel` is its length in posterior sds. After π / 2, a normal has forgotten its start.
    """
    check_stop()
    chains, leaps = len(state.positions), min(math.ceil(travel / step_size), _MOST_LEAPS)
    step = min(step_size, travel / leaps) * rng.uniform(*_JITTER, (chains, 1))

    def energy(flat: Floats, momentum: Floats) -> Floats:
        return np.vecdot(momentum, metric.velocity(momentum)) / 2 - flat[:, 0]

    first = metric.momentum(rng, chains)
    kicked = first + step / 2 * state.flat[:, 1:]
    positions, momentum = leapfrog(
        state.positions, kicked, lambda at: target(at)[:, 1:], metric.velocity, step, leaps
    )
    flat = target(positions)
    before, after = energy(state.flat, first), energy(flat, momentum + step / 2 * flat[:, 1:])
    error = np.where(np.isfinite(after), after - before, np.inf)
    accepted = state.accept(State(positions, flat), -error, rng)
    return {
        "diverging": error > _DIVERGENT,
        "energy": np.where(accepted, after, before),
        "logp": state.flat[:, 0].copy(),
        "step_size": step[:, 0],
        "n_steps": np.full(chains, leaps),
        "mean_tree_accept": np.exp(-np.maximum(error, 0)),
    }


def adapted(step_size: float, statistics: dict[str, Any], target_accept: float) -> float:
    """A step size nearer the one whose paths are accepted that often."""
    change = 1.5 * (statistics["mean_tree_accept"].mean() - target_accept)
    return min(step_size * math.exp(change), _LONGEST_STEP)


@dataclass(frozen=True)
class Jump:
    """A Metropolis move between the two halves of the posterior along its slowest direction.

    Where those are two modes, paths seldom cross. This maps one's means and sds onto the other's.
    """

    direction: Floats
    boundary: float
    means: Floats
    """[half, size], like `sds`."""
    sds: Floats

    @classmethod
    def of(cls, chains: Floats, gradients: Floats, stretch: int = 5) -> Self | None:
        """From draws [chain, draw, size], whose averages over a stretch show what is slow."""
        size, length = chains.shape[-1], chains.shape[1] // stretch * stretch
        positions, gradients = chains.reshape(-1, size), gradients.reshape(-1, size)
        if len(positions) < 10 * stretch or not length:
            return None
        sds = scales(positions, gradients)
        slow = chains[:, :length].reshape(-1, stretch, size).mean(axis=1) / sds
        slow -= slow.mean(axis=0)
        direction = slow[np.vecdot(slow, slow).argmax()]
        for _ in range(20):
            direction = (slow @ direction) @ slow
            direction /= np.linalg.norm(direction) + 1e-300
        along = positions @ (direction / sds)
        boundary = float(np.quantile(along, [0.02, 0.98]).mean())
        halves = (along <= boundary, along > boundary)
        if min(half.sum() for half in halves) < 2 * stretch:
            return None
        own = np.array([scales(positions[half], gradients[half]) for half in halves])
        # A normal's gradient points at its mean, which takes most of the noise out.
        means = [
            (positions[half] + gradients[half] * sd**2).mean(axis=0)
            for half, sd in zip(halves, own, strict=True)
        ]
        return cls(direction / sds, boundary, np.array(means), own)

    @np.errstate(all="ignore")
    def __call__(self, target: Target, state: State, rng: np.random.Generator) -> None:
        here = (state.positions @ self.direction > self.boundary).astype(int)
        ratio = self.sds[1 - here] / self.sds[here]
        positions = self.means[1 - here] + (state.positions - self.means[here]) * ratio
        flat = target(positions)
        crossed = (positions @ self.direction > self.boundary) != here
        log_ratio = flat[:, 0] - state.flat[:, 0] + np.log(ratio).sum(axis=-1)
        possible = crossed & np.isfinite(flat).all(axis=-1)
        state.accept(State(positions, flat), np.where(possible, log_ratio, -np.inf), rng)
