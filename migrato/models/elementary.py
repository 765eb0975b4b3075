"""Elementary functions under one set of names, so that an equation takes tensors and arrays."""

from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

_SHARED = ("concatenate", "log", "maximum", "minimum")
_FOR_ARRAYS = SimpleNamespace(
    **{name: getattr(np, name) for name in _SHARED},
    log_softmax=special.log_softmax,
    logit=special.logit,
    sigmoid=special.expit,
    softplus=lambda value: np.logaddexp(0, value),
)


def is_tensor(value: Any) -> bool:
    return not isinstance(value, np.ndarray | Real)


def functions_for(*values: Any) -> SimpleNamespace:
    """PyTensor's if any of the values is a tensor, and otherwise NumPy's and SciPy's."""
    if not any(map(is_tensor, values)):
        return _FOR_ARRAYS
    import pytensor.tensor as pt

    names = vars(_FOR_ARRAYS)
    return SimpleNamespace(**{n: getattr(pt, n, None) or getattr(pt.special, n) for n in names})
