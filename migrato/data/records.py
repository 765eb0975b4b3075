"""The rows of rating histories as parallel arrays, and the spells between them."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from migrato.data.clock import Ticks
from migrato.data.scales import DEFAULT, WITHDRAWN
from migrato.errors import name_rows


@dataclass(frozen=True, eq=False)
class _Columns:
    def __getitem__(self, chosen: NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, column.name)[chosen] for column in fields(self)))


@dataclass(frozen=True, eq=False)
class Records(_Columns):
    """Sorted by obligor, then time. A state holds until the obligor's next record."""

    obligor: NDArray[np.int32]
    time: Ticks
    state: NDArray[np.int8]
    """A rating's index, `WITHDRAWN` or `DEFAULT`."""
    sector: NDArray[np.int16]
    row: NDArray[np.integer[Any]]

    def __len__(self) -> int:
        return len(self.row)

    @property
    def rated(self) -> NDArray[np.bool_]:
        return self.state < WITHDRAWN

    @property
    def is_first(self) -> NDArray[np.bool_]:
        return np.diff(self.obligor, prepend=-1) != 0

    @property
    def is_last(self) -> NDArray[np.bool_]:
        return np.diff(self.obligor, append=-1) != 0

    def name(self, marked: NDArray[np.bool_]) -> str:
        """The rows of the `marked` records, for a message."""
        return name_rows(np.unique(self.row[marked]))

    def follows(self, marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whether the same obligor's record just before is `marked`."""
        return np.roll(marked, 1) & ~self.is_first

    def latest(self, marked: NDArray[np.bool_]) -> NDArray[np.intp]:
        """The obligor's latest `marked` record up to each one, or -1."""
        found = np.maximum.accumulate(np.where(marked, np.arange(len(self)), -1))
        return np.where(self.obligor[found] == self.obligor, found, -1)

    def followed_by(self, marked: NDArray[np.bool_], times: Ticks, state: int) -> "Records":
        """With a record of `state` after each one that is `marked`, at `times` before the next."""
        added = replace(self[marked], time=times, state=np.full(len(times), state, np.int8))
        after = np.flatnonzero(marked) + 1
        return Records(*(np.insert(a, after, b) for a, b in self._beside(added)))

    def merged(self, other: "Records") -> "Records":
        """With the `other` records sorted in. Of two at one time, the worse state stands."""
        both = Records(*map(np.concatenate, self._beside(other)))
        both = both[np.lexsort((both.state, both.time, both.obligor))]
        return both[both.is_last | (np.diff(both.time, append=0) != 0)]

    def _beside(self, other: "Records") -> list[tuple[NDArray[Any], NDArray[Any]]]:
        return [(getattr(self, part.name), getattr(other, part.name)) for part in fields(self)]

    def spells(self, start: int, stop: int, ratings: int) -> "Spells":
        """The stays in a rating, cut to the time (start, stop]."""
        is_last = self.is_last
        until = np.where(is_last, stop, np.roll(self.time, -1))
        target = np.where(is_last | (until > stop), self.state, np.roll(self.state, -1))
        target[target == DEFAULT], target[target == WITHDRAWN] = ratings, ratings + 1
        spells = Spells(
            np.maximum(self.time, start),
            np.minimum(until, stop),
            self.state,
            target,
            self._arrivals(),
            self.sector,
        )
        return spells[self.rated & (spells.start < spells.stop)]

    def _arrivals(self) -> NDArray[np.int8]:
        before = np.roll(self.state, 1)
        direction = np.where(self.follows(self.rated), np.sign(self.state - before), 0)
        return direction[self.latest((self.state != before) | self.is_first)]


@dataclass(frozen=True, eq=False)
class Spells(_Columns):
    """Stays in a rating over (start, stop], in the ticks of `migrato.data.clock`."""

    start: Ticks
    stop: Ticks
    origin: NDArray[np.int8]
    target: NDArray[np.int8]
    """The origin if no move was seen. Default, then withdrawn, follow the last rating."""
    arrival: NDArray[np.int8]
    """How the obligor came to the rating: 1 by a downgrade, -1 by an upgrade, otherwise 0."""
    sector: NDArray[np.int16]
