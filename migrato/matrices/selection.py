"""The part of the data that a classical estimate or test looks at."""

from dataclasses import dataclass, replace

import numpy as np

from migrato.data import Counts, Histories
from migrato.data.clock import Ticks
from migrato.data.periods import between
from migrato.data.records import Spells
from migrato.errors import InputError, listing


@dataclass(frozen=True)
class Selection:
    data: Counts | Histories
    period: str | None = None
    first: str | int | None = None
    last: str | int | None = None
    sector: str | None = None

    def _sector_position(self) -> int:
        if self.sector not in self.data.sectors:
            known = (
                f"there are {listing(self.data.sectors)}" if self.data.sectors else "it has none"
            )
            raise InputError(f"{self.data.source}: there is no sector '{self.sector}'; {known}")
        return self.data.sectors.index(self.sector)

    def counts(self) -> Counts:
        """The chosen periods, with the chosen sector or all of them added together."""
        counts = self.data.to_counts(self.period).select(self.first, self.last)
        if self.sector is None:
            return counts.pooled()
        kept = [self._sector_position()]
        withdrawn = None if counts.withdrawn is None else counts.withdrawn[:, kept]
        return replace(
            counts, moves=counts.moves[:, kept], withdrawn=withdrawn, exposure=None, sectors=()
        )

    def histories(self, purpose: str, instead: str = "") -> Histories:
        if not isinstance(self.data, Histories):
            raise InputError(
                f"{self.data.source}: holds counts, and {purpose} needs rating histories "
                f"(id,date,rating){instead}"
            )
        return self.data

    def edges(self, histories: Histories) -> Ticks:
        """The ends of the chosen periods; if none is chosen, of all observation too."""
        run = histories.whole_periods(self.period)
        if self.first is None and self.last is None:
            return np.unique(
                [histories.start, *(histories.edges(run) if run else ()), histories.end]
            )
        labels = [str(period) for period in run]
        return histories.edges(run[between(labels, self.first, self.last, histories.source)])

    def spells(self, histories: Histories, edges: Ticks) -> Spells:
        spells = histories.spells(edges[0], edges[-1])
        return spells if self.sector is None else spells[spells.sector == self._sector_position()]
