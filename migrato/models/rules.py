"""What values of a parameter make sense, for parameters that a user gives."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from migrato.arrays import Floats
from migrato.models.priors import ROW_FAMILIES, Slot

_ROUNDING = 0.005
"""How far from one a published row may add up."""


class Rule(NamedTuple):
    demand: str
    """Completes "the parameter must …"."""
    holds: Callable[[Floats], bool | np.bool_]


def _is_covariance(values: Floats) -> bool:
    if values.ndim < 2 or values.shape[-1] != values.shape[-2] or not np.isfinite(values).all():
        return False
    slack = 1e-8 * np.abs(values).max(initial=0)
    symmetric = (np.abs(values - values.mT) <= slack).all()
    return bool(symmetric and (np.linalg.eigvalsh(values) >= -slack).all())


def _are_rows(values: Floats) -> bool:
    sums = np.atleast_1d(values).sum(axis=-1)
    return bool((values >= 0).all() and (np.abs(sums - 1) <= _ROUNDING).all())


def _rises(values: Floats) -> np.bool_:
    values = np.atleast_1d(values)
    return (values[..., 1:] >= values[..., :-1]).all()


DERIVED = Rule("follow from the others", lambda values: True)
"""For a value that a fit reports, and that a truth may hold though the model never reads it."""
ABOVE_ZERO = Rule("be positive", lambda values: (values > 0).all())
NOT_NEGATIVE = Rule("be zero or more", lambda values: (values >= 0).all())
RISING = Rule("rise from the best state to the worst", _rises)
FALLING = Rule("fall along each row, from the best state to the worst", lambda v: _rises(-v))
ROWS = Rule("be rows of probabilities that add up to 1", _are_rows)
COVARIANCE = Rule("be a symmetric, positive semi-definite matrix", _is_covariance)


def rule_of(slot: Slot) -> Rule | None:
    """What the range of a prior says of the parameter of the same name."""
    low, high = slot.bounds
    if slot.families == ROW_FAMILIES:
        return ROWS
    if slot.default.family == "InverseGamma":  # A precision, which unlike an sd cannot be zero.
        return ABOVE_ZERO
    if (low, high) == (-math.inf, math.inf):
        return None
    demand = f"be {low:g} or more" if high == math.inf else f"lie between {low:g} and {high:g}"
    return Rule(demand, lambda values: ((low <= values) & (values <= high)).all())
