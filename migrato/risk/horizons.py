"""Lengths of time, and their place among a fit's periods."""

import math

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.data.lengths import LONGEST_YEARS
from migrato.errors import InputError

_MOST_POINTS = 12 * LONGEST_YEARS
_ROUNDING = 1e-7


def grid(horizon: float, step: float) -> Floats:
    """One step, two steps and so on, ending at exactly `horizon`."""
    count = math.ceil(horizon / step - _ROUNDING)
    if count > _MOST_POINTS:
        raise InputError(f"{count:,} steps are more than the limit of {_MOST_POINTS:,}")
    return np.append(step * np.arange(1, count), horizon)


def split(times: Floats | float) -> tuple[Integers, Floats]:
    """Whole periods, and the fraction of the next one. Rounding error leaves no fraction."""
    whole = np.floor(np.add(times, _ROUNDING)).astype(int)
    fraction = times - whole
    return whole, np.where(fraction < _ROUNDING, 0, fraction)


def covering(times: Floats | float) -> int:
    """The fewest whole periods that reach every one of these times."""
    whole, fraction = split(times)
    return int(np.max(whole + (fraction > 0)))


def periods_in_a_year(period_years: float) -> int:
    """The whole number of periods nearest to a year."""
    return max(round(1 / period_years), 1)


def as_labels(years: Floats) -> list[float]:
    return np.round(years, 10).tolist()


def length_note(periods: float, period_years: float) -> tuple[str, ...]:
    """A bare horizon counts periods here and years in forecasts, so say which it was."""
    if period_years == 1:
        return ()
    months, count = (f"{length:.4g}" for length in (12 * periods * period_years, periods))
    return (f"Over {months} month{'s' * (months != '1')} ({count} period{'s' * (count != '1')}).",)
