"""A model with its parameters filled in: all that results, checks and risk figures need."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.models.dynamics import Dynamics, Gaussian


def covariate_values(counts: Counts) -> Floats:
    """[period, series], with no columns where there are no covariates."""
    if counts.covariates is None:
        return np.zeros((len(counts.periods), 0))
    return counts.covariates.to_numpy(float)


def span_weights(counts: Counts) -> Floats:
    """[period]: for the mean from the first period that has counts to the last."""
    seen = counts.cohorts.any(axis=(1, 2))
    inside = (seen.cumsum() > 0) & (seen[::-1].cumsum()[::-1] > 0) | ~seen.any()
    return inside / inside.sum()


def log_multinomial_coefficient(moves: Integers) -> Floats:
    return special.gammaln(moves.sum(axis=-1) + 1) - special.gammaln(moves + 1).sum(axis=-1)


class SeriesInState(NamedTuple):
    """An observed series that a model holds in its state, where others have a covariate."""

    values: pd.Series
    """In each of the fit's periods, in the units of the counts' covariates."""
    is_averaged: bool
    """The state holds its mean over a period's dates, whatever aggregate the counts have."""
    is_probability: bool
    """If so, it is its logit that is `offset` + `weights` · state."""
    offset: float
    weights: Floats
    """On the first components of the state."""
    place: int
    """The component that is its own."""


@dataclass(frozen=True, kw_only=True)
class Process(ABC):
    """Transition probabilities as a function of a latent state, for a batch of draws.

    Each row of a matrix sees the state through a few linear combinations, its *drivers*, and
    through nothing else. That keeps integrals over the state low-dimensional.

    Axes are always draw, point, sector, from, and then driver or to. Points are the places where a
    caller evaluates each draw: quadrature nodes, paths or periods. The sector and from axes have
    length one where nothing varies along them.
    """

    dynamics: Dynamics
    loadings: Floats
    """[draw, sector, from, driver, state]"""
    path: Floats | None = None
    """The fitted state [draw, period, state], where the draws hold one."""
    noise_sd: Floats | None = None
    """[draw, from]: in a threshold model with one driver, the sd of an obligor's own shock."""
    drifting: tuple[int, ...] = ()
    """Independent components of the state that are no part of the cycle: slow changes in what the
    ratings mean. They average zero over the fitted periods."""
    drift_seen: Floats | float = 0.0
    """[draw, drift]: their variance over those periods, as a share of the long-run one."""

    @abstractmethod
    def log_probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        """Rows of the one-period matrix, as logs: [draw, point, sector, from, to].

        `covariates` are in the data's own units, and broadcast to [draw, point, series]. The last
        axis follows `Model.outcomes`.
        """

    def probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        return np.exp(self.log_probabilities(drivers, covariates))

    @property
    def draws(self) -> int:
        return len(self.loadings)

    def with_drift_variance(self, share: Floats | float) -> Self:
        """The same, with this share of the drift's variance: a number, or [draw, drift]."""
        if not self.drifting:
            return self
        innovation, scaled = self.dynamics.innovation.copy(), copy(self)
        innovation[:, self.drifting, self.drifting] *= share
        object.__setattr__(scaled, "dynamics", Dynamics(self.dynamics.transition, innovation))
        return scaled

    def draw_path(self, rng: np.random.Generator, counts: Counts) -> Floats:
        """A new state for each of the periods: [draw, period, state]."""
        path = self.dynamics.draw_path(rng, len(counts.periods))
        drift = path[..., self.drifting]
        path[..., self.drifting] = drift - (span_weights(counts) @ drift)[:, None]
        return path

    def drivers(self, states: Floats) -> Floats:
        """From states [draw, point, state] to [draw, point, sector, from, driver]."""
        rows = self.loadings.shape[1:-1]
        flat = self.loadings.reshape(self.draws, int(np.prod(rows)), self.dynamics.size)
        return (states @ flat.mT).reshape(self.draws, states.shape[1], *rows)

    def log_likelihood(self, drivers: Floats, covariates: Floats, moves: Integers) -> Floats:
        """Log-probability of each row of one period's `moves` [sector, from, to]: eq. 4.

        The result is [draw, point, sector, from]. It is conditional on not being withdrawn, and
        includes the multinomial coefficient, so that any two models can be compared by it.
        """
        cells = self.log_probabilities(drivers, covariates)
        if cells.shape[-1] > moves.shape[-1]:
            cells = special.log_softmax(cells[..., : moves.shape[-1]], axis=-1)
        return (np.where(moves > 0, cells, 0) * moves).sum(-1) + log_multinomial_coefficient(moves)

    def left_out(self, period: int) -> Gaussian:
        """The law of a period's state given all that the fit knows but that period's counts."""
        path = self.path
        assert path is not None
        before = path[:, period - 1] if period else None
        after = path[:, period + 1] if period + 1 < path.shape[1] else None
        return self.dynamics.between(before, after)

    def marginal_log_likelihood(self, moves: Integers) -> Floats | None:
        """`log_likelihood` with the state integrated out, [draw, sector, from], or None.

        Give it only where it has a closed form, and the state is new in each period and each row.
        """
        return None

    def row_moments(self) -> tuple[Floats, Floats] | None:
        """The rows' stationary mean [draw, from, to] and covariance [draw, from, to, to], or None.

        Give them only where they have a closed form, rows are independent, and sectors share them.
        """
        return None

    def rows_over(self, years: float, drivers: Floats, covariates: Floats) -> Floats | None:
        """`probabilities` over any length of time within a period, or None.

        Give them only where the model runs in continuous time, and sectors share them.
        """
        return None

    def fitted_log_likelihood(self, counts: Counts, period: int, drivers: Floats) -> Floats:
        """The terms, [draw, point, sector, from], by which one period entered the posterior.

        Override this where a model is not fitted to the cohort counts alone: to events and time at
        risk, say. It may be off by a constant.
        """
        covariates = covariate_values(counts)[period]
        return self.log_likelihood(drivers, covariates, counts.moves[period])
