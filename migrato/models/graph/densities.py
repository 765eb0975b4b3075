"""The log-densities that several families are made of, and the draws that go with them."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Tensor

LOG_TWO_PI = np.log(2 * np.pi)


def log_normal_density(value: Tensor) -> Tensor:
    """The standard normal's, for each entry."""
    return -(value**2 + LOG_TWO_PI) / 2


def log_orderings(moves: Tensor, cohorts: Tensor) -> Tensor:
    """Each row's log multinomial coefficient, or −inf where it does not add up to its cohort."""
    orderings = pt.gammaln(cohorts + 1) - pt.gammaln(moves + 1).sum(axis=-1)
    return pt.switch(pt.eq(moves.sum(axis=-1), cohorts), orderings, -np.inf)


def draw_ar1(persistence: Tensor, periods: Tensor) -> Tensor:
    """Independent stationary AR(1) series of unit variance, [period, series]."""
    time = pt.arange(periods)
    lag = (time[:, None] - time)[..., None]
    news = pm.Normal.dist(shape=(periods, persistence.size))
    news *= pt.switch(time[:, None] > 0, pt.sqrt(1 - persistence**2), 1)
    return (pt.switch(lag >= 0, persistence ** pt.abs(lag), 0) * news).sum(axis=1)


def log_ar1_density(persistence: Tensor, value: Tensor) -> Tensor:
    """That of `draw_ar1`."""
    variance = 1 - persistence**2
    squares = ((value[1:] - persistence * value[:-1]) ** 2).sum(axis=0) / variance
    scales = (value.shape[0] - 1) * pt.log(variance) + value.shape[0] * LOG_TWO_PI
    return -(squares + value[0] ** 2 + scales).sum() / 2
