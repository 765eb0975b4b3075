"""Bending simulated paths of a Gaussian autoregression through given values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from migrato.arrays import Floats
from migrato.models.dynamics import Dynamics

_NO_FREEDOM = 1e-11


class Condition(NamedTuple):
    """weights @ state = values in one period. Each combination has a long-run sd near one."""

    weights: Floats
    """[draw, condition, state]; a period may have no conditions."""
    values: Floats
    """[draw, condition]"""

    def missed_by(self, states: Floats) -> Floats:
        """[draw, path, condition]"""
        return self.values[:, None] - states @ self.weights.mT


def _inverse(covariance: Floats) -> Floats:
    """The inverse, in the directions where there is any freedom left."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors / np.where(values > _NO_FREEDOM, values, np.inf)[:, None]) @ vectors.mT


def corrections(
    dynamics: Dynamics, covariance: Floats, free: Sequence[Floats], conditions: Sequence[Condition]
) -> list[Floats]:
    """What to add to `free` paths, period by period, to make them exact conditional draws.

    This is Durbin and Koopman's simulation smoother without measurement noise. `covariance` is
    that of the first period's state, and each of `free` is [draw, path, state].
    """
    shift, filtered = np.zeros_like(free[0]), []
    for states, condition in zip(free, conditions, strict=True):
        weights = condition.weights
        precise = _inverse(weights @ covariance @ weights.mT) @ weights
        surprise, absorbed = condition.missed_by(states + shift) @ precise, weights.mT @ precise
        filtered.append((shift, covariance, surprise, absorbed))
        shift = (shift + surprise @ covariance) @ dynamics.transition.mT
        left = covariance - covariance @ absorbed @ covariance
        covariance = dynamics.transition @ left @ dynamics.transition.mT + dynamics.innovation

    pull, found = np.zeros_like(shift), list[Floats]()
    for shift, covariance, surprise, absorbed in reversed(filtered):
        pull = pull @ dynamics.transition
        pull = surprise + pull - pull @ covariance @ absorbed
        found.append(shift + pull @ covariance)
    return found[::-1]
