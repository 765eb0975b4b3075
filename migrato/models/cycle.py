"""The credit cycle as one number, for any model.

The *economy* is the model's latent state followed by its covariates' distances from their means.
The *cycle* is the linear combination of these along which the default rate of the data's obligors
moves, scaled to be standard normal in the long run, with higher meaning better. With one factor
and no covariates it is that factor over its long-run sd. A drift is no part of it.
"""

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import InputError
from migrato.models.covariates import Scaling, covariate_dynamics
from migrato.models.dynamics import Dynamics
from migrato.models.forecast_origin import hermite_grid
from migrato.models.process import Process

DEFINITION = (
    "The cycle is the combination of the model's factors, shocks and covariates that moves the "
    "default rate of the data's obligors, in long-run standard deviations; higher is better."
)

_NODES = 8


def economy(process: Process, counts: Counts) -> Dynamics:
    """The joint dynamics of the latent state and the centred covariates."""
    series = covariate_dynamics(counts)
    shape = (process.draws, series.size, series.size)
    return process.dynamics.beside(
        Dynamics(
            np.broadcast_to(series.transition, shape), np.broadcast_to(series.innovation, shape)
        )
    )


def obligor_shares(process: Process, counts: Counts) -> Floats:
    """[sector, from]: where the data's obligors were, over the whole sample."""
    obligors = counts.cohorts.sum(axis=0)
    if process.loadings.shape[1] == 1:
        obligors = obligors.sum(axis=0, keepdims=True)
    return obligors / obligors.sum()


def default_column(counts: Counts) -> int:
    """Where default lies among the outcomes of one period."""
    return len(counts.destinations) - 1


def _slopes(process: Process, counts: Counts) -> Floats:
    """[draw, economy]: the regression of the default rate on each driver and covariate in turn."""
    nodes, weights = hermite_grid(1, _NODES)
    nodes, scaling, shares = nodes[:, 0], Scaling.of(counts), obligor_shares(process, counts)
    loadings = process.loadings
    spread = process.with_drift_variance(0).dynamics.stationary.covariance[:, None, None]
    driver_sd = np.sqrt(np.maximum(((loadings @ spread) * loadings).sum(axis=-1), 0))
    calm = np.zeros((process.draws, _NODES, *driver_sd.shape[1:]))

    def slope(drivers: Floats, covariates: Floats) -> Floats:
        """[draw, sector, from]: each row's part in the change for one sd."""
        defaults = process.probabilities(drivers, covariates)[..., default_column(counts)]
        centred = defaults - defaults[:, :1]  # Makes the slope exactly 0 where nothing moves.
        return np.einsum("p,dpsf->dsf", weights * nodes, centred) * shares

    latent = np.zeros((process.draws, process.dynamics.size))
    for driver in range(driver_sd.shape[-1]):
        sd, moved = driver_sd[..., driver], calm.copy()
        moved[..., driver] = nodes[:, None, None] * sd[:, None]
        per_unit = slope(moved, scaling.mean) / np.where(sd > 0, sd, np.inf)
        latent += (per_unit[..., None] * loadings[..., driver, :]).sum(axis=(1, 2))
    latent[:, process.drifting] = 0
    observed = [
        slope(calm, (scaling.mean + np.outer(nodes, sd * axis))[None]).sum(axis=(1, 2)) / (sd or 1)
        for sd, axis in zip(scaling.sd, np.eye(len(scaling.sd)), strict=True)
    ]
    return np.column_stack([latent, *observed])


def _variance(process: Process, counts: Counts, slopes: Floats) -> Floats:
    return np.vecdot(slopes, np.matvec(economy(process, counts).stationary.covariance, slopes))


def exists(process: Process, counts: Counts) -> bool:
    """Whether anything moves the default rate."""
    return bool((_variance(process, counts, _slopes(process, counts)) > 0).all())


def cycle_weights(process: Process, counts: Counts) -> Floats:
    """[draw, economy]: the cycle is the economy times these."""
    slopes = _slopes(process, counts)
    variance = _variance(process, counts, slopes)
    if not (variance > 0).all():
        raise InputError("this model's default rate has no cycle to stress; p3's has one")
    return -slopes / np.sqrt(variance)[:, None]


def responds_to(process: Process, counts: Counts, series: int) -> bool:
    """Whether a covariate's value changes any transition probability."""
    scaling = Scaling.of(counts)
    values = np.tile(scaling.mean, (1, 2, 1))
    values[0, :, series] += scaling.sd[series] * np.array([-2, 2])
    calm = process.drivers(np.zeros((process.draws, 2, process.dynamics.size)))
    rows = process.probabilities(calm, values)
    return bool((rows[:, 0] != rows[:, 1]).any())
