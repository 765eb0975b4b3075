"""Names for the array types used throughout."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.floating[Any]]
type Integers = NDArray[np.integer[Any]]
type Draws = Mapping[str, Floats]
"""Parameter values by name, each with a leading axis of draws."""
type Tensor = Any
"""A PyTensor variable. The name keeps PyTensor out of modules that only mention one."""
