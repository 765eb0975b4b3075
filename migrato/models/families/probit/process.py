"""The probit model's transition probabilities, from parameter draws."""

from typing import TYPE_CHECKING

import numpy as np

from migrato.arrays import Draws, Floats
from migrato.data import Counts
from migrato.models.covariates import Scaling
from migrato.models.dynamics import Dynamics
from migrato.models.families.ordered.process import OrderedProcess
from migrato.models.links import LINKS

if TYPE_CHECKING:
    from migrato.models.families.probit.specification import Probit


def factor_dynamics(transition: Floats, lags: int) -> Dynamics:
    """Factors of unit variance with `transition` [draw, factor, factor], and then their lags."""
    factors = transition.shape[-1]
    size = factors * (lags + 1)
    whole = np.tile(np.eye(size, k=-factors), (len(transition), 1, 1))
    whole[:, :factors, :factors] = transition
    innovation = np.zeros_like(whole)
    innovation[:, :factors, :factors] = np.eye(factors) - transition @ transition.mT
    return Dynamics(whole, innovation)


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
        coefficient = coefficient / volatility
    sensitivity = stacked("sensitivity", ratings)
    if sensitivity is None:
        raise KeyError("sensitivity")

    return OrderedProcess(
        dynamics=factor_dynamics(transition, lags),
        loadings=(sensitivity / volatility)[:, None, :, None],
        path=stacked("factor", len(counts.periods)),
        noise_sd=np.full((count, ratings), LINKS[model.link].sd),
        link=LINKS[model.link],
        thresholds=(draws["level"][..., None] - draws["thresholds"][:, None]) / volatility,
        coefficient=coefficient,
        scaling=Scaling.of(counts),
    )
