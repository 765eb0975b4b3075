"""What the priors imply, and how much the results lean on them."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from migrato.arguments import check_count
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.inference.agreement import log_terms
from migrato.inference.needs import Need
from migrato.inference.prior import prior_draws
from migrato.inference.record import PRIOR, Fit
from migrato.inference.summary import parameter_names
from migrato.inference.verdict import Verdict, reported
from migrato.models import Model, preset

if TYPE_CHECKING:
    import pymc as pm

_SENSITIVE = 0.05
"""The threshold of Kallioinen and others (2023), as ArviZ uses it."""
_STEP = 0.01


def prior(model: str | Model, counts: Counts, *, draws: int = 500, seed: int = 0) -> Fit:
    """Draws from the prior, as a fit: any result or predictive check can be had from it."""
    check_count("draws", draws, 1)
    check_count("seed", seed, 0)
    model = preset(model)
    posterior = prior_draws(model.build(counts), draws, seed)
    remark = "These draws come from the prior alone. The counts have not been used."
    idata = xr.DataTree.from_dict({"posterior": posterior})
    unfitted: dict[str, str] = {
        Need.COMPARISON: f"the prior of {model.name} cannot be cross-validated: fit it first"
    }
    verdict = Verdict(remarks=(remark,))
    return Fit(model, counts, idata, PRIOR, verdict, {"seed": seed}, unidentified=unfitted)


def _scaled_and_not(graph: "pm.Model", posterior: xr.Dataset) -> tuple[list[Any], list[str]]:
    """The parameters whose priors are raised to the power, and the names of the others.

    A prior that depends on other parameters, or that pools ratings, is a layer of the model like a
    factor's law. It is meant to move the posterior, so scaling it would flag nearly everything.
    """
    from pytensor.graph.traversal import ancestors

    from migrato.models.graph.autoregression import AR1, VAR1
    from migrato.models.graph.variables import MvNormal

    def has(variable: Any, *kinds: type) -> bool:
        return isinstance(getattr(variable.tag, "distribution", None), kinds)

    parameters = [
        variable
        for variable in graph.free_RVs
        if "period" not in posterior[variable.name].dims and not has(variable, AR1, VAR1)
    ]
    layers = [
        variable
        for variable in parameters
        if has(variable, MvNormal)
        or set(parameters) & set(ancestors(variable.owner.inputs, blockers=graph.free_RVs))
    ]
    names = [variable.name.removesuffix("_raw") for variable in layers]
    return [variable for variable in parameters if variable not in layers], names


def log_prior(fit: Fit, posterior: xr.Dataset) -> xr.Dataset:
    """The priors that are scaled, each under its reported name, at some of a fit's draws."""
    graph = fit.model.build(fit.data)
    scaled, _ = _scaled_and_not(graph, posterior)
    terms = log_terms(graph, posterior, *([variable] for variable in scaled)) if scaled else []
    names = [variable.name.removesuffix("_raw") for variable in scaled]
    found = {name: (("chain", "draw"), term) for name, term in zip(names, terms, strict=True)}
    return xr.Dataset(found, {dim: posterior[dim] for dim in ("chain", "draw")})


def prior_sensitivity(fit: Fit) -> pd.DataFrame:
    """How far each posterior moves when the prior, or the likelihood, is raised to a power.

    Both figures above 0.05 suggest a conflict between prior and data; the prior's alone, that the
    data says little. The laws of the latent factors, and hierarchical priors, are left as they are.
    """
    from arviz_stats.base import array_stats

    if fit.method != "nuts":
        raise InputError(
            f"power scaling needs a posterior from nuts, and this is from {fit.method}"
        )
    graph = fit.model.build(fit.data)
    variables = [v for v in reported(fit.posterior).values() if "period" not in v.dims]
    apart = [v.name for v in variables if v.name not in graph.named_vars]
    variables = [v for v in variables if v.name not in apart]
    names = np.array([name for variable in variables for name in parameter_names(variable)])
    series = np.concatenate([v.to_numpy().reshape(*v.shape[:2], -1) for v in variables], axis=-1)
    varies = np.ptp(series, axis=(0, 1)) > 0
    series = np.moveaxis(series[..., varies], -1, 0)

    table = pd.DataFrame({"parameter": names[varies]})
    powers = (1 / (1 + _STEP), 1 + _STEP)
    top_level, layers = _scaled_and_not(graph, fit.posterior)
    scaled = log_terms(graph, fit.posterior, top_level, graph.observed_RVs)
    for column, terms in zip(("prior", "likelihood"), scaled, strict=True):
        logs = [array_stats.power_scale_lw(terms, alpha=power, axis=(0, 1)) for power in powers]
        weights = [np.broadcast_to(np.exp(log) / np.exp(log).sum(), series.shape) for log in logs]
        table[column] = array_stats.power_scale_sense(series, *weights, *powers)
    unsupported = fit.model.unsupported(fit.data)
    unseen = [
        np.broadcast_to(unsupported.get(str(v.name), False), v.shape[2:]).ravel() for v in variables
    ]
    informed = (table["likelihood"] >= _SENSITIVE) & ~np.concatenate(unseen)[varies]
    leans = np.where(informed, "prior and data may conflict", "rests on the prior")
    table["flag"] = np.where(table["prior"] >= _SENSITIVE, leans, "")
    notes = [f"Left out, being fitted in a stage of their own: {listing(apart)}."] * bool(apart)
    untested = (
        f"The priors of {listing(layers, 99)} are hierarchical and were not scaled, so a conflict "
        "with them would not show. To test one, fit again with another."
    )
    table.attrs = {"notes": notes, "cautions": [*fit.cautions, *[untested] * bool(layers)]}
    return table
