"""Standard errors that survive a misspecified likelihood and serially dependent scores."""

import numpy as np

from migrato.arrays import Floats


def usual_bandwidth(periods: int) -> float:
    """Newey and West's rule, as in Djogbenou et al.'s appendix D.1."""
    return 4 * (periods / 100) ** (2 / 9)


def quadratic_spectral(lags: Floats) -> Floats:
    """Andrews's kernel, at lags in units of the bandwidth. It keeps a covariance positive."""
    angle = 6 * np.pi / 5 * np.where(lags == 0, 1, lags)
    return np.where(lags == 0, 1, 3 * (np.sin(angle) / angle - np.cos(angle)) / angle**2)


def long_run_covariance(scores: Floats, bandwidth: float) -> Floats:
    """The HAC covariance of the sum of `scores` [period, coordinate], which have mean zero."""
    periods = np.arange(len(scores))
    return scores.T @ quadratic_spectral(np.subtract.outer(periods, periods) / bandwidth) @ scores
