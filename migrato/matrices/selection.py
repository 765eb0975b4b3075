"""The part of the data that a classical estimate or test looks at."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from migrato.data import Counts, Histories
from migrato.data.clock import Ticks
from migrato.data.counts import sector_positions
from migrato.data.periods import between
from migrato.data.records import Spells
from migrato.errors import InputError


@dataclass(frozen=True)
class Selection:
    data: Counts | Histories
    period: str | None = None
    first: str | int | None = None
    last: str | int | None = None
    sector: str | None = None
    sectors: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.sector is not None and self.sectors is not None:
            raise InputError("give one sector or a list of sectors, not both")

    @property
    def wanted_sectors(self) -> str | Sequence[str] | None:
        return self.sectors if self.sector is None else [self.sector]

    def counts(self) -> Counts:
        """The chosen periods, with the chosen sectors added together."""
        counts = self.data.to_counts(self.period)
        return counts.select(self.first, self.last, sectors=self.wanted_sectors).pooled()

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
        if self.wanted_sectors is None:
            return spells
        kept = sector_positions(histories.sectors, self.wanted_sectors, histories.source)
        return spells[np.isin(spells.sector, kept)]
