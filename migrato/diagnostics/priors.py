"""What the priors imply, and how much the results lean on them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from migrato.arguments import check_count
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.inference.record import Fit
from migrato.inference.summary import parameter_names
from migrato.inference.verdict import Verdict, reported
from migrato.models import Model, preset
from migrato.threads import jointly

if TYPE_CHECKING:
    import pymc as pm

_SENSITIVE = 0.05
"""The threshold of Kallioinen and others (2023), as ArviZ uses it."""
_STEP = 0.01


@contextmanager
def _quiet_pymc() -> Iterator[None]:
    log = logging.getLogger("pymc")
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        log.setLevel(level)


def prior(model: str | Model, counts: Counts, *, draws: int = 500, seed: int = 0) -> Fit:
    """Draws from the prior, as a fit: any result or predictive check can be had from it."""
    import pymc as pm
    from pytensor.compile.mode import Mode

    check_count("draws", draws, 1)
    check_count("seed", seed, 0)
    model = preset(model)
    graph = model.build(counts)
    names = [variable.name for variable in (*graph.free_RVs, *graph.deterministics)]
    with jointly("PyMC's log", _quiet_pymc):
        # Interpreting a few hundred draws is far quicker than compiling the graph.
        interpreted = {"mode": Mode(linker="py", optimizer="minimum_compile")}
        sampled = pm.sample_prior_predictive(draws, graph, names, seed, compile_kwargs=interpreted)
    remark = "These draws come from the prior alone. The counts have not been used."
    idata = xr.DataTree.from_dict({"posterior": sampled["prior"].to_dataset()})
    unfitted = {"comparison": f"the prior of {model.name} cannot be cross-validated: fit it first"}
    verdict = Verdict(remarks=(remark,))
    return Fit(model, counts, idata, "prior", verdict, {"seed": seed}, unidentified=unfitted)


def _log_terms(graph: "pm.Model", posterior: xr.Dataset) -> list[Floats]:
    """[chain, draw]: the log prior of the top-level parameters, and the log-likelihood."""
    from pymc.logprob.basic import conditional_logp
    from pytensor.graph.traversal import ancestors

    from migrato.inference.backends import program
    from migrato.models.coordinates.log_density import without_checks

    values = {variable: variable.type() for variable in graph.free_RVs}
    observed = {variable: graph.rvs_to_values[variable] for variable in graph.observed_RVs}
    terms = conditional_logp(values | observed)
    top = [
        value
        for variable, value in values.items()
        if "period" not in posterior[variable.name].dims
        and not any(
            parent in values and "period" not in posterior[parent.name].dims
            for parent in ancestors(variable.owner.inputs, blockers=list(values))
        )
    ]
    totals: list[Any] = [
        sum(terms[value].sum() for value in part) for part in (top, observed.values())
    ]
    draws = [posterior[variable.name].to_numpy() for variable in values]
    function = program(
        list(values.values()), [d[0, 0] for d in draws], without_checks(graph, totals)
    )
    return function(np.concatenate([d.reshape(*d.shape[:2], -1) for d in draws], axis=-1))


def prior_sensitivity(fit: Fit) -> pd.DataFrame:
    """How far each posterior moves when the prior, or the likelihood, is raised to a power.

    Both figures above 0.05 suggest a conflict between prior and data; the prior's alone, that the
    data says little. The laws of the latent factors are left as they are.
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
    for column, terms in zip(
        ("prior", "likelihood"), _log_terms(graph, fit.posterior), strict=True
    ):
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
    table.attrs = {"notes": notes, "cautions": list(fit.cautions)}
    return table
