"""Draws without the digits that mean nothing, so that their file is small.

They are rounded when the fit is made, so a saved fit gives just what the one in memory does.
"""

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.data import Counts

_LARGE = 2**20
"""A posterior of fewer numbers is left as it is."""
_STEPS_AN_SD = 64
_SPARE_BITS = 29
"""Those by which a double is longer than a single."""


def _on_a_grid(values: Floats, coarsest: float) -> Floats:
    """To a multiple of a power of two, which leaves the low bits zero."""
    with np.errstate(divide="ignore"):
        step = 2 ** np.floor(np.log2(np.minimum(values.std(axis=(0, 1)) / _STEPS_AN_SD, coarsest)))
    return np.where(step > 0, np.round(values / np.where(step > 0, step, 1)) * step + 0.0, values)


def _in_single_precision(values: Floats) -> Floats:
    """Towards zero, so that a persistence never reaches one. What a model fixes stays exact."""
    bits = np.ascontiguousarray(values).view(np.uint64) >> _SPARE_BITS << _SPARE_BITS
    return np.where(np.ptp(values, axis=(0, 1)) > 0, bits.view(float), values)


def rounded(posterior: xr.Dataset, counts: Counts) -> xr.Dataset:
    """Latent paths go on a grid, and parameters with at most one dim keep seven digits.

    The grid is finer than a 64th of each posterior sd, and than a quarter of 1 / √obligors, which
    is as closely as a period's counts can fix a predictor. Matrices stay exact, as their rows may
    have to rise or to add up to one.
    """
    if sum(variable.size for variable in posterior.values()) < _LARGE:
        return posterior
    coarsest, found = 0.25 / np.sqrt(counts.cohorts.sum(axis=(1, 2)).max()), {}
    for name, variable in posterior.items():
        values = variable.to_numpy()
        if values.dtype != float or not values.size or not np.isfinite(values).all():
            continue
        if "period" in variable.dims and values.min() < 0 < values.max():
            found[name] = variable.copy(data=_on_a_grid(values, coarsest))
        elif variable.ndim <= 3:
            found[name] = variable.copy(data=_in_single_precision(values))
    return posterior.assign(found)
