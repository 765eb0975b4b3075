"""What the data holds for each move in each period: jumps, and years at risk of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.models.families.intensity.moves import Moves

SEEN_AT_PERIOD_ENDS = (
    "Ratings change only at period ends, and each change is taken as one jump on that day. If they "
    "are snapshots, that hides the jumps between them and understates high intensities."
)

_EM_STEPS = 40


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
class Evidence:
    """Both arrays are [period, move], with sectors added together."""

    events: Floats
    years: Floats

    @classmethod
    def observed(cls, counts: Counts, moves: Moves) -> Self:
        """The sufficient statistics of eq. 13."""
        assert counts.exposure is not None
        events = moves.pick(counts.exposure.events.sum(axis=1)).astype(float)
        return cls(events, counts.exposure.years_at_risk.sum(axis=1)[:, moves.origin])

    @classmethod
    def imputed(cls, counts: Counts, moves: Moves) -> Self:
        """Roughly what cohort counts are worth as histories, by EM under a constant generator.

        It only guides the sampler. A long jump counts for less where two short ones could explain
        the same counts.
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
