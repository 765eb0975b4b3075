"""The band of A and B that is left free, and the belief structure that it obeys."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from migrato.arrays import Floats, Integers


def obeys_beliefs(weight: Floats, sensitivity: Floats) -> Floats:
    """The paper's indicator, for each matrix: A, and the size of B, decline off the diagonal."""
    rows, columns = np.indices(weight.shape[-2:])
    side = np.sign(columns - rows)
    inner, size = (rows, columns - side), sensitivity * side
    declines = (weight <= weight[..., *inner]) & (
        (size <= size[..., *inner]) | (np.abs(columns - rows) < 2)
    )
    fixed = (side != 0) | ((weight == 1) & (sensitivity == 0))
    return (declines & fixed & (weight >= 0) & (size >= 0)).all(axis=(-2, -1))


@dataclass(frozen=True)
class Band:
    """The moves of at most `width` ratings, each a link in a chain that leaves the diagonal.

    A cell of A or B is the product of the links that lead to it. Links between 0 and 1 therefore
    give the belief structure by construction.
    """

    ratings: int
    width: int

    @cached_property
    def cells(self) -> tuple[Integers, Integers]:
        """The row and column of each link, with the one-step moves first."""
        distance = np.abs(self.distances)
        rows, columns = np.nonzero((distance > 0) & (distance <= self.width))
        order = np.argsort(distance[rows, columns], kind="stable")
        return rows[order], columns[order]

    @property
    def distances(self) -> Integers:
        """[from, to], positive for downgrades."""
        return np.arange(self.ratings) - np.arange(self.ratings)[:, None]

    @property
    def links(self) -> int:
        return len(self.cells[0])

    @property
    def first_links(self) -> int:
        return 2 * (self.ratings - 1)

    @cached_property
    def link_of(self) -> Integers:
        """[from, to]: the link that ends in each cell; `links` where there is none."""
        found = np.full((self.ratings, self.ratings), self.links)
        found[self.cells] = np.arange(self.links)
        return found

    @cached_property
    def previous(self) -> Integers:
        """The link before each; `links` at the diagonal."""
        rows, columns = self.cells
        return self.link_of[rows, columns - np.sign(columns - rows)]

    @cached_property
    def chains(self) -> Integers:
        """[link, step]: each link and those that lead to it, padded with `links`."""
        before = np.append(self.previous, self.links)
        steps = [np.arange(self.links)]
        while (before[steps[-1]] < self.links).any():
            steps.append(before[steps[-1]])
        return np.transpose(steps)

    @property
    def nearest(self) -> Integers:
        """[from, to]: as `link_of`, where a cell beyond the band takes its side's last link."""
        rows = np.arange(self.ratings)[:, None]
        return self.link_of[rows, rows + np.clip(self.distances, -self.width, self.width)]
