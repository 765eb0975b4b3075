"""Maximising a smooth function whose curvature differs by many orders between directions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from migrato.arrays import Floats

type Objective = Callable[[Floats], tuple[float, Floats]]
"""A log-likelihood and its gradient. Coordinates should be free of units, such as logs."""

SETTLED = 1e-3
"""A point within this many standard errors of the maximum counts as the maximum."""

_ROUNDS = 6
_STEP = 1e-5


@dataclass(frozen=True)
class Maximum:
    point: Floats
    value: float
    information: Floats
    """Minus the Hessian."""
    distance: float
    """Newton's estimate of the way left to go, in standard errors."""

    @property
    def problems(self) -> list[str]:
        if self.distance < 10 * SETTLED:
            return []
        return [
            "The search stopped short of a maximum, which may not exist: choose a simpler model, "
            "or the method nuts."
        ]


def information_at(
    objective: Objective, point: Floats, gradient: Floats | None = None, guess: Floats | None = None
) -> Floats:
    """Minus the Hessian, from differences of the gradient: one-sided ones if that is given.

    Steps along the axes of a `guess` at the answer keep stiff directions from blurring soft ones.
    """
    steps = _STEP * np.eye(len(point)) if guess is None else 1e-4 * whitening(guess, 4.0).T
    ahead = np.array([objective(point + step)[1] for step in steps])
    if gradient is None:
        gradient = (ahead + np.array([objective(point - step)[1] for step in steps])) / 2
    hessian = np.linalg.solve(steps, ahead - gradient)
    return -(hessian + hessian.T) / 2


def whitening(information: Floats, least: float) -> Floats:
    """Columns that are steps of one standard error, as if no curvature were below `least`."""
    values, vectors = np.linalg.eigh(np.nan_to_num(information))
    return vectors / np.sqrt(np.maximum(np.abs(values), least))


def ascend(objective: Objective, start: Floats, information: Floats) -> Maximum:
    """BFGS, in coordinates where `information` is the identity. Its curvature is only rough."""
    steps = whitening(information, least=4.0)

    def loss(position: Floats) -> tuple[float, Floats]:
        value, gradient = objective(start + steps @ position)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e100, np.zeros_like(position)
        return -value, -gradient @ steps

    options = {"gtol": SETTLED / 20, "maxiter": 300}
    with np.errstate(all="ignore"):
        found = optimize.minimize(loss, 0 * start, jac=True, method="BFGS", options=options)
    learnt = np.linalg.pinv(np.nan_to_num(steps @ found.hess_inv @ steps.T), hermitian=True)
    distance = float(np.linalg.norm(found.jac))
    return Maximum(start + steps @ found.x, -float(found.fun), learnt, distance)


def maximise(objective: Objective, start: Floats, information: Floats | None = None) -> Maximum:
    """Ascend, and measure the curvature anew, until Newton's step is negligible.

    `information` is a guess at minus the Hessian, where the caller has one.
    """
    with np.errstate(all="ignore"):
        if information is None:
            information = information_at(objective, start, objective(start)[1])
        point, best = start, -np.inf
        for _ in range(_ROUNDS):
            point = ascend(objective, point, information).point
            value, gradient = objective(point)
            information = information_at(objective, point, gradient, information)
            distance = float(np.linalg.norm(gradient @ whitening(information, least=1e-2)))
            if distance < SETTLED or not value > best + 1e-9:
                break
            best = value
    return Maximum(point, float(value), information, distance)
