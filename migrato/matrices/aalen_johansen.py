"""The product-limit estimate of a transition matrix, which lets rates vary within the horizon."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from migrato.arrays import Floats, Integers
from migrato.data.counts import MAX_CELLS
from migrato.data.records import Spells
from migrato.errors import InputError


class ProductLimit(NamedTuple):
    matrix: Floats
    variance: Floats
    unwatched: NDArray[np.bool_]
    """The states in which, at the time of some jump, nobody was at risk."""


def aalen_johansen(spells: Spells, states: int, start: int, window: int) -> ProductLimit:
    """Π (I + dA) over a window, with Greenwood's variance. All times are ticks.

    Windows are laid end to end from `start` and then stacked: the risk set at some time into the
    window holds the obligors at risk that far into any of them. Jumps at one time share a risk set.
    """
    jumps = spells[spells.target != spells.origin]
    times, at = np.unique((jumps.stop - start - 1) % window + 1, return_inverse=True)
    if len(times) * states**2 > MAX_CELLS:
        raise InputError(
            f"{len(times):,} different times of jumps among {states} states are too many for "
            "Aalen-Johansen; use the duration method"
        )
    cell = (at * states + jumps.origin) * states + jumps.target
    events = np.bincount(cell, minlength=len(times) * states**2).reshape(-1, states, states)
    at_risk = np.column_stack(
        [_at_risk(spells[spells.origin == s], times, start, window) for s in range(states)]
    )
    weight = 1 / np.maximum(at_risk, 1)
    steps = events * weight[..., None]
    steps += np.eye(states) * (1 - events.sum(axis=-1) * weight)[..., None]
    before = [np.eye(states)]
    for step in steps:
        before.append(before[-1] @ step)
    after, variance = np.eye(states), np.zeros((states, states))
    for time in reversed(range(len(times))):
        onward = steps[time] @ after
        variance += (before[time] ** 2 * weight[time]) @ (steps[time] @ after**2 - onward**2)
        after = onward
    return ProductLimit(np.clip(after, 0, 1), np.maximum(variance, 0), (at_risk == 0).any(axis=0))


def _at_risk(spells: Spells, times: Integers, start: int, window: int) -> Integers:
    """How many times the spells cover each time into a window."""
    first, entries = np.divmod(spells.start - start, window)
    last, exits = np.divmod(spells.stop - start, window)
    entered, left = np.sort(entries).searchsorted(times), np.sort(exits).searchsorted(times)
    return (last - first).sum() + entered - left
