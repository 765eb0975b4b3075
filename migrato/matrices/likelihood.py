"""The generator that makes cohort counts most likely."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from migrato.arrays import Floats
from migrato.errors import InputError
from migrato.matrices.generators import generator
from migrato.matrices.shapes import normalised, with_zero_sums

_SMALLEST = 1e-300
_NO_JUMPS = 1e-8
# Past this many jumps a period, so few obligors stay that counts say nothing of the rate.
_UNSEEN_RATE = 10


class GeneratorFit(NamedTuple):
    generator: Floats
    """Yearly intensities. A state that nobody starts in has a row of zeros."""
    log_likelihood: float
    """Without the multinomial constant."""
    converged: bool
    """A maximum was reached at rates that the counts can identify."""


def fit_generator(counts: ArrayLike, years: float = 1.0) -> GeneratorFit:
    """Maximise Σ N log exp(Q · years) over generators Q, for one table of counts N."""
    from scipy import optimize

    counts = np.asarray(counts, float)
    if counts.ndim != 2 or len(counts) > counts.shape[1] or not counts.any():
        raise InputError(
            "counts are a table with a row for each rating and a column for each state"
        )
    if not (np.isfinite(counts) & (counts >= 0)).all() or not 0 < years < np.inf:
        raise InputError("counts are zero or more, and cover a positive number of years")
    size = counts.shape[1]
    counts = np.pad(counts, ((0, size - len(counts)), (0, 0)))
    totals = counts.sum(axis=1, keepdims=True)
    free = (totals > 0) & ~np.eye(size, dtype=bool)
    cohort = np.broadcast_to(totals, free.shape)[free]
    observed = normalised(counts + np.eye(size) * (totals == 0))
    ceiling = special.xlogy(counts, observed).sum()

    # The unknowns are roots of expected numbers of jumps, which all have about the same error.
    def rates_of(roots: Floats) -> Floats:
        rates = np.zeros((size, size))
        rates[free] = roots**2 / cohort
        return with_zero_sums(rates)

    def shortfall(roots: Floats) -> tuple[float, Floats]:
        rates = rates_of(roots)
        matrix = np.maximum(linalg.expm(rates), _SMALLEST)
        slope = linalg.expm_frechet(rates.T, counts / matrix, compute_expm=False)
        slope = (slope - np.diag(slope)[:, None])[free]
        return ceiling - special.xlogy(counts, matrix).sum(), -2 * roots / cohort * slope

    start, _, _ = generator(0.95 * observed + 0.05 * np.eye(size))
    found = optimize.minimize(
        shortfall,
        np.sqrt(np.minimum(start[free], 1) * cohort + 0.1),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": 5000, "ftol": 1e-14, "gtol": 1e-7, "maxcor": 30},
    )
    rates = rates_of(np.where(found.x**2 > _NO_JUMPS, found.x, 0))
    settled = abs(found.jac).max() < 0.01 and -rates.min() < _UNSEEN_RATE
    return GeneratorFit(rates / years, float(ceiling - found.fun), bool(settled))
