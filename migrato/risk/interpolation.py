"""Horizons that end inside a period: Duan's forward generators, eq. 8.

Matrices are square, with the ratings first and the absorbing states (default, exit) last.
"""

import numpy as np

from migrato import matrices
from migrato.arrays import Floats
from migrato.matrices.shapes import normalised

EXACT = 1e-8
"""A generator whose error is below this needed no repair."""


def forward_generator(
    before: Floats, after: Floats, typical: Floats, ratings: int
) -> tuple[Floats, Floats]:
    """F, per period, with `before` @ exp(F) = `after`; and the summed absolute error of that.

    The logarithm of before⁻¹ @ after is repaired where it is no generator. Far ahead, `before` is
    nearly singular and that quotient means little, so the generator of `typical`, the period's own
    expected matrix, is taken wherever it comes nearer.
    """
    shortfall = (after - before @ typical)[..., :ratings, :]
    inverse = np.linalg.pinv(before[..., :ratings, :ratings], rtol=1e-10)
    quotient = normalised(np.maximum(typical[..., :ratings, :] + inverse @ shortfall, 0))
    rates = matrices.generator(np.stack([quotient, typical[..., :ratings, :]])).matrix
    errors = abs(before @ matrices.exponential(rates) - after).sum(axis=(-2, -1))
    first = errors[0] <= errors[1] + EXACT
    return np.where(first[..., None, None], *rates), np.where(first, *errors)


def absorbed_shares(before: Floats, rates: Floats, fraction: Floats, ratings: int) -> Floats:
    """The share of a period's defaults and exits that fall in its first `fraction`.

    The result is [..., from, absorbing state]. Applied to the period's true defaults, it gives
    eq. 8 where the generator is exact, and otherwise a curve that still rises to the right end.
    """
    living = before[..., :ratings, :ratings]
    so_far, in_all = (
        living @ matrices.exponential(rates, time)[..., :ratings, ratings:]
        for time in (fraction, 1.0)
    )
    evenly = np.broadcast_to(np.asarray(fraction)[..., None, None], so_far.shape).copy()
    return np.clip(np.divide(so_far, in_all, out=evenly, where=in_all > 1e-14), 0, 1)


def between(
    before: Floats, after: Floats, typical: Floats, fractions: Floats, ratings: int
) -> tuple[Floats, float]:
    """Matrices [draw, fraction, from, to] inside one period, and the generators' mean error.

    Defaults and exits are timed by the mean matrices' generator, as in PD curves. What the repair
    leaves unexplained among the ratings is spread evenly over the period.
    """
    means = [matrix.mean(axis=0) for matrix in (before, after, typical)]
    mean_rates, _ = forward_generator(means[0], means[1], means[2], ratings)
    shares = absorbed_shares(means[0], mean_rates, fractions, ratings)
    gone = (
        before[:, None, :ratings, ratings:] + shares * (after - before)[:, None, :ratings, ratings:]
    )

    rates, errors = forward_generator(before, after, typical, ratings)
    unexplained = (after - before @ matrices.exponential(rates))[:, None]
    moved = before[:, None] @ matrices.exponential(rates[:, None], fractions)
    living = np.maximum(moved + fractions[:, None, None] * unexplained, 0)[..., :ratings, :ratings]
    living = np.nan_to_num(normalised(living)) * np.maximum(1 - gone.sum(-1, keepdims=True), 0)
    return matrices.square(np.concatenate([living, gone], axis=-1)), float(errors.mean())


def repair_note(error: float) -> tuple[str, ...]:
    """What to say of results that end inside a period."""
    note = "Inside a period, ratings move by that period's forward generator."
    if error > EXACT:
        note += (
            " The logarithm was no generator and was repaired (weighted adjustment), which misses "
            f"the period's matrix by up to {error:.2g} summed over its entries; whole periods "
            "are not affected."
        )
    return (note,)
