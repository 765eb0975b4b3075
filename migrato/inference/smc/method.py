"""The posterior and the marginal likelihood, by density-tempered sequential Monte Carlo."""

from dataclasses import replace
from typing import TYPE_CHECKING

from migrato.data import Counts
from migrato.inference.method import Method
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model
from migrato.models.process import log_multinomial_coefficient

if TYPE_CHECKING:
    import pymc as pm

MOST_UNKNOWNS = 500
"""Beyond this, a thousand particles cannot even tell the posterior's covariance."""


def refusal(model: Model, counts: Counts) -> str | None:
    from migrato.inference.backends import evaluate

    unknowns = sum(value.size for value in evaluate(model.log_density(counts).start))
    if unknowns > MOST_UNKNOWNS:
        return (
            f"it has {unknowns:,} parameters and latent values on these counts, and particles "
            f"cannot cover more than {MOST_UNKNOWNS}"
        )
    return None


def _sector_constant(graph: "pm.Model", counts: Counts) -> float:
    """What turns a likelihood of pooled counts into one of the sectors', so that all compare."""
    dims = graph.named_vars_to_dims.get("counts")
    if dims is None or "sector" in dims:
        return 0.0
    pooled = log_multinomial_coefficient(counts.moves.sum(axis=1))
    return float((log_multinomial_coefficient(counts.moves).sum(axis=1) - pooled).sum())


def run(model: Model, counts: Counts, settings: Settings) -> Estimate:
    from migrato.inference.smc.tempering import temper

    target = model.log_density(counts)
    graph = target.graph
    estimate = temper(target, settings, constant=_sector_constant(graph, counts))
    observed = [variable.name for variable in graph.observed_RVs]
    if observed == ["counts"] and model.outcomes(counts) == counts.destinations:
        return estimate
    remark = (
        f"{model.name} explains other observations than the moves of obligors who stay rated, so "
        "its marginal likelihood compares only with those of models of the same observations."
    )
    return replace(estimate, verdict=replace(estimate.verdict, remarks=(remark,)))


METHOD = Method("smc", run, refusal=refusal, takes=("target_accept",))
