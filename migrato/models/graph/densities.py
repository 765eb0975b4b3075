"""The standard normal's log density, as a tensor."""

import numpy as np

from migrato.arrays import Tensor

LOG_TWO_PI = np.log(2 * np.pi)


def log_normal_density(value: Tensor) -> Tensor:
    """For each entry."""
    return -(value**2 + LOG_TWO_PI) / 2
