"""Newton's method, damped, for a batch of smooth functions that each have one maximum."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from migrato.arrays import Floats

type Expansion = Sequence[Floats]
"""The value [batch], the gradient [batch, size], the curvature, and any other batched arrays."""


class Iterate(NamedTuple):
    point: Floats
    """[batch, size]: the best so far."""
    expansion: Expansion
    """At `point`."""
    step: Floats
    """The whole of Newton's next step."""
    damping: Floats
    """[batch]: the share of that step to try, which is below one after a step went downhill."""
    taken: int

    @property
    def decrement(self) -> Floats:
        """[batch]: the squared way left, in standard errors, and twice the value left to gain."""
        return np.vecdot(self.step, self.expansion[1])


def limited(step: Floats, longest: float, design: Floats | None = None) -> Floats:
    """Shorten each step [..., size] until no entry of it, or of `design` @ it, tops `longest`."""
    change = step if design is None else step @ design.mT
    return step / np.maximum(np.abs(change).max(axis=-1, keepdims=True, initial=0) / longest, 1)


def newton_step(gradient: Floats, curvature: Floats) -> Floats:
    """`curvature` is minus the Hessian [..., size, size], or any positive definite stand-in.

    A fit that improves several blocks in turn takes one `limited` step of this for each.
    """
    return np.linalg.solve(curvature, gradient[..., None])[..., 0]


def maximise(
    expand: Callable[[Floats], Expansion],
    start: Floats,
    *,
    converged: Callable[[Iterate], bool] = lambda found: all(found.decrement < 1e-12),
    solve: Callable[[Floats, Floats], Floats] = newton_step,
    most_steps: int = 60,
    longest: float = np.inf,
    slack: float = 0.0,
) -> Iterate:
    """Step from `start` [batch, size] until `converged`, which the caller may ask of the result.

    `solve` takes the place of `newton_step` where the curvature has a structure. A step that loses
    more than `slack` and rounding is not taken, and a shorter one is tried next.
    """
    point, expansion = np.array(start, float), [np.array(part) for part in expand(start)]
    value, damping = expansion[0], np.ones(len(point))
    for taken in range(most_steps + 1):
        found = Iterate(point, expansion, solve(expansion[1], expansion[2]), damping, taken)
        if taken == most_steps or converged(found):
            break
        tried = point + damping[:, None] * limited(found.step, longest)
        there = expand(tried)
        better = there[0] >= value - slack - 1e-13 * np.abs(value)
        for kept, new in zip((point, *expansion), (tried, *there), strict=True):
            kept[better] = new[better]
        damping = np.where(better, np.minimum(2 * damping, 1), damping / 4)
    return found
