"""The probit model's transition probabilities, from parameter draws."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from migrato.arrays import Draws, Floats
from migrato.data import Counts
from migrato.models.covariates import Scaling
from migrato.models.dynamics import Dynamics, Gaussian
from migrato.models.links import LINKS
from migrato.models.parts.ordered import OrderedProcess

if TYPE_CHECKING:
    from migrato.models.families.probit.specification import Probit


_STEP = 1e-3


def factor_dynamics(transition: Floats, lags: int) -> Dynamics:
    """Factors of unit variance with `transition` [draw, factor, factor], and then their lags."""
    factors = transition.shape[-1]
    size = factors * (lags + 1)
    whole = np.tile(np.eye(size, k=-factors), (len(transition), 1, 1))
    whole[:, :factors, :factors] = transition
    innovation = np.zeros_like(whole)
    innovation[:, :factors, :factors] = np.eye(factors) - transition @ transition.mT
    return Dynamics(whole, innovation)


@dataclass(frozen=True, kw_only=True)
class LaggedProcess(OrderedProcess):
    """A factor with lags acts on later periods too, so their counts bear on it."""

    factors: int
    counts: Counts

    def left_out(self, period: int) -> Gaussian:
        """The period's factors given all others and the later counts; its lags are known.

        The later counts' log-likelihood is expanded to second order about the draw's own path.
        """
        assert self.path is not None
        path, size = self.path, self.factors
        own = factor_dynamics(self.dynamics.transition[:, :size, :size], 0)
        after = path[:, period + 1, :size] if period + 1 < path.shape[1] else None
        law = own.between(path[:, period, size : 2 * size], after)
        precision = np.linalg.inv(law.covariance)
        pull = np.matvec(precision, law.mean - path[:, period, :size])
        stencil = _STEP * np.array([-1, 0, 1])[:, None, None, None]
        for lag in range(1, min(self.dynamics.size // size, path.shape[1] - period)):
            drivers = self.drivers(path[:, [period + lag]]) + stencil
            rows = self.fitted_log_likelihood(self.counts, period + lag, drivers).sum(axis=2)
            curvature = np.maximum(2 * rows[:, 1] - rows[:, 0] - rows[:, 2], 0) / _STEP**2
            slopes = self.loadings[:, 0, :, 0, lag * size : (lag + 1) * size]
            precision = precision + slopes.mT @ (curvature[..., None] * slopes)
            pull = pull + np.vecmat((rows[:, 2] - rows[:, 0]) / (2 * _STEP), slopes)
        covariance, lags = np.linalg.inv(precision), (0, self.dynamics.size - size)
        mean = path[:, period] + np.pad(np.matvec(covariance, pull), [(0, 0), lags])
        return Gaussian(mean, np.pad(covariance, [(0, 0), lags, lags]))


def probit_process(model: "Probit", draws: Draws, counts: Counts) -> OrderedProcess:
    """Dividing each row by its volatility gives an ordered model: Djogbenou et al.'s eq. 2.4.

    Draws with only a `total_volatility` give the one-period matrix of their Lemma 1, with no cycle.
    """
    count, ratings = draws["level"].shape
    factors = model.factors if "volatility" in draws else 0
    volatility = draws["volatility" if "volatility" in draws else "total_volatility"][..., None]
    lags = model.lags if factors else 0

    def stacked(name: str, rows: int) -> Floats | None:
        names = [name, f"lagged_{name}"][: bool(factors) + bool(lags)]
        if not all(name in draws for name in names):
            return None
        parts = [draws[name].reshape(count, rows, -1) for name in names]
        return np.concatenate([np.zeros((count, rows, 0)), *parts], axis=-1)

    transition: Floats = np.zeros((count, factors, factors))
    if factors and model.persists:
        transition = draws["persistence"].reshape(transition.shape)
    coefficient = None
    if model.covariates and counts.covariate_names:
        coefficient = draws["coefficient"].reshape(count, -1, len(counts.covariate_names))
        coefficient = (coefficient / volatility).mT[:, :, None, :, None]
    sensitivity = stacked("sensitivity", ratings)
    if sensitivity is None:
        raise KeyError("sensitivity")

    kind: Any = partial(LaggedProcess, factors=factors, counts=counts) if lags else OrderedProcess
    return kind(
        dynamics=factor_dynamics(transition, lags),
        loadings=(sensitivity / volatility)[:, None, :, None],
        path=stacked("factor", len(counts.periods)),
        noise_sd=np.full((count, ratings), LINKS[model.link].sd),
        link=LINKS[model.link],
        thresholds=(draws["level"][..., None] - draws["thresholds"][:, None]) / volatility,
        effect=coefficient,
        scaling=Scaling.of(counts),
    )
