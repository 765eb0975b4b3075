"""The one-period matrix of eqs. 5 and 6, and the band of A and B that is left free."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers

ROOM_SOFTNESS = 0.01
"""Where corners are rounded, the width of the one at which defaults and exits take everybody."""

TINY = 1e-300


def positive_part(value: Floats, width: Floats | float) -> Floats:
    """max(0, value), with its corner rounded over `width` unless that is zero."""
    if not np.any(width):
        return np.maximum(value, 0)
    return width * np.logaddexp(0, value / width)


def fates(default: Floats, exit_: Floats, rounded: bool = False) -> tuple[Floats, Floats, Floats]:
    """The chances of staying rated, of default and of another exit: eq. 5's last columns."""
    staying = positive_part(1 - default - exit_, ROOM_SOFTNESS * rounded)
    total = staying + default + exit_
    return staying / total, default / total, exit_ / total


def log_shares(weight: Floats, sensitivity: Floats, relative_default: Floats) -> Floats:
    """Where those who stay rated go, as logs [..., from, to]: eq. 6 with rows that sum to one."""
    with np.errstate(divide="ignore"):
        return special.log_softmax(np.log(weight) + relative_default[..., None] * sensitivity, -1)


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
