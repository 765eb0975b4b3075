"""What a transition matrix implies: mobility, the long-run mix of ratings, and thresholds.

Every function takes any leading axes. Default's row may be left out.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from migrato.arrays import Floats
from migrato.errors import InputError, listing
from migrato.matrices.shapes import as_probabilities, normalised, reachable, square

type _Curve = Callable[[Floats], Floats]

_SYMMETRIC_LINKS: dict[str, tuple[_Curve, _Curve]] = {
    "probit": (special.ndtr, special.ndtri),
    "logit": (special.expit, special.logit),
}


def mobility(matrix: ArrayLike) -> Floats:
    """Jafry and Schuermann's index: the mean singular value of P − I, with default's row."""
    matrix = square(matrix)
    return np.linalg.svd(matrix - np.eye(matrix.shape[-1]), compute_uv=False).mean(axis=-1)


def with_reentry(matrix: ArrayLike, entry: ArrayLike) -> Floats:
    """Replace default's row by the shares in which new obligors enter, best rating first.

    States beyond the end of `entry` get none.
    """
    matrix, shares = square(matrix), np.atleast_1d(np.asarray(entry, float))
    spare = matrix.shape[-1] - shares.shape[-1]
    if spare < 0 or not (shares >= 0).all() or not np.allclose(shares.sum(axis=-1), 1, atol=0.005):
        raise InputError(f"re-entry needs up to {matrix.shape[-1]} shares that add up to 1")
    batch = np.broadcast_shapes(matrix.shape[:-2], shares.shape[:-1])
    matrix = np.broadcast_to(matrix, (*batch, *matrix.shape[-2:])).copy()
    matrix[..., -1, :] = np.pad(normalised(shares), [(0, 0)] * (shares.ndim - 1) + [(0, spare)])
    return matrix


def stationary(matrix: ArrayLike, entry: ArrayLike | None = None) -> Floats:
    """The long-run share of each state, default included, when defaulters are replaced.

    A defaulter spends one period in default, then re-enters by the shares `entry`. Without them
    the matrix is taken as it is, so an absorbing default gets everything.
    """
    matrix = normalised(square(matrix) if entry is None else with_reentry(matrix, entry))
    if not reachable(matrix).all(axis=-2).any(axis=-1).all():
        raise InputError(
            "there is no single stationary distribution: no state can be reached from all others"
        )
    size = matrix.shape[-1]
    balance = np.swapaxes(np.eye(size) - matrix + 1, -1, -2)
    return normalised(np.maximum(np.linalg.solve(balance, np.ones(size)), 0))


def _link(name: str) -> tuple[_Curve, _Curve]:
    if name not in _SYMMETRIC_LINKS:
        raise InputError(f"the link is one of {listing(_SYMMETRIC_LINKS)}, not '{name}'")
    return _SYMMETRIC_LINKS[name]


def to_thresholds(rows: ArrayLike, link: str = "probit") -> Floats:
    """The falling cuts of CreditMetrics: below cut j, an obligor ends worse than state j.

    A row has one cut fewer than states. A cut with no probability beyond it is infinite.
    """
    _, quantile = _link(link)
    rows = normalised(as_probabilities(rows))
    better = np.cumsum(rows[..., :-1], axis=-1)
    worse = np.cumsum(rows[..., :0:-1], axis=-1)[..., ::-1]
    nearer = quantile(np.minimum(better, worse))
    return np.minimum.accumulate(np.where(worse < better, nearer, -nearer), axis=-1)


def from_thresholds(cuts: ArrayLike, link: str = "probit") -> Floats:
    """The inverse of `to_thresholds`, exact in both tails."""
    cdf, _ = _link(link)
    cuts = np.asarray(cuts, float)
    edge = np.full((*cuts.shape[:-1], 1), np.inf)
    upper, lower = np.concatenate([edge, cuts], -1), np.concatenate([cuts, -edge], -1)
    if not (upper >= lower).all():
        raise InputError("thresholds fall from the best state to the worst, and none is missing")
    return np.where(lower > 0, cdf(-lower) - cdf(-upper), cdf(upper) - cdf(lower))
