"""Rating events whose joint behaviour is measured: an upgrade from A, a move from BB to B."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.errors import InputError, listing

KINDS = ("default", "upgrade", "downgrade", "up-down", "migration")

type Moves = Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Events:
    """Each event is a starting rating and a set of states to end in."""

    labels: list[str]
    ratings: Integers
    targets: Floats
    """[event, state]: one where the state belongs to the event."""

    @classmethod
    def by_rating(cls, direction: str, counts: Counts) -> Self:
        """A default, upgrade or downgrade from each rating that can have one.

        Downgrades include default, as in Wendin and McNeil's eq. 6.
        """
        start, end = np.indices((len(counts.ratings), len(counts.states)))
        is_default = end == len(counts.ratings)
        targets = {"default": is_default, "upgrade": end < start, "downgrade": end > start}[
            direction
        ]
        ratings = np.flatnonzero(targets.any(axis=-1))
        if not len(ratings):
            raise InputError(f"{counts.source}: no {direction} is possible on this scale")
        return cls([counts.ratings[k] for k in ratings], ratings, targets[ratings].astype(float))

    @classmethod
    def by_move(cls, moves: Moves | None, counts: Counts) -> Self:
        """The given (from, to) moves, or all of them."""
        moves = moves or [(start, end) for start in counts.ratings for end in counts.states]
        if any(isinstance(move, str) or len(move) != 2 for move in moves):
            raise InputError(f"moves is a list of pairs, such as [('BB', 'B')], and not {moves!r}")
        if unknown := [m for m in moves if m[0] not in counts.ratings or m[1] not in counts.states]:
            raise InputError(
                f"there is no move from {unknown[0][0]} to {unknown[0][1]}; "
                f"the states are {listing(counts.states, 99)}"
            )
        ratings = np.array([counts.ratings.index(start) for start, _ in moves])
        targets = np.eye(len(counts.states))[[counts.states.index(end) for _, end in moves]]
        return cls([f"{start}→{end}" for start, end in moves], ratings, targets)

    def chance(self, rows: Floats) -> Floats:
        """From rows [..., from, state] to each event's probability [..., event]."""
        picked = rows[..., self.ratings, : self.targets.shape[-1]]
        return np.einsum("...es,es->...e", picked, self.targets)


def event_pair(kind: str, counts: Counts, moves: Moves | None = None) -> tuple[Events, Events]:
    """The events of the first obligor and of the second."""
    if kind not in KINDS:
        raise InputError(f"there is no kind {kind}; choose from {listing((*KINDS, 'asset'))}")
    if counts.defaults_only and kind != "default":
        raise InputError(f"{counts.source} records only defaults, so {kind} events are unknown")
    if moves and kind != "migration":
        raise InputError("moves can be named only for the kind migration")
    if kind == "up-down":
        return Events.by_rating("upgrade", counts), Events.by_rating("downgrade", counts)
    events = (
        Events.by_move(moves, counts) if kind == "migration" else Events.by_rating(kind, counts)
    )
    return events, events
