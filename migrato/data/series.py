"""One economic series, at its own frequency, and its values in a period."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from migrato.data import periods
from migrato.data.periods import Period
from migrato.errors import InputError, listing

AGGREGATES = ("mean", "first", "last")
_MISSING_CODE = re.compile(r"(?!99$)-?(99+(\.9+)?|999+[78]|888+|777+)")
"""A plain 99 is left out: it is as likely a real spike in a count or an index."""


@dataclass(frozen=True, eq=False)
class Series:
    """One series as its file has it, without its empty cells."""

    name: str
    source: str
    values: pd.Series
    """In order, by date, or by number for numbered periods. A period is dated by its last day."""
    months: int | None
    """The step between values; None for daily, weekly, irregular and numbered series."""
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    labelled: bool = False
    """Each value is that of a whole period, and not of a date."""
    percent_signs: bool = False
    """The cells ended in `%`, so that the values are a hundredth of what was written."""
    numbered_months: int | None = None
    """The length of a numbered period, where the heading of the numbers tells it."""
    picked: bool = False
    """The user chose it: by name, or by putting it in a frame."""
    scale: float | None = None
    """What the user said that the numbers as written must be multiplied by."""
    captions: tuple[str, ...] = ()
    """What a scenario's file says around the values: its title, footnotes and labels."""
    plus_signs: bool = False
    """A scenario's cell began with `+`, as changes do."""
    outsized: float = 1.0
    """How many times as large as these its column's values get, over all scenarios of the file."""

    @property
    def dated(self) -> bool:
        return isinstance(self.values.index, pd.DatetimeIndex)

    def straddling(self, wanted: Sequence[Period]) -> list[str]:
        """A caution, if the series' own periods run across the ends of these."""
        if not (self.labelled and self.months):
            return []
        own = Period.ending(self.values.index[0].date(), self.months)
        for period in wanted:
            late = (period.position - own.position) % self.months
            if period.months and (late or Period.ending(period.end, 1).day != own.day):
                return [
                    f"The periods of {self.name} straddle the data's, such as {period}: each "
                    "value counts in the period in which it ends. A finer series would fit better."
                ]
        return []

    def missing_codes(self, first: Period, last: Period) -> list[str]:
        """A caution, if these periods have a value such as -999 that is far from all others."""
        written = self.values * (100 if self.percent_signs else 1)
        coded = written.map(lambda value: bool(_MISSING_CODE.fullmatch(f"{value:.12g}")))
        low, high = written[~coded].min(), written[~coded].max()
        apart = np.maximum(low - written, written - high)
        far = written[coded & (apart > high - low) & (apart > written.abs() / 2)]
        if self.dated:
            far = far.loc[pd.Timestamp(first.start) + pd.Timedelta(days=1) : pd.Timestamp(last.end)]
        else:
            far = far.loc[first.position : last.position]
        if far.empty:
            return []
        found = (f"{v:.12g} at {at.date() if self.dated else at}" for at, v in far.items())
        return [
            f"{self.source}: {self.name} is {listing(found, 3)}, and otherwise runs from {low:g} "
            f"to {high:g}. That looks like a code for a missing value, but is used as a number. "
            "If it is a code, empty the cell or write the true value."
        ]

    def inside(self, period: Period) -> pd.Series:
        """The values that fall in a period, however few."""
        if self.dated != (period.months is not None):
            kinds = ("dates", "numbers") if self.dated else ("numbers", "dates")
            raise InputError(
                f"{self.source}: its periods are {kinds[0]}, and the data's {kinds[1]}"
            )
        if period.months is None:
            return self.values.loc[period.position : period.position]
        if self.months is not None and period.months % self.months:
            raise InputError(
                f"{self.source}: {self.name} has one value every "
                f"{periods.describe_length(self.months)}, which does not divide a period of "
                f"{periods.describe_length(period.months)}"
            )
        ends = [pd.Timestamp(period.start), pd.Timestamp(period.end)]
        first, stop = self.values.index.searchsorted(ends, side="right")
        return self.values.iloc[first:stop]

    def within(self, period: Period) -> pd.Series:
        """The values that fall in a period; none unless they cover the whole of it."""
        inside = self.inside(period)
        if period.months is None:
            return inside
        if self.months is not None:
            return inside if len(inside) >= period.months // self.months else inside[:0]
        # Weekends and holidays are not holes, so allow a week beyond the usual step.
        usual = np.median(np.diff(self.values.index)) if len(self.values) > 1 else pd.Timedelta(0)
        longest = pd.DatetimeIndex([period.start, *inside.index, period.end]).diff().max()
        return inside if longest <= usual + pd.Timedelta(days=max(7, period.months)) else inside[:0]


LOGIT_MEAN = "mean, in logits,"
"""An aggregate for probabilities. As with the others, it reads well in "the … of its values"."""


def aggregated(values: pd.Series, aggregate: str) -> float:
    """The `mean`, `first` or `last` of a period's values; NaN if there are none."""
    if values.empty:
        return np.nan
    if aggregate == LOGIT_MEAN:
        if len(wrong := values[(values <= 0) | (values >= 1)]):
            return wrong.iloc[0]  # For the caller to refuse.
        return 1 / (1 + np.exp(np.log(1 / values - 1).mean()))
    return values.mean() if aggregate == "mean" else values.iloc[0 if aggregate == "first" else -1]
