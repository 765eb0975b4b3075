"""Duan's one-period matrix, from the latent rates. Each function takes tensors and arrays alike."""

from typing import Any

import numpy as np

from migrato.models.elementary import functions_for, is_tensor

_ROOM_SOFTNESS = 0.01
"""Where corners are rounded, the width of the one at which defaults and exits take everybody."""
_TINY = 1e-300


def _positive_part(value: Any, width: Any) -> Any:
    """max(0, value), with its corner rounded over `width` unless that is zero."""
    xp = functions_for(value)
    if is_tensor(width) or np.any(width):
        return width * xp.softplus(value / width)
    return xp.maximum(value, 0)


def censored(latent: Any, corner: Any) -> Any:
    """Eqs. 2 and 3: a latent rate cut to [0, 1], and rounded at zero over the width `corner`."""
    return functions_for(latent).minimum(_positive_part(latent, corner), 1)


def fates(default: Any, exit_: Any, rounded: bool = False) -> tuple[Any, Any, Any]:
    """The chances of staying rated, of default and of another exit: eq. 5's last columns."""
    staying = _positive_part(1 - default - exit_, _ROOM_SOFTNESS * rounded)
    total = staying + default + exit_
    return staying / total, default / total, exit_ / total


@np.errstate(divide="ignore")
def log_rows(weight: Any, sensitivity: Any, relative_default: Any, *chances: Any) -> Any:
    """Duan's eqs. 5 and 6, as logs [..., from, to]: Q = diag(N) (A · exp(diag(D / D̄) B)).

    `chances` are the `fates`. N scales each row of Q to the first, and the others are the columns
    that follow it.
    """
    xp = functions_for(weight)
    staying, *leaving = (xp.log(chance[..., None] + _TINY) for chance in chances)
    shares = xp.log_softmax(xp.log(weight) + relative_default[..., None] * sensitivity, axis=-1)
    return xp.concatenate([staying + shares, *leaving], axis=-1)
