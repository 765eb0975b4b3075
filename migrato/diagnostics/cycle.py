"""The fitted credit cycle."""

import xarray as xr

from migrato.errors import InputError
from migrato.inference.derived import annotate
from migrato.inference.record import Fit


def credit_cycle(fit: Fit) -> xr.DataArray:
    """The latent factor by period, and by whatever else it varies. Higher is a better economy."""
    fit.require("cycle")
    if "factor" not in fit.posterior:
        raise InputError(f"this fit of {fit.name} has no latent credit cycle; p3 has one")
    factor = fit.posterior["factor"]
    gaps = xr.DataArray(~fit.data.cohorts.any(axis=(1, 2)), dims="period")
    flags = xr.where(gaps, "no data", "").broadcast_like(factor.isel(chain=0, draw=0))
    return annotate(factor, fit, flags=flags.to_numpy())
