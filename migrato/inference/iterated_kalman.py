"""The iterated Kalman filter, for counts that are nearly linear and Gaussian about their fit."""

from typing import Protocol, Self

import numpy as np

from migrato.arrays import Floats
from migrato.inference.kalman import Filtered, Smoothed, kalman_smoother
from migrato.inference.optimise import SETTLED, Maximum, information_at, whitening
from migrato.models.newton import limited

_MOST_PASSES, _LONGEST_STEP = 150, 0.3
_LENGTHS = 0.5 ** np.arange(8)


class Linearised(Protocol):
    def filter(self, points: Floats) -> Filtered: ...

    def log_likelihood(self, point: Floats) -> tuple[float, Floats]:
        """The filter's, and its gradient."""

    def about(self, point: Floats, path: Smoothed) -> Self:
        """Expanded about the counts that are expected at these parameters and states."""


def fixed_point[Model: Linearised](
    linear: Model, point: Floats, path: Smoothed
) -> tuple[Model, Maximum]:
    """Expand, and take one quasi-Newton step, until the point maximises its own expansion."""
    linear = linear.about(point, path)
    information = information_at(linear.log_likelihood, point, linear.log_likelihood(point)[1])
    information = np.linalg.inv((axes := whitening(information, 1.0)) @ axes.T)
    for done in range(_MOST_PASSES):
        value, gradient = linear.log_likelihood(point)
        step = np.linalg.solve(information, gradient)
        if (distance := float(np.sqrt(abs(gradient @ step)))) < 5 * SETTLED and done:
            break
        for length in _LENGTHS:
            moved = length * limited(step, _LONGEST_STEP)
            reached, slope = linear.log_likelihood(point + moved)
            if reached > value:
                break
        # The update of BFGS, from two gradients of one expansion.
        if (change := gradient - slope) @ moved > 0:
            pull = information @ moved
            information += np.outer(change, change) / (change @ moved)
            information -= np.outer(pull, pull) / (pull @ moved)
        point = point + moved
        linear = linear.about(point, kalman_smoother(linear.filter(point)))
    value, gradient = linear.log_likelihood(point)
    information = information_at(linear.log_likelihood, point, gradient, information)
    return linear, Maximum(point, value, information, distance)
