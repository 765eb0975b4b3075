"""Lengths of time, as users write them."""

import math
import re

from migrato.errors import InputError

type Length = float | str
"""A number, or a text with its unit: `3M`, `1Q`, `1H`, `2.5Y`."""

LONGEST_YEARS = 100

_UNITS = {"Y": 1, "H": 1 / 2, "Q": 1 / 4, "M": 1 / 12}


def in_years(length: Length, what: str = "the horizon", unit: float = 1.0) -> float:
    """A length in years. A bare number counts in `unit`, which is itself in years."""
    found = re.fullmatch(r"(.+?) ?([YHQM]?)", str(length).strip().upper())
    try:
        years = float(found[1]) * _UNITS.get(found[2], unit) if found else math.nan
    except ValueError:
        years = math.nan
    if math.isnan(years):
        raise InputError(f"{what} is a number, or a length such as 3M or 2Y, and not '{length}'")
    if not 1 / 400 < years <= LONGEST_YEARS:
        raise InputError(f"{what} must be from a day to {LONGEST_YEARS} years, and is {length}")
    return years


def whole_periods(length: Length, period_years: float, what: str = "the horizon") -> int:
    """A length in periods, which a bare number counts."""
    periods = in_years(length, what, period_years) / period_years
    if abs(periods - round(periods)) > 1e-6:
        raise InputError(
            f"{what} must be a whole number of periods of {12 * period_years:g} months, "
            f"and is {length}"
        )
    return round(periods)
