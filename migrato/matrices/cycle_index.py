"""Belkin, Suchower and Forest's one-factor index of the credit cycle."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from migrato.arrays import Floats
from migrato.errors import InputError
from migrato.matrices.measures import from_thresholds, to_thresholds
from migrato.matrices.shapes import normalised

_CORRELATIONS = (1e-6, 0.95)
_WIDEST_SHIFT = 4.0


class ZIndex(NamedTuple):
    z: Floats
    """By period; higher is better. NaN for a period with no obligors."""
    correlation: float
    """The asset correlation ρ."""
    thresholds: Floats
    """Of the pooled matrix, by rating. NaN for a rating with no obligors."""
    identified: bool
    """False if ρ or some period's Z ran to the edge of the search."""


def shifted_matrix(thresholds: ArrayLike, z: ArrayLike, correlation: float) -> Floats:
    """The rows given the index: each cut x becomes (x − √ρ Z) / √(1 − ρ). Z's axes lead."""
    if not 0 <= correlation < 1:
        raise InputError(f"an asset correlation is at least 0 and below 1, not {correlation}")
    shift = np.sqrt(correlation) * np.asarray(z, float)[..., None, None]
    return from_thresholds((np.asarray(thresholds, float) - shift) / np.sqrt(1 - correlation))


def z_index(counts: ArrayLike, correlation: float | None = None) -> ZIndex:
    """Fit Z to counts by period, rating and destination, by weighted least squares.

    Each period's Z minimises Σ n (observed − fitted)² / (fitted (1 − fitted)). Unless it is given,
    ρ is the value at which the Zs have a sample variance of one.
    """
    from scipy import optimize

    counts = np.asarray(counts, float)
    if counts.ndim != 3 or not (np.isfinite(counts) & (counts >= 0)).all():
        raise InputError("the Z index needs counts by period, rating and destination")
    seen, rated = counts.any(axis=(1, 2)), counts.any(axis=(0, 2))
    if seen.sum() < (3 if correlation is None else 1):
        raise InputError(f"the Z index needs 3 periods to find ρ, and there are {seen.sum()}")
    if correlation is not None and not 0 < correlation < 1:
        raise InputError(f"an asset correlation is between 0 and 1, not {correlation}")
    table = counts[seen][:, rated]
    cuts = to_thresholds(normalised(table.sum(axis=0)))
    if not np.isfinite(cuts).any():
        raise InputError("the Z index needs some rating whose obligors end in different states")

    def excess_variance(correlation: float) -> float:
        return float(np.var(_best_shifts(table, cuts, correlation), ddof=1) - correlation)

    identified = True
    if correlation is None:
        least, most = _CORRELATIONS
        ladder = (least, 0.01, 0.05, 0.2, 0.5, most)
        rung = next((at for at, value in enumerate(ladder) if excess_variance(value) < 0), None)
        identified = bool(rung)
        correlation = least if rung == 0 else most
        if rung:
            correlation = optimize.brentq(excess_variance, *ladder[rung - 1 : rung + 1], xtol=1e-9)
    shifts = _best_shifts(table, cuts, correlation)
    z, thresholds = np.full(len(counts), np.nan), np.full((len(rated), cuts.shape[1]), np.nan)
    z[seen], thresholds[rated] = shifts / np.sqrt(correlation), cuts
    return ZIndex(z, correlation, thresholds, identified and max(abs(shifts)) < _WIDEST_SHIFT)


def _best_shifts(table: Floats, cuts: Floats, correlation: float) -> Floats:
    """√ρ Z for every period at once, on a grid that closes in on each minimum."""
    cohorts, observed = table.sum(axis=-1, keepdims=True), np.nan_to_num(normalised(table))

    def misfit(shifts: Floats) -> Floats:
        fitted = shifted_matrix(cuts, shifts / np.sqrt(correlation), correlation)
        spread = np.maximum(fitted * (1 - fitted), 1e-200)
        errors = np.where(abs(observed - fitted) > 1e-12, observed - fitted, 0)
        return (cohorts * errors**2 / spread).sum(axis=(1, 2))

    step = _WIDEST_SHIFT / 16
    grid = np.repeat(step * np.array(sorted(range(-16, 17), key=abs))[:, None], len(table), axis=1)
    while step > 1e-8:
        best = grid[np.argmin([misfit(shifts) for shifts in grid], axis=0), np.arange(len(table))]
        step /= 2
        grid = best + step * np.array([[0], [-1], [1]])
    return best
