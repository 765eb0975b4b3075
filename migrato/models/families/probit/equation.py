"""The probit model's equation, its factors, and the process that follows from them."""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from migrato.arrays import Draws, Floats, Tensor
from migrato.data import Counts
from migrato.models.covariates import Scaling
from migrato.models.dynamics import Dynamics, Gaussian
from migrato.models.families.probit.options import ProbitOptions
from migrato.models.links import LINKS
from migrato.models.parts.affine import Affine
from migrato.models.parts.ordered import OrderedProcess

_STEP = 1e-3


def cut(p: Any) -> Any:
    """g⁻¹ of the chance that an obligor's score exceeds a threshold.

    The score is Gagliardini and Gouriéroux's eq. 7 and Djogbenou et al.'s eq. 2.2, and this is the
    argument of their eqs. 9 and 2.4, with its sign turned. Both products are inner products.
    """
    mean_score = p.level - p.sensitivity * p.factor - p.coefficient * p.covariates
    return (mean_score - p.thresholds) / p.volatility


def cuts_and_slopes(
    thresholds: Tensor,
    level: Tensor,
    volatility: Tensor,
    sensitivity: Tensor | None = None,
    coefficient: Tensor | None = None,
) -> tuple[Tensor, dict[str, Tensor]]:
    """The equation as an ordered model, from tensors or arrays with any leading axes.

    It gives the cuts [..., from, boundary] at a predictor of zero, and that predictor's slopes by
    `factor` [..., from, state] and by `covariates` [..., from, series], where the model has them.
    """
    found = Affine.of(
        cut(
            SimpleNamespace(
                thresholds=thresholds[..., None, :],
                level=level[..., None],
                volatility=volatility[..., None],
                sensitivity=0.0 if sensitivity is None else sensitivity,
                factor=0.0 if sensitivity is None else Affine.symbol("factor"),
                coefficient=0.0 if coefficient is None else coefficient,
                covariates=0.0 if coefficient is None else Affine.symbol("covariates"),
            )
        )
    )
    return found.constant, {name: -slope for name, slope in found.slopes.items()}


def factor_paths(
    name: str, dims: tuple[str, ...], transition: Tensor | None, innovation_root: Tensor | None
) -> Tensor:
    """The PyMC variable [period, factor] with `factor_dynamics`: Djogbenou et al.'s eq. 2.3.

    With no `transition` the periods are independent. One factor needs no `innovation_root`.
    """
    import pytensor.tensor as pt

    from migrato.models.graph.autoregression import AR1, VAR1
    from migrato.models.graph.variables import fixed, zeros

    if transition is None:
        return AR1(zeros(*dims), fixed(0.0), independent=True).register(name, dims)
    if innovation_root is None:
        return AR1(zeros(*dims), transition[0, 0]).register(name, dims)
    identity = pt.eye(transition.shape[0], dtype="float64")
    return VAR1(zeros(*dims), transition, identity, innovation_root).register(name, dims)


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


def probit_process(model: ProbitOptions, draws: Draws, counts: Counts) -> OrderedProcess:
    """Draws with only a `total_volatility` give Djogbenou et al.'s Lemma 1, which has no cycle."""
    count, ratings = draws["level"].shape
    factors = model.factors if "volatility" in draws else 0
    volatility = draws["volatility" if "volatility" in draws else "total_volatility"]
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
    sensitivity = stacked("sensitivity", ratings)
    if sensitivity is None:
        raise KeyError("sensitivity")
    cuts, slopes = cuts_and_slopes(
        draws["thresholds"], draws["level"], volatility, sensitivity, coefficient
    )

    kind: Any = partial(LaggedProcess, factors=factors, counts=counts) if lags else OrderedProcess
    return kind(
        dynamics=factor_dynamics(transition, lags),
        loadings=slopes["factor"][:, None, :, None],
        path=stacked("factor", len(counts.periods)),
        noise_sd=np.full((count, ratings), LINKS[model.link].sd),
        link=LINKS[model.link],
        thresholds=cuts,
        effect=None if coefficient is None else slopes["covariates"].mT[:, :, None, :, None],
        scaling=Scaling.of(counts),
    )
