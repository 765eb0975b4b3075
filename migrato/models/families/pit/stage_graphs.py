"""The paper's first two stages, each as a PyMC graph of its own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.models.contract import Model
from migrato.models.families.pit.cycle import PRIOR_MEANS, PRIOR_SDS, Regressions
from migrato.models.graph.distribution import log_normal_density
from migrato.models.graph.variables import fixed, from_prior
from migrato.threads import graph_work

_COEFFICIENT_FREEDOM = 3


@graph_work()
def cycle_graph(terms: Regressions, names: Sequence[str]) -> pm.Model:
    """Eq. 1 for one standardised index or a pair, with discrete windows."""

    def normal(name: str, label: str, dims: str | None = "index") -> Tensor:
        return pm.Normal(label, PRIOR_MEANS[name], PRIOR_SDS[name], dims=dims)

    columns, shortest = np.arange(len(names)), terms.windows.min()
    with pm.Model(coords={"index": names, "time": np.arange(len(terms.now))}) as graph:
        window = pm.DiscreteUniform("window", shortest, terms.windows.max(), dims="index")
        place = pt.clip(window - shortest, 0, len(terms.windows) - 1)
        pull = normal("pull", "pull_raw") / pt.constant(terms.gap_sd)[place, columns]
        mean = normal("persistence", "persistence") * terms.last
        gaps = pt.constant(terms.gaps)[place, :, columns].T
        mean += pm.Deterministic("momentum", pull, dims="index") * gaps
        sd = pm.Deterministic("innovation_sd", pt.exp(normal("log_sd", "log_sd_raw")), dims="index")
        if len(names) == 1:
            pm.Normal("indices", mean, sd, observed=terms.now, dims=("time", "index"))
            return graph
        mean += normal("spillover", "spillover") * terms.other
        tie = pm.Deterministic("pair_correlation", pt.tanh(normal("tie", "tie_raw", None)))
        root = sd[:, None] * pt.stack([[1.0, 0.0], [tie, pt.sqrt(1 - tie**2)]])
        pm.MvNormal("indices", mean, chol=root, observed=terms.now, dims=("time", "index"))
    return graph


def link_parameters(
    model: Model, kind: str, regressors: pd.DataFrame, usual: Floats
) -> tuple[Tensor, Tensor]:
    """One kind of link under the shrinkage prior: its mean [period, from] and sd [from].

    Both are relative to `usual`, and so are the priors. The reported variables are rates.
    """
    unit = fixed(usual)
    intercept = from_prior(model, "intercept", "from", f"{kind}_intercept_raw")
    sd = from_prior(model, "error_sd", "from", f"{kind}_sd_raw")
    pm.Deterministic(f"{kind}_intercept", unit * intercept, dims="from")
    pm.Deterministic(f"{kind}_sd", unit * sd, dims="from")
    mean = intercept + fixed(np.zeros(len(regressors)))[:, None]
    if regressors.shape[1]:
        pm.modelcontext(None).add_coord(f"{kind}_index", list(regressors.columns))
        dims = ("from", f"{kind}_index")
        scale = from_prior(model, "shrinkage", name=f"{kind}_shrinkage")
        slopes = pm.StudentT(
            f"{kind}_coefficient_raw", _COEFFICIENT_FREEDOM, sigma=scale, dims=dims
        )
        pm.Deterministic(f"{kind}_coefficient", unit[:, None] * slopes, dims=dims)
        mean += (fixed(regressors.to_numpy())[:, None] * slopes).sum(axis=-1)
    return mean, sd


def _log_normal_cdf(x: Tensor) -> Tensor:
    """Finite, with a finite slope, however far out."""
    low, high = pt.minimum(x, 0), pt.maximum(x, 0)
    below = pt.log(pt.erfcx(-low / np.sqrt(2)) / 2) - low**2 / 2
    return pt.switch(x < 0, below, pt.log1p(-pt.erfc(high / np.sqrt(2)) / 2))


def _log_tobit(value: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
    standard = (value - mean) / sd
    inside = log_normal_density(standard) - pt.log(sd)
    censored = _log_normal_cdf(pt.switch(value <= 0, standard, -standard))
    return pt.switch((value > 0) & (value < 1), inside, censored)


def _draw_tobit(mean: Tensor, sd: Tensor, size: Tensor) -> Tensor:
    return pt.clip(pm.Normal.dist(mean, sd, size=size), 0, 1)


@graph_work()
def tobit_graph(
    model: Model, kind: str, rates: pd.DataFrame, regressors: pd.DataFrame, usual: Floats
) -> pm.Model:
    """Eq. 2 or 3 for rates [period, rating], of which any may be missing."""
    periods, ratings = np.nonzero(rates.notna().to_numpy())
    coords = {"from": list(rates.columns), "observation": np.arange(len(periods))}
    with pm.Model(coords=coords, check_bounds=False) as graph:
        mean, sd = link_parameters(model, kind, regressors, usual)
        rating, unit = fixed(ratings, "int64"), fixed(usual[ratings])
        pm.CustomDist(
            "rates",
            unit * mean[fixed(periods, "int64"), rating],
            unit * sd[rating],
            dist=_draw_tobit,
            logp=_log_tobit,
            observed=fixed(rates.to_numpy(float)[periods, ratings]),
            dims="observation",
        )
    return graph
