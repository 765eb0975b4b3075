"""The intensity model as a PyMC graph. Terms of the log intensity are [period, move]."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Tensor
from migrato.data import Counts
from migrato.models.families.intensity.components import Regressors
from migrato.models.families.intensity.evidence import Evidence
from migrato.models.families.intensity.moves import Moves
from migrato.models.families.intensity.observations import observed_cohorts, observed_events
from migrato.models.families.intensity.pooling import Working, unit_factor
from migrato.models.families.intensity.rough import Rough, rough_fit
from migrato.models.families.intensity.specification import Intensity
from migrato.models.graph.guided import guided_normals
from migrato.models.graph.variables import fixed, from_prior, new_graph


def build_graph(model: Intensity, counts: Counts) -> pm.Model:
    moves, regressors = model.moves(counts), model.regressors(counts)
    from_histories = model.reads_histories(counts)
    evidence = (Evidence.observed if from_histories else Evidence.imputed)(counts, moves)
    design = regressors.values(counts)
    rough = rough_fit(evidence, moves, design, model.factors)
    response = rough.expected * (rough.effect - 1) + evidence.events
    working = Working(rough.expected, response, design)

    with new_graph(counts, move=moves.labels, direction=moves.directions) as graph:
        effect = fixed(np.zeros(evidence.years.shape))
        if model.factors:
            effect = _latent_effect(model, moves, working, rough)
        if regressors.names:
            effect += _observed_effect(model, moves, working, regressors, effect)
        log_intensities = _log_baseline(model, moves, evidence, effect) + effect
        if from_histories:
            observed_events(log_intensities, evidence)
        else:
            observed_cohorts(log_intensities, counts, moves)
    return graph


def _pattern(moves: Moves, level: Tensor, slope: Tensor) -> Tensor:
    """By move: a line in the log of its length, for each direction (the first axis)."""
    direction = fixed(moves.direction, "int64")
    length = pt.shape_padright(fixed(np.log(moves.distance)), level.ndim - 1)
    return level[direction] + slope[direction] * length


def _log_baseline(model: Intensity, moves: Moves, evidence: Evidence, effect: Tensor) -> Tensor:
    """The prior is on the sample's mean log intensity.

    The data cannot tell a path's level from the baselines, so a prior at a factor of zero would
    drag the whole path to wherever the baselines fit their pattern best.
    """
    level, decay = (from_prior(model, name, "direction") for name in ("log_level", "decay"))
    # Given the effects, the data peaks at eq. 22.
    events = evidence.events.sum(axis=0)
    exposure = (fixed(evidence.years + 1e-12) * pt.exp(effect)).sum(axis=0)
    peak = fixed(np.log(np.maximum(events, 1e-12))) - pt.log(exposure)
    log_baseline = guided_normals(
        "log_baseline_raw",
        _pattern(moves, level, -decay) - effect.mean(axis=0),
        from_prior(model, "baseline_sd"),
        fixed(events),
        fixed(events) * peak,
        ("move",),
    )
    pm.Deterministic("baseline", pt.exp(log_baseline), dims="move")
    return log_baseline


def _observed_effect(
    model: Intensity, moves: Moves, working: Working, regressors: Regressors, latent: Tensor
) -> Tensor:
    dim = "component" if model.components else "series"
    pm.modelcontext(None).add_coord(dim, regressors.names)
    mean, trend = (
        from_prior(model, f"coefficient_{part}", ("direction", dim)) for part in ("mean", "trend")
    )
    effect = guided_normals(
        "component_coefficient" if model.components else "coefficient_raw",
        _pattern(moves, mean, trend),
        from_prior(model, "coefficient_sd", dim),
        *working.coefficients(latent),
        ("move", dim),
    )
    in_own_units = (effect[:, None] * fixed(regressors.weights)).sum(axis=-1)
    pm.Deterministic("coefficient", in_own_units, dims=("move", "series"))
    return (fixed(working.design)[:, None] * effect).sum(axis=-1)


def _latent_effect(model: Intensity, moves: Moves, working: Working, rough: Rough) -> Tensor:
    """Factors are sampled with either sign, and reported with the one where higher is better.

    Their rotation is fixed by direction: the second has no effect on downgrades on average, and the
    third none on upgrades either.
    """
    numbers, unseen = range(model.factors), np.c_[working.design, rough.paths]
    information = (rough.expected @ rough.loading**2).mean(axis=0)
    persistence = [from_prior(model, "persistence", name=f"persistence_{n}_raw") for n in numbers]
    paths = [
        unit_factor(f"factor_{n}_raw", persistence[n], rough.paths[:, n], unseen, information[n])
        for n in numbers
    ]
    benefit = fixed(moves.benefit(rough.expected.sum(axis=0)))
    effect, parts = fixed(0.0), []
    for n, own in enumerate(working.own_parts(paths)):
        free = fixed(np.arange(len(moves.directions)) >= n)
        mean, trend = (
            free * from_prior(model, slot, "direction", f"{slot}_{n}_raw")
            for slot in ("loading_mean", "loading_trend")
        )
        sd = from_prior(model, "loading_sd", name=f"loading_sd_{n}_raw")
        usual, guide = _pattern(moves, mean, trend), working.loadings(own, effect)
        loading = guided_normals(f"loading_{n}_raw", usual, sd, *guide, ("move",))
        effect += paths[n][:, None] * loading
        sign = pt.switch((benefit * loading).sum() < 0, -1.0, 1.0)
        signed = (sign * part for part in (mean, trend, loading, paths[n]))
        parts.append((persistence[n], sd, *signed))
    _report_factors(parts)
    return effect


def _report_factors(parts: list[tuple[Tensor, ...]]) -> None:
    dims = {
        "persistence": (),
        "loading_sd": (),
        "loading_mean": ("direction",),
        "loading_trend": ("direction",),
        "loading": ("move",),
        "factor": ("period",),
    }
    if len(parts) > 1:
        pm.modelcontext(None).add_coord("latent", [str(n + 1) for n in range(len(parts))])
    for (name, own), values in zip(dims.items(), zip(*parts, strict=True), strict=True):
        if len(parts) > 1:
            pm.Deterministic(name, pt.stack(values, axis=-1), dims=(*own, "latent"))
        else:
            pm.Deterministic(name, values[0], dims=own or None)
