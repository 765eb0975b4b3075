"""What a report is made of. Text is always plain: the page escapes all of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from migrato.data import Counts
from migrato.diagnostics.checks import Checks, predictive_checks
from migrato.inference.record import Fit


@dataclass(frozen=True)
class Study:
    """What a report is about."""

    fits: Mapping[str, Fit]
    """By name, with the one to lead with first."""
    interval: float = 0.9
    extras: Mapping[str, Any] = field(default_factory=dict)
    """Further inputs that some section wants, such as `comparison`, `portfolio` or `scenarios`."""

    @property
    def fit(self) -> Fit:
        return next(iter(self.fits.values()))

    @cached_property
    def checks(self) -> Checks:
        return predictive_checks(self.fit, interval=self.interval)

    @property
    def data(self) -> Counts:
        return self.fit.data


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Plot:
    figure: Figure
    caption: str


@dataclass(frozen=True)
class TableBlock:
    """The index is not shown. Notes in the frame's `attrs` follow the caption."""

    frame: pd.DataFrame
    caption: str
    percent: Sequence[str] = ()
    folded: bool = False
    """Long tables start closed."""


@dataclass(frozen=True)
class HeatMap:
    """A summary of fractions, whose first two columns label the rows and the columns."""

    summary: pd.DataFrame
    caption: str


type Block = str | Caution | Bullets | Code | Plot | TableBlock | HeatMap
