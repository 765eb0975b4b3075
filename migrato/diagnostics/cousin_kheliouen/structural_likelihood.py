"""The structural probit's likelihood with observed factors, in coordinates that tests can hold."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.errors import InputError
from migrato.models.links import LINKS


@dataclass(frozen=True)
class StructuralLikelihood:
    """Cousin and Kheliouen's eq. 31, with the obligors who keep their rating, whom it omits.

    A point holds each row's coefficients (β / σ), its cut at its own boundary, and its log of
    1 / σ; and then the log gaps between the shared thresholds. One scale is left free, since it
    changes no likelihood. States that nobody reaches, and rows with one outcome, are left out: the
    likelihood is highest where they cost nothing.
    """

    ratings: Integers
    moves: Integers
    """[period, row, state]"""
    design: Floats
    """[period, regressor]"""

    @classmethod
    def of(cls, counts: Counts, design: Floats) -> Self:
        moves = counts.moves.sum(axis=1)
        ratings = np.flatnonzero(moves.any(axis=0).sum(axis=-1) > 1)
        if not len(ratings):
            raise InputError(
                f"{counts.source}: no rating has two outcomes, so nothing can be tested"
            )
        moves = moves[:, ratings]
        return cls(ratings, moves[..., moves.any(axis=(0, 1))], design)

    def coefficients(self, rating: int) -> Integers:
        """Where a rating's lie in a point."""
        return np.flatnonzero(np.repeat(self.ratings == rating, self.design.shape[1]))

    def _own_cuts(self) -> tuple[Integers, Floats]:
        """Each row's boundary that splits it most evenly, and its pooled cut there."""
        pooled = self.moves.sum(axis=0)
        cuts = -special.ndtri(pooled.cumsum(axis=-1)[:, :-1] / pooled.sum(axis=-1, keepdims=True))
        own = np.abs(cuts).argmin(axis=-1)
        return own, cuts[np.arange(len(own)), own]

    @property
    def start(self) -> Floats:
        _, rows, states = self.moves.shape
        slopes, scales = np.zeros(rows * self.design.shape[1]), np.zeros(rows)
        return np.r_[slopes, self._own_cuts()[1], scales, np.full(states - 2, 0.5)]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log-likelihood, without the multinomial constant, and its gradient."""
        rows, size = len(self.ratings), self.design.shape[1]
        slopes, level, log_scale, log_gaps = np.split(point, rows * (size + np.arange(3)))
        beyond = np.tri(len(log_gaps) + 1, len(log_gaps), -1)
        crossed = beyond - beyond[self._own_cuts()[0], None]
        steps = -np.exp(log_scale[:, None, None] + log_gaps) * crossed
        offsets = steps.sum(axis=-1)
        cuts = offsets + (level - self.design @ slopes.reshape(rows, size).T)[..., None]

        seen = self.moves > 0
        cells = np.where(seen, LINKS["probit"].log_cells(cuts), 0)
        density = LINKS["probit"].log_density(cuts)
        by_cut = self.moves[..., 1:] * np.exp(density - cells[..., 1:])
        by_cut -= self.moves[..., :-1] * np.exp(density - cells[..., :-1])
        pooled = by_cut.sum(axis=0)
        gradient = [
            -(by_cut.sum(axis=-1).T @ self.design).ravel(),
            pooled.sum(axis=-1),
            (pooled * offsets).sum(axis=-1),
            np.einsum("rb,rbg->g", pooled, steps),
        ]
        return float((self.moves * cells).sum()), np.concatenate(gradient)
