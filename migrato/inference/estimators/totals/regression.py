"""Eq. 17 as a regression of each period's outcomes on its starting totals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from migrato.arrays import Floats
from migrato.data.totals import Totals
from migrato.errors import InputError, listing

NEW = "(new)"
ROUNDING = 1 / 12
"""The variance of rounding to whole obligors, which keeps a covariance from being singular."""

_STIFFNESS = 1e4


def entry_shares(entry: Mapping[str, float], ratings: tuple[str, ...]) -> Floats:
    """Where new obligors start, by rating."""
    if unknown := [name for name in entry if name not in ratings]:
        raise InputError(f"nobody can enter in {listing(unknown)}; choose from {listing(ratings)}")
    shares = np.array([entry.get(rating, 0) for rating in ratings], float)
    if not (shares >= 0).all() or not abs(shares.sum() - 1) <= 0.005:
        raise InputError("the entry shares must be zero or more, and add up to 1")
    return shares / shares.sum()


@dataclass(frozen=True)
class Regression:
    """Where obligors enter, they are one more origin, whose row says where they start."""

    starts: Floats
    """[period, origin]"""
    ends: Floats
    """[period, outcome]"""
    origins: tuple[str, ...]
    outcomes: tuple[str, ...]
    allowed: NDArray[np.bool_]
    """[origin, outcome]"""
    entry: Floats | None = None
    """The last origin's row, if it is known."""

    @classmethod
    def of(cls, totals: Totals, entry: Mapping[str, float] | None, within: int | None) -> Self:
        ratings, held = tuple(totals.obligors), totals.obligors.to_numpy(float)
        outcomes = (*ratings, *totals.exits)
        ends = np.column_stack([held[1:], totals.exits.to_numpy(float)])
        start, end = np.indices((len(ratings), len(outcomes)))
        allowed = (np.abs(end - start) <= (within or len(ratings))) | (end >= len(ratings))
        known = None
        if entry is not None:
            known = np.pad(entry_shares(entry, ratings), (0, totals.exits.shape[1]))
        if not totals.entrants.any():
            if known is not None:
                raise InputError(
                    f"{totals.source}: entry shares are given, but the totals show no entrants; "
                    "where they replace defaulters, add the column defaults"
                )
            return cls(held[:-1], ends, ratings, outcomes, allowed)
        starts = np.column_stack([held[:-1], totals.entrants.to_numpy(float)])
        allowed = np.vstack([allowed, end[0] < len(ratings)])
        return cls(starts, ends, (*ratings, NEW), outcomes, allowed, known)

    def without_entrants(self) -> Self:
        """Take off the entrants that the known shares lead one to expect."""
        assert self.entry is not None
        ends = self.ends - np.outer(self.starts[:, -1], self.entry)
        return type(self)(
            self.starts[:, :-1], ends, self.origins[:-1], self.outcomes, self.allowed[:-1]
        )

    def renewed(self) -> Self:
        """Section 5.3's process, in which each obligor who leaves is continued by a new one."""
        ratings = self.origins[:-1]
        anywhere = np.ones((len(ratings), len(ratings)), bool)
        return type(self)(
            self.starts[:, :-1], self.ends[:, : len(ratings)], ratings, ratings, anywhere
        )

    def solve(self, ends: Floats, weights: Floats) -> Floats:
        """The matrix of probabilities with the least squares of residuals @ weights."""
        basis, triangle = np.linalg.qr(self.starts)
        design = np.kron(triangle, weights.T)
        stiffness = _STIFFNESS * np.linalg.norm(design)
        sums = np.kron(np.eye(len(self.origins)), np.ones(len(self.outcomes)))
        design = np.vstack([stiffness * sums, design])[:, self.allowed.ravel()]
        target = np.append(np.full(len(sums), stiffness), basis.T @ ends @ weights)
        matrix = np.zeros(self.allowed.shape)
        matrix[self.allowed] = optimize.nnls(design, target, maxiter=50 * design.shape[1])[0]
        return matrix / matrix.sum(axis=-1, keepdims=True)

    def two_step(self, ends: Floats) -> Floats:
        """Eq. 18, and then the same weighted by the inverse covariance of its residuals.

        Residuals add up to zero, so that covariance is singular: one outcome is left out of it.
        """
        first = self.solve(ends, np.eye(len(self.outcomes)))
        residuals = (ends - self.starts @ first)[:, 1:]
        covariance = residuals.T @ residuals / len(ends) + ROUNDING * np.eye(residuals.shape[1])
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        return self.solve(ends, np.pad(whitening, [(1, 0), (0, 0)]))

    def resampled(self, matrix: Floats, rng: np.random.Generator, resamples: int) -> Floats:
        """Estimates from a wild bootstrap, which keeps each period's own size of residual.

        A few periods with an unusual mix decide the estimate, and are fitted almost exactly. So
        each residual is the one that its period would have if it were left out.
        """
        fitted, periods = self.starts @ matrix, len(self.starts)
        leverage = (np.linalg.qr(self.starts)[0] ** 2).sum(axis=-1, keepdims=True)
        residuals = (self.ends - fitted) / np.maximum(1 - leverage, 1 / periods)
        normals = rng.standard_normal((resamples, periods, 1))
        return np.array([self.two_step(fitted + normal * residuals) for normal in normals])
