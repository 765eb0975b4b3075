"""Thresholds, volatilities and levels as one vector of free numbers.

The graph and the likelihood estimators both move in these coordinates, so the formulas take arrays
or tensors alike, with any leading axes.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import optimize

from migrato.arrays import Floats, Integers, Tensor
from migrato.data import Counts
from migrato.models.families.probit.equation import cuts_and_slopes
from migrato.models.links import Link
from migrato.models.numerics import cosine_basis, jacobian


def contrasts(ratings: int) -> Floats:
    """[from, contrast]: a constant, a tilt from best to worst, a bend, … with mean square one."""
    return cosine_basis(ratings) * np.sqrt(ratings)


@dataclass(frozen=True)
class ScoreBands:
    """The coordinates are the log gaps between thresholds, then contrasts of the log volatilities
    (whose geometric mean is one), then each level's offset from the middle of its rating's band,
    in volatilities.
    """

    gaps: int
    spreads: int
    ratings: int
    below: Tensor
    """[boundary, gap]: one where the gap lies below the threshold."""
    middle: Tensor
    """[from, gap]: the share of the gap that lies below the middle of the rating's band."""
    basis: Tensor
    """[from, spread]"""
    exp: Any = np.exp

    @classmethod
    def of(cls, counts: Counts, by_rating: bool) -> Self:
        ratings, gaps = len(counts.ratings), len(counts.destinations) - 2
        spreads = ratings - 1 if by_rating and gaps else 0
        middle = np.clip(np.arange(ratings)[:, None] - np.arange(gaps) - 0.5, 0, 1)
        basis = contrasts(ratings)[:, 1 : 1 + spreads] / np.sqrt(ratings)
        return cls(gaps, spreads, ratings, np.tri(gaps + 1, gaps, -1), middle, basis)

    @property
    def size(self) -> int:
        return self.gaps + self.spreads + self.ratings

    def names(self, counts: Counts) -> list[str]:
        return [
            *(f"thresholds[{state}]" for state in counts.destinations[2:]),
            *["volatility"] * self.spreads,
            *(f"level[{rating}]" for rating in counts.ratings),
        ]

    def parts(self, free: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The thresholds [..., boundary], and the levels and volatilities [..., from]."""
        first = self.gaps + self.spreads
        gaps = self.exp(free[..., None, : self.gaps])
        volatility = self.exp((self.basis * free[..., None, self.gaps : first]).sum(axis=-1))
        level = (self.middle * gaps).sum(axis=-1) + volatility * free[..., first : self.size]
        return (self.below * gaps).sum(axis=-1), level, volatility

    def cuts(self, free: Tensor) -> Tensor:
        """[..., from, boundary]: g⁻¹ of the chance of ending beyond each threshold."""
        thresholds, level, volatility = self.parts(free)
        return cuts_and_slopes(thresholds, level, volatility)[0]

    def pooled_fit(
        self, link: Link, pooled: Integers, mean: Floats, sd: Floats
    ) -> tuple[Floats, Floats]:
        """A constant matrix fitted to `pooled` [from, to]: the coordinates and their information.

        Independent normals with `mean` and `sd` keep both finite.
        """
        seen, totals = pooled > 0, pooled.sum(axis=-1, keepdims=True)
        log_shares = np.log(np.where(seen, pooled, 1) / np.maximum(totals, 1))

        def residuals(free: Floats) -> Floats:
            excess = link.log_cells(self.cuts(free)) - log_shares
            deviance = 2 * np.where(seen, pooled * (np.expm1(excess) - excess), 0)
            empty = np.sqrt(2 * (totals > 0)) * np.exp(excess / 2)
            cells = np.where(seen, np.sign(excess) * np.sqrt(np.abs(deviance)), empty)
            return np.concatenate([cells.reshape(len(free), -1), (free - mean) / sd], axis=-1)

        def slopes(free: Floats) -> Floats:
            return jacobian(residuals, free).T

        start = np.where(np.arange(self.size) < self.gaps, np.log(2 * link.sd), 0)
        with np.errstate(all="ignore"):
            found = optimize.least_squares(lambda free: residuals(free[None])[0], start, slopes)
        return found.x, found.jac.T @ found.jac
