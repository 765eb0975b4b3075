"""The beta model of the totals as a PyMC graph, with a normal law for each period's outcomes."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Tensor
from migrato.inference.estimators.totals.regression import NEW, ROUNDING, Regression
from migrato.models.graph.variables import fixed, parameters_of
from migrato.models.presets import preset

STAY_WEIGHT = 4.0
"""The Dirichlet prior's weight on keeping a rating; every other outcome has one."""


def _log_normal_density(residuals: Tensor, covariance: Tensor, size: int) -> Tensor:
    """By conditioning on one outcome after another, which needs no batched factorisation."""
    total = 0.0
    for _ in range(size):
        variance, cross, first = covariance[:, 0, 0], covariance[:, 1:, 0], residuals[:, 0]
        total -= (first**2 / variance + pt.log(2 * np.pi * variance)).sum() / 2
        slope = cross / variance[:, None]
        residuals = residuals[:, 1:] - slope * first[:, None]
        covariance = covariance[:, 1:, 1:] - slope[:, :, None] * cross[:, None, :]
    return total


def build_graph(regression: Regression) -> pm.Model:
    """The mean is eq. 17. The covariance adds up each origin's Dirichlet-multinomial one."""
    size, coords = len(regression.outcomes), {"from": regression.origins, "to": regression.outcomes}
    with pm.Model(coords=coords, check_bounds=False) as graph:
        rows = []
        for k, (origin, allowed) in enumerate(zip(coords["from"], regression.allowed, strict=True)):
            if origin == NEW and regression.entry is not None:
                rows.append(fixed(regression.entry))
                continue
            weights = np.where((np.arange(size) == k) & (origin != NEW), STAY_WEIGHT, 1)[allowed]
            row = pm.Dirichlet(f"row_{k}_raw", weights)
            rows.append(pt.zeros(size)[np.flatnonzero(allowed)].set(row))
        matrix = pm.Deterministic("matrix", pt.stack(rows), dims=("from", "to"))
        prior = preset("beta").priors["concentration"]
        law = getattr(pm, prior.family)
        concentration = law("concentration", **parameters_of(prior), dims="from")

        starts, rest = fixed(regression.starts), matrix[:, 1:]
        spread = starts * (starts + concentration) / (1 + concentration)
        each = rest[:, :, None] * (np.eye(size - 1) - rest[:, None, :])
        covariance = (spread @ each.reshape((len(rows), -1))).reshape((-1, size - 1, size - 1))
        covariance += ROUNDING * np.eye(size - 1)
        residuals = fixed(regression.ends[:, 1:]) - starts @ rest
        pm.Potential("totals", _log_normal_density(residuals, covariance, size - 1))
    return graph
