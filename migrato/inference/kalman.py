"""The Kalman filter and smoother for a linear Gaussian model, on plain arrays.

    observations[t] = design[t] @ state[t] + N(0, noise[t])
    state[t] = transition @ state[t − 1] + N(0, innovation)

Every array may have leading batch axes, which broadcast. A missing observation is NaN.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from migrato.arrays import Floats
from migrato.models.dynamics import matrix_root

_REGULAR = 1e-4


@dataclass(frozen=True)
class Filtered:
    """Means are [..., period, state], and covariances [..., period, state, state]."""

    mean: Floats
    covariance: Floats
    predicted_mean: Floats
    """Given the earlier periods only."""
    predicted_covariance: Floats
    log_densities: Floats
    """[..., period]: of each period's observations, given the earlier ones."""
    transition: Floats

    @property
    def log_likelihood(self) -> Floats:
        return self.log_densities.sum(axis=-1)

    def backward_gains(self) -> Floats:
        """The regression of each state but the last on the next one."""
        cross = self.covariance[..., :-1, :, :] @ self.transition.mT[..., None, :, :]
        predicted = self.predicted_covariance[..., 1:, :, :]
        with suppress(np.linalg.LinAlgError):  # Several times quicker, where it is safe.
            pivots = np.diagonal(np.linalg.cholesky(predicted), axis1=-2, axis2=-1)
            if pivots.size and pivots.min() > _REGULAR * pivots.max():
                return np.linalg.solve(predicted, cross.mT).mT
        return cross @ np.linalg.pinv(predicted, hermitian=True)


@dataclass(frozen=True)
class Smoothed:
    """The law of each state given all the observations."""

    mean: Floats
    covariance: Floats
    lag_covariance: Floats
    """[..., period − 1, state, state]: Cov(state[t + 1], state[t])."""


def kalman_filter(
    observations: Floats,
    design: Floats,
    noise: Floats,
    transition: Floats,
    innovation: Floats,
    first_covariance: Floats,
    first_mean: Floats | float = 0.0,
) -> Filtered:
    """Filter `observations` [..., period, series].

    `design` is [..., period, series, state] and `noise` [..., period, series, series]; their period
    axis may have length one. Their entries for a missing observation are ignored. The first
    period's state has `first_mean` and `first_covariance` before anything is seen.
    """
    seen = ~np.isnan(observations)
    observations = np.where(seen, observations, 0)
    design = np.where(seen[..., None], design, 0)
    noise = np.where(seen[..., None] & seen[..., None, :], noise, np.eye(seen.shape[-1]))
    periods, size = seen.shape[-2], transition.shape[-1]
    batch = np.broadcast_shapes(
        design.shape[:-3],
        noise.shape[:-3],
        np.shape(first_mean)[:-1],
        *(matrix.shape[:-2] for matrix in (transition, innovation, first_covariance)),
    )
    means = np.empty((2, *batch, periods, size))
    covariances = np.empty((2, *batch, periods, size, size))
    log_densities = np.empty((*batch, periods))

    mean = np.broadcast_to(first_mean, (*batch, size))
    covariance = np.broadcast_to(first_covariance, (*batch, size, size))
    for t in range(periods):
        means[0, ..., t, :], covariances[0, ..., t, :, :] = mean, covariance
        rows, own_noise = design[..., t, :, :], noise[..., t, :, :]
        surprise, cross = observations[..., t, :] - np.matvec(rows, mean), rows @ covariance
        spread = cross @ rows.mT + own_noise
        solved = np.linalg.solve(spread, np.concatenate([cross, surprise[..., None]], axis=-1))
        distance = np.vecdot(surprise, solved[..., -1])
        log_densities[..., t] = -0.5 * (distance + np.linalg.slogdet(spread)[1])
        gain = solved[..., :-1].mT
        kept = np.eye(size) - gain @ rows
        # Joseph's form stays positive where an observation is far more exact than its forecast.
        mean = mean + np.matvec(gain, surprise)
        covariance = kept @ covariance @ kept.mT + gain @ own_noise @ gain.mT
        means[1, ..., t, :], covariances[1, ..., t, :, :] = mean, covariance
        mean = np.matvec(transition, mean)
        covariance = transition @ covariance @ transition.mT + innovation
    log_densities -= 0.5 * np.log(2 * np.pi) * seen.sum(axis=-1)
    return Filtered(means[1], covariances[1], means[0], covariances[0], log_densities, transition)


def kalman_smoother(filtered: Filtered) -> Smoothed:
    """Rauch, Tung and Striebel's backward pass. The innovation may be singular."""
    mean, covariance = filtered.mean.copy(), filtered.covariance.copy()
    gains = filtered.backward_gains()
    for t in reversed(range(mean.shape[-2] - 1)):
        gain = gains[..., t, :, :]
        learnt = mean[..., t + 1, :] - filtered.predicted_mean[..., t + 1, :]
        narrowed = covariance[..., t + 1, :, :] - filtered.predicted_covariance[..., t + 1, :, :]
        mean[..., t, :] += np.matvec(gain, learnt)
        covariance[..., t, :, :] += gain @ narrowed @ gain.mT
    return Smoothed(mean, covariance, covariance[..., 1:, :, :] @ gains.mT)


def draw_states(filtered: Filtered, rng: np.random.Generator) -> Floats:
    """One whole path [..., period, state] given all the observations, for each batch entry."""
    gains, left = filtered.backward_gains(), filtered.covariance.copy()
    left[..., :-1, :, :] -= gains @ filtered.predicted_covariance[..., 1:, :, :] @ gains.mT
    path = filtered.mean + np.matvec(matrix_root(left), rng.standard_normal(filtered.mean.shape))
    for t in reversed(range(path.shape[-2] - 1)):
        learnt = path[..., t + 1, :] - filtered.predicted_mean[..., t + 1, :]
        path[..., t, :] += np.matvec(gains[..., t, :, :], learnt)
    return path
