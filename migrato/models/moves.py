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
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.data import Counts

KINDS = ("default", "downgrade", "upgrade", "far downgrade", "far upgrade")
DEFAULT, DOWNGRADE, UPGRADE, FAR_DOWN, FAR_UP = KINDS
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
class MoveSequence:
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

    def to_link(self, log_odds: Floats) -> tuple[Floats, Floats]:
        """Log-odds [..., move] on each move's own link, and the derivative of that map."""
        probit = -np.sign(log_odds) * special.ndtri(special.expit(-abs(log_odds)))
        slope = special.expit(log_odds) * special.expit(-log_odds) * np.exp(probit**2 / 2)
        default = self.is_kind(DEFAULT)
        return np.where(default, probit, log_odds), np.where(default, slope * np.sqrt(2 * np.pi), 1)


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
class RatingBands:
    """One entry for each kind of move in each run of ratings that ride the cycle together.

    A rating with a handful of obligors says nothing about a shock of its own, so it shares its
    shocks with its neighbours. Bands depend on cohort sizes only, not on where obligors went.
    """

    sequence: MoveSequence
    of_move: Integers
    """[move]"""
    first: Integers
    """[band]: its first move."""

    @classmethod
    def of(cls, counts: Counts, least: int) -> Self:
        sequence = MoveSequence.of(counts)
        band = band_of_rating(counts, least)[sequence.moves.rating]
        keys = sequence.moves.group * len(sequence.ratings) + band
        _, first, of_move = np.unique(keys, return_index=True, return_inverse=True)
        return cls(sequence, of_move, first)

    @property
    def labels(self) -> list[str]:
        sequence, labels = self.sequence, []
        for kind, inside in zip(self.kind, self.members.T, strict=True):
            best, worst = (sequence.ratings[k] for k in sequence.moves.rating[inside > 0][[0, -1]])
            labels.append(f"{best}{f' to {worst}' * (best != worst)} {sequence.kinds[kind]}")
        return labels

    @property
    def members(self) -> Floats:
        """[move, band]"""
        return np.eye(len(self.first))[self.of_move]

    @property
    def kind(self) -> Integers:
        return self.sequence.moves.group[self.first]

    @property
    def factor(self) -> Integers:
        return self.sequence.factor[self.first]

    @property
    def sign(self) -> Floats:
        return self.sequence.sign[self.first]

    @property
    def position(self) -> Floats:
        return self.sequence.position @ self.members / self.members.sum(axis=0)

    def is_kind(self, *kinds: str) -> NDArray[np.bool_]:
        return self.sequence.is_kind(*kinds)[self.first]
