"""Everything that a user can say about how a file is to be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any, Self

import pandas as pd
import polars as pl

from migrato.errors import InputError, listing
from migrato.files import PathLike

type Frame = pd.DataFrame | pd.Series | pl.DataFrame | pl.LazyFrame
type Source = PathLike | Frame

CHOICES = {
    "same_day": ("worst", "best", "last", "error"),
    "after_default": ("rejoin", "exclude", "cure"),
    "after_withdrawal": ("resume", "wait"),
    "anchor": ("calendar", "end"),
    "arrears_unit": ("days", "months"),
    "censor": ("end", "last-row"),
    "events_at": ("start", "end"),
    "combine": ("worst", "best", "median", "latest"),
}


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read`. Each is also a flag; docs/input.md describes them."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: str | int | None = None
    """The row that names the columns, or `none`."""
    ignore_columns: str | Sequence[str] = ()
    date_format: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The file's column for a role, such as `{"id": "country"}`; `none` for no column."""
    where: Mapping[str, str] = field(default_factory=dict)
    agency: str | None = None
    rating_type: str | Sequence[str] | None = None
    """A value for each column that tells types apart, such as the term and the currency."""

    scale: Sequence[str] = ()
    """The ratings from best to worst, or the name of a known scale."""
    default: Sequence[str] = ()
    """The codes that mean default, or `none`."""
    withdrawn: Sequence[str] = ()
    notches: bool = False
    map: Mapping[str, str] = field(default_factory=dict)
    drop: Sequence[str] = ()
    drop_unknown: bool = False
    """Leave out the rows of every code that is not on the scale."""
    arrears_unit: str | None = None
    merge: Mapping[str, Sequence[str]] = field(default_factory=dict)

    end: str | date | None = None
    anchor: str = "calendar"
    snapshots: bool = False
    skip_incomplete: bool = False
    same_day: str = "worst"
    after_default: str = "rejoin"
    after_withdrawal: str = "resume"
    stale_after: str | float | None = None
    """How long a rating stands with no new row, such as `2Y`; or `never`."""
    censor: str = "end"
    """With `last-row`, each obligor is watched only until its own last row."""
    default_within: str | float | None = None
    """The default flag marks a default in the time to come, such as `1Y`."""
    events_at: str | None = None
    """Whether a spell's action or default flag holds from its start, or says how it ended."""
    combine: str | None = None
    """How the ratings of an obligor's instruments give its own; by default, the worst."""

    @property
    def in_arrears(self) -> bool:
        return [name.lower() for name in self.scale] == ["delinquency"]

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Check the keywords. A list may be given as one text with commas."""
        known = [option.name for option in fields(cls)]
        if unknown := [name for name in keywords if name not in known]:
            raise InputError(f"unknown option {listing(unknown)}; there are {', '.join(known)}")
        given = {name: value for name, value in keywords.items() if value is not None}
        for name, choices in CHOICES.items():
            if given.get(name, choices[0]) not in choices:
                raise InputError(f"{name} is one of {listing(choices)}, not '{given[name]}'")
        for name in given.keys() & {"scale", "default", "withdrawn", "drop"}:
            given[name] = as_list(given[name])
        for name in given.keys() & {"columns", "where", "map"}:
            given[name] = {str(key): str(value) for key, value in given[name].items()}
        given["merge"] = {str(new): as_list(old) for new, old in given.get("merge", {}).items()}
        return cls(**given)

    def changed(self, *names: str) -> list[str]:
        """The flags, among these options, that differ from their defaults."""
        plain = ReadOptions()
        differing = [name for name in names if getattr(self, name) != getattr(plain, name)]
        return [f"--{name.replace('_', '-')}" for name in differing]


def as_list(items: Any) -> tuple[str, ...]:
    if isinstance(items, str | int):
        items = str(items).split(",")
    return tuple(text for item in items if (text := str(item).strip()))
