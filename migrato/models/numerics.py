"""Small numerical tools that graphs and estimators share."""

from collections.abc import Callable

import numpy as np

from migrato.arrays import Floats

_STEP = 1e-5


def cosine_basis(length: int) -> Floats:
    """Orthonormal columns, of which the kth has frequency πk / length."""
    cosines = np.cos(np.pi * np.outer(np.arange(length) + 0.5, np.arange(length)) / length)
    return cosines / np.linalg.norm(cosines, axis=0)


def jacobian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """[coordinate, ...] by central differences, of a function of points [batch, coordinate]."""
    steps = _STEP * np.eye(len(point))
    ahead, behind = np.split(function(point + np.concatenate([steps, -steps])), 2)
    return (ahead - behind) / (2 * _STEP)
