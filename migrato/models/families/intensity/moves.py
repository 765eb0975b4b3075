"""The jumps that a model allows, as one flat list."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.errors import InputError, listing

DIRECTIONS = ("downgrade", "upgrade", "default")


def move_label(counts: Counts, origin: int, target: int) -> str:
    return f"{counts.ratings[origin]}→{counts.states[target]}"


@dataclass(frozen=True, eq=False)
class Moves:
    """Ordered by origin, then target."""

    labels: tuple[str, ...]
    origin: Integers
    target: Integers
    shape: tuple[int, int]
    """The numbers of ratings and of states."""

    @classmethod
    def of(cls, counts: Counts, reach: int | None = None, forbidden: tuple[str, ...] = ()) -> Self:
        """Every jump of at most `reach` ratings, and every default, unless it is `forbidden`."""
        shape = (len(counts.ratings), len(counts.states))
        pairs = [(i, j) for i, j in np.ndindex(shape) if i != j]
        names = {move_label(counts, i, j): (i, j) for i, j in pairs}
        names |= {f"{counts.ratings[i]}:{counts.states[j]}": (i, j) for i, j in pairs}
        if unknown := [name for name in forbidden if name not in names]:
            raise InputError(
                f"{counts.source}: {listing(unknown)} is not a move that can be forbidden; write "
                f"FROM:TO with two of the states {listing(counts.states, 30)}"
            )
        barred, longest = {names[name] for name in forbidden}, reach or shape[1]
        kept = [
            (i, j)
            for i, j in pairs
            if (i, j) not in barred and (abs(i - j) <= longest or j == shape[0])
        ]
        if not kept:
            raise InputError(f"{counts.source}: every move is forbidden")
        origin, target = np.array(kept).T
        return cls(tuple(move_label(counts, i, j) for i, j in kept), origin, target, shape)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def distance(self) -> Integers:
        return np.abs(self.target - self.origin)

    @property
    def kinds(self) -> np.ndarray:
        """Each move's direction, by name."""
        index = np.where(self.target == self.shape[0], 2, self.target < self.origin)
        return np.array(DIRECTIONS)[index]

    @property
    def directions(self) -> list[str]:
        """Those that some move has."""
        return [name for name in DIRECTIONS if name in self.kinds]

    @property
    def direction(self) -> Integers:
        """Each move's place in `directions`."""
        return (self.kinds[:, None] == np.array(self.directions)).argmax(axis=-1)

    @property
    def improvement(self) -> Floats:
        """One for an upgrade, and minus one otherwise."""
        return np.where(self.target < self.origin, 1.0, -1.0)

    def benefit(self, events: Floats) -> Floats:
        """Weights whose product with a factor's loadings is positive where higher is better."""
        return self.improvement * np.sqrt(events)

    def pick(self, table: np.ndarray) -> np.ndarray:
        """From [..., from, to] to [..., move]."""
        return table[..., self.origin, self.target]

    def table(self, values: Floats) -> Floats:
        """From [..., move] to [..., from, to], with zeros elsewhere."""
        table = np.zeros((*values.shape[:-1], *self.shape))
        table[..., self.origin, self.target] = values
        return table

    def possible(self, chained: bool) -> np.ndarray:
        """[from, to]: where one jump, or any chain of them, can lead. Staying is possible."""
        ratings, states = self.shape
        reached = np.eye(states, dtype=bool)
        reached[self.origin, self.target] = True
        return np.linalg.matrix_power(reached, ratings if chained else 1)[:ratings]
