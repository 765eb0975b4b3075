"""The ordered model as a PyMC graph."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.data import Counts
from migrato.models.covariates import Scaling
from migrato.models.families.ordered.specification import Ordered
from migrato.models.graph.covariance import inverse_wishart_root, lkj_root
from migrato.models.graph.factors import ar1_factor, correlated_ar1_factors, normal_shocks
from migrato.models.graph.ordered_counts import ordered_counts
from migrato.models.graph.thresholds import ordered_thresholds
from migrato.models.graph.variables import fixed, from_prior, new_graph
from migrato.models.links import LINKS
from migrato.models.process import covariate_values

_DIMS = {"rating": "from", "sector": "sector"}


def build_graph(model: Ordered, counts: Counts) -> pm.Model:
    """Terms of the predictor broadcast to [period, sector, from]."""
    pooled = counts.moves.sum(axis=(0, 1))
    shares = (pooled + 0.5) / (pooled + 0.5).sum(axis=-1, keepdims=True)
    information = counts.cohorts * LINKS[model.link].information(shares)

    with new_graph(counts, boundary=counts.destinations[1:]) as graph:
        predictor = pt.zeros((1, 1, 1), dtype="float64")
        offset = None
        if model.covariates and counts.covariate_names:
            predictor += _covariate_effect(model, counts)
            offset = (
                predictor * fixed(information.mean(axis=0) / information.mean(axis=0).sum())
            ).sum(axis=(1, 2))
        if model.has_covariance:
            predictor += _correlated_factors(model, information)
        elif model.factor or model.shocks:
            predictor += _factor_and_shocks(model, information, offset)

        weights = fixed(counts.cohorts / np.maximum(counts.cohorts.sum(axis=(0, 1)), 1))
        thresholds = ordered_thresholds(
            "thresholds",
            model.link,
            model.priors["thresholds"],
            pooled,
            shift=(weights * predictor).sum(axis=(0, 1)),
            dims=("from", "boundary"),
        )
        if model.by_sector:
            dims = ("period", "sector", "from", "to")
            ordered_counts(model.link, thresholds, predictor, counts.moves, dims)
        else:
            moves = counts.moves[:, 0]
            ordered_counts(model.link, thresholds, predictor[:, 0], moves, ("period", "from", "to"))
    return graph


def _gaps(information: Floats) -> list[int]:
    return np.flatnonzero(~information.any(axis=(1, 2))).tolist()


def _spread(values: Tensor, group: str) -> Tensor:
    return values[:, None, :] if group == "rating" else values[:, :, None]


def _persistence(model: Ordered) -> Tensor:
    return from_prior(model, "persistence") if model.dynamics == "ar1" else fixed(0.0)


def _covariate_effect(model: Ordered, counts: Counts) -> Tensor:
    scaling = Scaling.of(counts)
    standard = fixed(scaling.standardise(covariate_values(counts)))
    dims = ("from", "series") if model.covariates == "rating" else ("series",)
    effect = from_prior(model, "coefficient", dims, name="coefficient_raw")
    pm.Deterministic("coefficient", effect / fixed(scaling.sd), dims=dims)
    return _spread((standard[:, None, :] * effect).sum(axis=-1), "rating")


def _loadings(model: Ordered, innovation_sd: Tensor) -> Tensor:
    """They average one, which fixes the factor's scale and its sign."""
    prior = model.priors["loading"]
    spread = fixed(prior.values[0]) / (innovation_sd if prior.family == "AbsoluteNormal" else 1)
    contrasts = pm.ZeroSumNormal("loading_raw", sigma=spread, dims="from")
    loading = pm.Deterministic("loading", 1 + contrasts, dims="from")
    pm.Deterministic("scaled_loading", innovation_sd * loading, dims="from")
    return loading


def _factor_and_shocks(model: Ordered, information: Floats, offset: Tensor | None) -> Tensor:
    """loading × (factor + shock): P3, K1, K2, S1 and S3."""
    innovation_sd = from_prior(model, "innovation_sd") if model.factor else fixed(0.0)
    loading = _loadings(model, innovation_sd) if model.loadings else pt.ones((1,), dtype="float64")
    seen = fixed(information) * loading**2
    seen = seen.sum(axis=1) if model.shocks == "rating" else seen.sum(axis=2)

    shock_sd = from_prior(model, "shock_sd") if model.shocks else 0.0
    factor = pt.zeros_like(fixed(information[:, 0, 0]))
    if model.factor:
        through_shocks = (seen / (1 + shock_sd**2 * seen)).sum() / seen.shape[0]
        factor = ar1_factor(
            "factor", _persistence(model), innovation_sd, through_shocks, offset, _gaps(information)
        )
    if not model.shocks:
        return loading * factor[:, None, None]

    if model.loadings:
        pm.Deterministic("relative_shock_sd", shock_sd / innovation_sd)
    dim = _DIMS[model.shocks]
    beside = factor if offset is None else factor + offset
    shock = normal_shocks("shock", shock_sd, seen, beside[:, None], dim, own_level=dim == "from")
    return loading * _spread(factor[:, None] + shock, model.shocks)


def _correlated_factors(model: Ordered, information: Floats) -> Tensor:
    """K3 and S2."""
    group = str(model.factor)
    dim, prior = _DIMS[group], model.priors["covariance"]
    graph = pm.modelcontext(None)
    graph.add_coord(f"other_{group}", graph.coords[dim])

    if prior.family == "LKJ":
        sds = from_prior(model, "innovation_sd", dim)
        root = sds[:, None] * lkj_root("correlation", prior.values[0], dim)
    else:
        root = inverse_wishart_root("covariance", prior.values[0], prior.values[1], dim)
    persistence = _persistence(model)
    stationary = root @ root.T / (1 - persistence**2)
    pm.Deterministic("covariance", stationary, dims=(dim, f"other_{group}"))

    seen = fixed(information.mean(axis=0).sum(axis=0 if group == "rating" else 1))
    return _spread(
        correlated_ar1_factors("factor", persistence, root, seen, dim, _gaps(information)), group
    )
