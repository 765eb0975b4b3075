"""A row of the matrix as a sequence of yes-or-no questions.

Does the obligor default? If not, is it downgraded? If not, is it upgraded? If it moves, is it by
more than one rating? Each question, asked of one rating, is a *move* whose odds follow the cycle.
How much further a far move goes is settled by *onward* steps, whose odds are constant.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from migrato.arrays import Floats, Integers
from migrato.data import Counts

KINDS = ("default", "downgrade", "upgrade", "far downgrade", "far upgrade")
DEFAULT, DOWNGRADE, UPGRADE, FAR_DOWN, FAR_UP = KINDS
HEAVY_TAILED = (DOWNGRADE, UPGRADE)
PART_OF = {FAR_DOWN: DOWNGRADE, FAR_UP: UPGRADE}
WAYS = ("up", "down")


@dataclass(frozen=True)
class Questions:
    """Each is asked of one rating; `yes` and `no` [question, to] mark the ends that answer it."""

    labels: tuple[str, ...]
    rating: Integers
    group: Integers
    yes: NDArray[np.bool_]
    no: NDArray[np.bool_]

    def tally(self, moves: Integers) -> tuple[Integers, Integers]:
        """From counts [..., from, to] to events and trials [..., question]."""
        rows = moves[..., self.rating, :]
        return (rows * self.yes).sum(axis=-1), (rows * (self.yes | self.no)).sum(axis=-1)


@dataclass(frozen=True)
class Scale:
    """The questions that a rating scale allows."""

    ratings: tuple[str, ...]
    has_default: bool
    defaults_only: bool

    @classmethod
    def of(cls, counts: Counts) -> Self:
        return cls(counts.ratings, counts.default is not None, counts.defaults_only)

    @property
    def _ends(self) -> Integers:
        """Each destination's position; default comes after the worst rating."""
        size = len(self.ratings)
        return np.array([0, size]) if self.defaults_only else np.arange(size + self.has_default)

    def _answers(self, kind: str, k: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        end = self._ends
        alive = end < len(self.ratings)
        return {
            DEFAULT: (~alive, alive),
            DOWNGRADE: (alive & (end > k), end <= k),
            UPGRADE: (end < k, end == k),
            FAR_DOWN: (alive & (end > k + 1), end == k + 1),
            FAR_UP: (end < k - 1, end == k - 1),
        }[kind]

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        if self.defaults_only:
            return (DEFAULT,)
        everyone = range(len(self.ratings))
        return tuple(
            kind for kind in KINDS if any(self._answers(kind, k)[0].any() for k in everyone)
        )

    @property
    def directions(self) -> tuple[str, ...]:
        """The kinds that have a factor of their own."""
        return tuple(kind for kind in self.kinds if kind not in PART_OF)

    def _questions(self, found: list[tuple[str, int, int, NDArray, NDArray]]) -> Questions:
        labels, ratings, groups, yes, no = zip(*found, strict=True) if found else [()] * 5
        masks = (np.array(mask, bool).reshape(-1, len(self._ends)) for mask in (yes, no))
        return Questions(labels, np.array(ratings, int), np.array(groups, int), *masks)

    @cached_property
    def moves(self) -> Questions:
        """By kind, then by rating. A move's group is its place in `kinds`."""
        return self._questions(
            [
                (f"{rating} {kind}", k, group, *self._answers(kind, k))
                for group, kind in enumerate(self.kinds)
                for k, rating in enumerate(self.ratings)
                if self._answers(kind, k)[0].any()
            ]
        )

    @cached_property
    def onward(self) -> Questions:
        """Having got as far as one rating, does the obligor go past it?"""
        end, size, found = self._ends, len(self.ratings), []
        for k, rating in enumerate(() if self.defaults_only else self.ratings):
            for j in (*range(1, k - 1), *range(k + 2, size - 1)):
                past = (end > j) & (end < size) if j > k else end < j
                found.append((f"{rating} past {self.ratings[j]}", k, int(j > k), past, end == j))
        return self._questions(found)

    def is_kind(self, *kinds: str) -> NDArray[np.bool_]:
        """[move]"""
        return np.isin(self.kinds, kinds)[self.moves.group]

    @property
    def factor(self) -> Integers:
        """[move]: the direction that it follows. Far downgrades follow the worst one there is."""
        own = np.where(self.is_kind(FAR_UP), len(self.directions) - 1, self.moves.group)
        return np.where(self.is_kind(FAR_DOWN), 0, own)

    @property
    def sign(self) -> Floats:
        """[move]: whether a better economy raises its odds or lowers them."""
        return np.where(self.is_kind(UPGRADE, FAR_UP), 1.0, -1.0)

    @property
    def units(self) -> Floats:
        """[kind]: defaults have a probit link, where half a unit is about one of log-odds."""
        return np.where(np.array(self.kinds) == DEFAULT, 0.5, 1.0)

    @property
    def position(self) -> Floats:
        """[move]: from −½ for the best rating to ½ for the worst."""
        last = len(self.ratings) - 1
        return (self.moves.rating - last / 2) / max(last, 1)

    def by_row(self, values: NDArray, missing: float) -> NDArray:
        """From [..., move] to [..., from, kind]."""
        shape = (*values.shape[:-1], len(self.ratings), len(self.kinds))
        table = np.full(shape, missing, values.dtype)
        table[..., self.moves.rating, self.moves.group] = values
        return table
