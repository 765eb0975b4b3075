"""Runs of neighbouring ratings that ride the cycle together.

A rating with a handful of obligors says nothing about a shock of its own, so it shares its shocks
and their sizes with its neighbours. Bands depend on cohort sizes only, not on where obligors went.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.models.families.directional.moves import Scale


def band_of_rating(counts: Counts, least: int) -> Integers:
    """Going down the scale, a band closes once it holds `least` obligors in an average period.

    Ratings that are left over join the last band.
    """
    cohorts = counts.cohorts.sum(axis=1)
    needed = least * cohorts.any(axis=1).sum()
    bands, closed, held = [], 0, 0
    for obligors in cohorts.sum(axis=0):
        bands.append(closed)
        held += obligors
        if held >= needed:
            closed, held = closed + 1, 0
    return np.minimum(bands, max(closed - 1, 0))


@dataclass(frozen=True)
class Bands:
    """One entry for each kind of move in each band of ratings."""

    scale: Scale
    of_move: Integers
    """[move]"""
    first: Integers
    """[band]: its first move."""

    @classmethod
    def of(cls, counts: Counts, least: int) -> Self:
        scale = Scale.of(counts)
        band = band_of_rating(counts, least)[scale.moves.rating]
        keys = scale.moves.group * len(scale.ratings) + band
        _, first, of_move = np.unique(keys, return_index=True, return_inverse=True)
        return cls(scale, of_move, first)

    @property
    def labels(self) -> list[str]:
        scale, labels = self.scale, []
        for kind, inside in zip(self.kind, self.members.T, strict=True):
            best, worst = (scale.ratings[k] for k in scale.moves.rating[inside > 0][[0, -1]])
            labels.append(f"{best}{f' to {worst}' * (best != worst)} {scale.kinds[kind]}")
        return labels

    @property
    def members(self) -> Floats:
        """[move, band]"""
        return np.eye(len(self.first))[self.of_move]

    @property
    def kind(self) -> Integers:
        return self.scale.moves.group[self.first]

    @property
    def factor(self) -> Integers:
        return self.scale.factor[self.first]

    @property
    def sign(self) -> Floats:
        return self.scale.sign[self.first]

    @property
    def position(self) -> Floats:
        return self.scale.position @ self.members / self.members.sum(axis=0)

    def is_kind(self, *kinds: str) -> NDArray[np.bool_]:
        return self.scale.is_kind(*kinds)[self.first]
