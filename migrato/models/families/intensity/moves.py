"""The jumps that a model allows, as one flat list, and what the data holds for each."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.errors import InputError, listing

DIRECTIONS = ("downgrade", "upgrade", "default")

SEEN_AT_PERIOD_ENDS = (
    "Ratings change only at period ends, and each change is taken as one jump on that day. If they "
    "are snapshots, that hides the jumps between them and understates high intensities."
)

LONG_JUMP_SD = 0.4
"""The prior sd that the loading of a jump past a rating has, beside that of all loadings."""

_EM_STEPS = 40


def move_label(counts: Counts, origin: int, target: int) -> str:
    return f"{counts.ratings[origin]}→{counts.states[target]}"


@dataclass(frozen=True, eq=False)
class AllowedMoves:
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


def has_dated_jumps(counts: Counts) -> bool:
    """Whether the data shows when in a period ratings changed.

    Histories that are one snapshot a period do not: every jump seems to come on the last day, and
    taking that as true would overstate the time at risk, and so understate the intensities.
    """
    if counts.exposure is None:
        return False
    started = counts.cohorts + (0 if counts.withdrawn is None else counts.withdrawn)
    seen = started.any(axis=(1, 2))
    years = counts.exposure.years_at_risk
    return not np.allclose(years[seen], started[seen] * counts.period_years, rtol=0, atol=1e-6)


@dataclass(frozen=True)
class JumpCounts:
    """Jumps, and years at risk of them: [period, move], with sectors added together."""

    events: Floats
    years: Floats

    @classmethod
    def of(cls, counts: Counts, moves: AllowedMoves, from_histories: bool) -> Self:
        return (cls.observed if from_histories else cls.imputed)(counts, moves)

    @classmethod
    def observed(cls, counts: Counts, moves: AllowedMoves) -> Self:
        """The sufficient statistics of eq. 13."""
        assert counts.exposure is not None
        events = moves.pick(counts.exposure.events.sum(axis=1)).astype(float)
        return cls(events, counts.exposure.years_at_risk.sum(axis=1)[:, moves.origin])

    @classmethod
    def imputed(cls, counts: Counts, moves: AllowedMoves) -> Self:
        """Roughly what cohort counts are worth as histories, by EM under a constant generator.

        No likelihood uses it. A long jump counts for less where two short ones could explain the
        same counts.
        """
        from migrato.models.families.intensity.exponential import score_cohorts

        seen = counts.moves.sum(axis=1).astype(float)
        pooled = seen.sum(axis=0)
        rates = (moves.pick(pooled) + 0.1) / (pooled.sum(axis=-1)[moves.origin] + 1)
        for _ in range(_EM_STEPS):
            slopes = score_cohorts(moves.table(np.tile(rates, (len(seen), 1))), seen)[1]
            events, periods = rates * moves.pick(slopes), slopes[:, moves.origin, moves.origin]
            rates = (events.sum(axis=0) + 0.01) / (periods.sum(axis=0) + 1)
        worth = np.minimum(events.sum(axis=0) / np.maximum(moves.pick(pooled), 1), 1)
        return cls(worth * events, worth * periods * counts.period_years)
