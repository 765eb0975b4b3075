"""What each series of a scenario does to the cycle, and whether one undoes another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.data.readers.units import has_word
from migrato.errors import flag, listing
from migrato.risk.scenarios.history import History

_HIGHER_IS_WORSE = (
    r"unemp\w*|unrate|jobless\w*|arbeitslos\w*|vix|volatility|spreads?|insolvenc\w+|bankruptc\w+"
)
_HIGHER_IS_BETTER = (
    "r?gdp|gnp|bip|output|income|production|employment|cfnai|pmi|confidence|hpi|house_prices?|"
    "real_estate|property_prices?|stock_market|equity|equities"
)
_RATIOS = "debt|credit|deficit|deflator|ratio|to"
_CLEAR_CORRELATION = 0.3
_STRESS, _MATERIAL = 0.5, 0.1
"""In sds of the cycle, or of a series."""


@dataclass(frozen=True, kw_only=True)
class Effects:
    """A scenario's expected course, in sds of the cycle by period."""

    periods: Sequence[str]
    parts: Mapping[str, Floats]
    """What each covariate, given or drawn, and each factor or shift that is given adds."""
    departures: Mapping[str, Floats]
    """Each covariate's distance from its mean, in its own sds."""
    given: Sequence[str]

    def offsetting(self, counts: Counts, signs_only: bool = False) -> list[str]:
        """Cautions: adverse series that lower PDs, or else series that undo the others' stress."""
        perverse = {}
        for name, departure in self.departures.items():
            adverse = _usual_sign(counts, name) * departure < -_STRESS
            if (relief := np.where(adverse, self.parts[name], 0)).max() > _MATERIAL:
                perverse[name] = relief
        return self._wrong_signs(perverse) + ([] if signs_only else self._undoing(perverse))

    def _wrong_signs(self, perverse: Mapping[str, Floats]) -> list[str]:
        if not perverse:
            return []
        relief = np.sum(list(perverse.values()), axis=0)
        at = int(relief.argmax())
        moves = [
            f"{'high' if self.departures[name][part.argmax()] > 0 else 'low'} {name}"
            + " (which follows from the series given)" * (name not in self.given)
            for name, part in perverse.items()
        ]
        stressing = [name for name in self.given if self.parts[name][at] < -_MATERIAL]
        return [
            f"{listing(moves, 20)} would usually be adverse, but PDs fall instead, because the "
            f"fitted effect has the unexpected sign. That improves the cycle by {relief[at]:.2g} "
            f"sds in {self.periods[at]}"
            + f", and undoes stress from {listing(stressing, 3)}"
            * bool(stressing)
            + ". The scenario may look milder than it is: refit without such a series, or with "
            "its change or another lag"
        ]

    def _undoing(self, told: Mapping[str, Floats]) -> list[str]:
        """Judged where the stress is greatest: in a recovery, series rightly pull both ways."""
        names = [name for name in self.given if name not in told]
        if len(names) < 2:
            return []
        parts = np.array([self.parts[name] for name in names])
        at = int(np.minimum(parts, 0).sum(axis=0).argmin())
        worst = dict(zip(names, parts[:, at], strict=True))
        stress, relief = -np.minimum(parts[:, at], 0).sum(), np.maximum(parts[:, at], 0).sum()
        if parts[:, at].min() > -_STRESS or relief < stress / 3:
            return []
        return [
            f"in {self.periods[at]}, {listing(n for n in names if worst[n] > 0)} undoes stress "
            f"from {listing(n for n in names if worst[n] < 0)}: it improves the cycle by "
            f"{relief:.2g} sds, against a fall of {stress:.2g}"
        ]


def _usual_sign(counts: Counts, name: str) -> int:
    """1 where higher is better, −1 where worse, 0 where neither the name nor the data tells."""
    if has_word(name, _HIGHER_IS_WORSE):
        return -1
    if has_word(name, _HIGHER_IS_BETTER) and not has_word(name, _RATIOS):
        return 1
    obligors = counts.cohorts.sum(axis=(1, 2))
    seen = obligors > 0
    rate = counts.moves[..., -1].sum(axis=(1, 2))[seen] / obligors[seen]
    values = History.of(counts, name).values.to_numpy()[seen]
    if not (np.ptp(rate) and np.ptp(values)):
        return 0
    correlation = np.corrcoef(rate, values)[0, 1]
    return -int(np.sign(correlation)) * (abs(correlation) > _CLEAR_CORRELATION)


def cycle_beside_its_parts(
    column: str, cycle: Floats, without: Floats, others: Sequence[str], periods: Sequence[str]
) -> str:
    """The caution for a `cycle` given in the same periods as series that are parts of it.

    `cycle` is NaN in the other periods, and `without` is what those series alone make of it.
    """
    at = int(np.nanargmax(cycle - without))
    names, when = listing(others), periods[at]
    effect = f"the stress of {names} is not added to it"
    if without[at] < min(cycle[at], 0) - _MATERIAL:
        effect = f"its {cycle[at]:g} in {when} undoes stress from {names}"
    return (
        f"cycle is the whole cycle, of which {names} is a part, so {effect} (without cycle, {when} "
        f"would be at {without[at]:.2g}). To add it on top, call the column cycle_shift"
        + f", or give {flag('--scenario-column', f'cycle_shift={column}')}"
        * bool(column)
    )
