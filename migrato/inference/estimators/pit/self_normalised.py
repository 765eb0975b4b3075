"""Shao's self-normalised errors for A and B.

Eq. 7 counts every period several times, so its curvature says little about the estimates' error.
How the estimates wander as the sample grows does, whatever the dependence between its terms.
"""

from functools import cache

import numpy as np
from scipy import integrate, optimize

from migrato.arrays import Floats
from migrato.inference.estimators.pit.modes import Search


@cache
def critical_value(interval: float) -> float:
    """The quantile of Z² / ∫ B², for a standard normal Z and a Brownian bridge B.

    The tail is one integral, by Craig's formula for Z and the Laplace transform of ∫ B².
    """

    def transform(angle: float, value: float) -> float:
        root = np.sqrt(value) / np.sin(angle)
        return np.sqrt(2 * root * np.exp(-root) / -np.expm1(-2 * root))

    def excess(value: float) -> float:
        return 2 / np.pi * integrate.quad(transform, 0, np.pi / 2, (value,))[0] - (1 - interval)

    return optimize.brentq(excess, 1e-9, 1e4)


def normaliser(estimates: Floats) -> Floats:
    """Shao's W / T, from the estimates [sample size, ...] on the first 1, 2, … T observations."""
    sizes = np.arange(1, len(estimates) + 1)
    return np.tensordot(sizes**2, (estimates - estimates[-1]) ** 2, 1) / len(estimates) ** 3


def standard_error(normalised: Floats) -> Floats:
    """∫ B² has mean 1 / 6, so its square is unbiased. It is noisy, hence the wide intervals."""
    return np.sqrt(6 * normalised)


def recursive_estimates(search: Search, fewest: int = 1) -> Floats:
    """A and B [sample size, 2, from, to] at the mode, on the first `fewest`, … T origins.

    `search` is at the mode on all of them.
    """
    position, estimates = search.position, []
    for size in range(search.origins, fewest - 1, -1):
        position = search.optimised(position, size)
        estimates.append(search.at(position, size)[1])
    return np.array(estimates[::-1])
