"""The factor part of every model: a stationary Gaussian autoregression, for a batch of draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy import special

from migrato.arrays import Floats


def matrix_root(covariance: Floats) -> Floats:
    """The symmetric square root, which singular covariances have too."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT


def diagonal_matrix(entries: Floats) -> Floats:
    return entries[..., None] * np.eye(entries.shape[-1])


def balanced_normals(rng: np.random.Generator, draws: int, points: int, size: int) -> Floats:
    """Standard normals [draw, point, size], stratified in each coordinate and in opposite pairs.

    Every point is exactly standard normal, so averages over points are unbiased; their error is
    several times smaller than that of independent points. `points` is 1 or even.
    """
    if points == 1:
        return rng.standard_normal((draws, 1, size))
    half = points // 2
    strata = rng.permuted(np.broadcast_to(np.arange(half), (draws, size, half)), axis=-1)
    tail = (strata + 1 - rng.random(strata.shape)) / points
    normals = (special.ndtri(tail) * rng.choice((-1.0, 1.0), strata.shape)).mT
    return np.concatenate([normals, -normals], axis=1)


@dataclass(frozen=True)
class Gaussian:
    """A law for one period's state."""

    mean: Floats
    """[draw, state]"""
    covariance: Floats
    """[draw, state, state]; it may be singular."""
    known_root: Floats | None = None

    @classmethod
    def known(cls, state: Floats) -> Self:
        return cls(state, np.zeros((*state.shape, state.shape[-1])))

    @cached_property
    def root(self) -> Floats:
        return matrix_root(self.covariance) if self.known_root is None else self.known_root

    def at(self, normals: Floats) -> Floats:
        """Map standard normals [draw, point, state] to states."""
        return self.mean[:, None] + normals @ self.root


@dataclass(frozen=True)
class Dynamics:
    """state[t] = transition @ state[t − 1] + N(0, innovation): Wendin and McNeil's eqs. 7 and 8.

    The state holds everything latent in one period. A shock that does not persist is a component
    whose row of `transition` is zero; one that is not Gaussian is a function of such a component.
    """

    transition: Floats
    """[draw, state, state]"""
    innovation: Floats
    """[draw, state, state]"""

    @classmethod
    def independent(cls, draws: int, size: int) -> Self:
        """Standard normal shocks, new in each period. `size` may be zero."""
        return cls(np.zeros((draws, size, size)), diagonal_matrix(np.ones((draws, size))))

    def beside(self, other: "Dynamics") -> "Dynamics":
        """The state that holds this one's components and then the other's, independently."""

        def join(first: Floats, second: Floats) -> Floats:
            joined = np.pad(first, [(0, 0), (0, other.size), (0, other.size)])
            joined[:, self.size :, self.size :] = second
            return joined

        return Dynamics(
            join(self.transition, other.transition), join(self.innovation, other.innovation)
        )

    @property
    def size(self) -> int:
        return self.transition.shape[-1]

    @cached_property
    def stationary(self) -> Gaussian:
        """The long-run law. Each pass doubles the number of periods summed."""
        covariance, power = self.innovation, self.transition
        for _ in range(60):
            if np.abs(power).max(initial=0) < 1e-9:
                return Gaussian(np.zeros(covariance.shape[:-1]), covariance)
            if np.abs(power).max() > 1e30:
                break
            covariance, power = covariance + power @ covariance @ power.mT, power @ power
        raise ValueError("the factor's dynamics are not stationary")

    @cached_property
    def _innovation_root(self) -> Floats:
        return matrix_root(self.innovation)

    def ahead(self, law: Gaussian, periods: int = 1) -> Gaussian:
        """The law of the state some periods after one that has `law`."""
        for _ in range(periods):
            law = Gaussian(
                np.matvec(self.transition, law.mean),
                self.transition @ law.covariance @ self.transition.mT + self.innovation,
            )
        return law

    def step(self, states: Floats, normals: Floats) -> Floats:
        """Move states [draw, point, state] on by one period."""
        return states @ self.transition.mT + normals @ self._innovation_root

    def between(self, before: Floats | None, after: Floats | None) -> Gaussian:
        """The law of a state given its neighbours, None at the sample's ends: eq. 12."""
        gain, covariance, root = self._bridge(before is not None, after is not None)
        mean = self.stationary.mean if before is None else np.matvec(self.transition, before)
        if after is not None:
            mean = mean + np.matvec(gain, after - np.matvec(self.transition, mean))
        return Gaussian(mean, covariance, root)

    @cached_property
    def _bridge(self) -> Callable[[bool, bool], tuple[Floats, Floats, Floats]]:
        """The gain, covariance and root of `between`, which all inner periods share."""
        transition, innovation, stationary = self.transition, self.innovation, self.stationary

        @cache
        def parts(has_before: bool, has_after: bool) -> tuple[Floats, Floats, Floats]:
            prior = innovation if has_before else stationary.covariance
            cross = prior @ transition.mT
            following = transition @ cross + innovation
            gain = has_after * cross @ np.linalg.pinv(following, rcond=1e-12, hermitian=True)
            covariance = prior - gain @ cross.mT
            return gain, covariance, matrix_root(covariance)

        return parts

    def draw_path(self, rng: np.random.Generator, periods: int) -> Floats:
        """One stationary path for each draw: [draw, period, state]."""
        normals = rng.standard_normal((periods, len(self.transition), 1, self.size))
        states = [self.stationary.at(normals[0])]
        for shocks in normals[1:]:
            states.append(self.step(states[-1], shocks))
        return np.concatenate(states, axis=1)
