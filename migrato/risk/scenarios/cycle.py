"""The credit cycle of `migrato.models.cycle`, as scenarios use it."""

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.models.cycle import (
    DEFINITION,
    cycle_weights,
    default_column,
    economy,
    exists,
    obligor_shares,
    responds_to,
)
from migrato.models.process import Process
from migrato.risk.horizons import periods_in_a_year

__all__ = [
    "DEFINITION",
    "cycle_weights",
    "default_column",
    "economy",
    "exists",
    "obligor_shares",
    "responds_to",
    "yearly_sd",
]


def yearly_sd(process: Process, counts: Counts, weights: Floats) -> Floats:
    """[draw]: the long-run sd of the cycle's average over a year. It is 1 for annual data."""
    dynamics, periods = economy(process, counts), periods_in_a_year(counts.period_years)
    carried = np.matvec(dynamics.stationary.covariance, weights)
    total = np.full(process.draws, float(periods))
    for lag in range(1, periods):
        carried = np.matvec(dynamics.transition, carried)
        total += 2 * (periods - lag) * np.vecdot(weights, carried)
    return np.sqrt(total) / periods
