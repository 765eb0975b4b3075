"""The intensity model as a PyMC graph: its pooled priors, and its two likelihoods."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from migrato.arrays import Floats, Tensor
from migrato.data import Counts
from migrato.models.contract import Model
from migrato.models.covariates import Scaling
from migrato.models.families.intensity import exponential
from migrato.models.families.intensity.components import Regressors
from migrato.models.families.intensity.equation import latent_factors, log_intensity
from migrato.models.families.intensity.moves import LONG_JUMP_SD, AllowedMoves, JumpCounts
from migrato.models.graph.kernel import Kernel
from migrato.models.graph.multinomial import multinomial_counts
from migrato.models.graph.variables import add_dim, fixed, from_prior, new_graph, zeros
from migrato.models.process import covariate_values


def build_graph(
    model: Model,
    counts: Counts,
    moves: AllowedMoves,
    regressors: Regressors,
    factors: int,
    from_histories: bool,
) -> pm.Model:
    """The baselines' prior is on the sample's mean log intensity.

    The data cannot tell a path's level from the baselines, so a prior at a factor of zero would
    drag the whole path to wherever the baselines fit their pattern best.
    """
    jumps = JumpCounts.of(counts, moves, from_histories)
    with new_graph(counts, move=moves.labels, direction=moves.directions) as graph:
        causes = []
        if factors:
            benefit = moves.benefit(jumps.events.sum(axis=0))
            causes.append(_factors_and_loadings(model, counts, moves, factors, benefit))
        if regressors.names:
            centred = fixed(covariate_values(counts) - Scaling.of(counts).mean)
            causes.append((centred, _coefficients(model, moves, regressors)))
        effect = log_intensity(zeros("period", "move"), causes)

        level, decay = (from_prior(model, name, "direction") for name in ("log_level", "decay"))
        mean = _pattern(moves, level, -decay) - effect.mean(axis=0)
        sd = from_prior(model, "baseline_sd")
        log_baseline = pm.Normal("log_baseline_raw", mean, sd, dims="move")
        log_baseline.tag.effect = effect
        pm.Deterministic("baseline", pt.exp(log_baseline), dims="move")
        if from_histories:
            _observe_events(log_baseline + effect, jumps)
        else:
            _observe_cohorts(log_baseline + effect, counts, moves)
    return graph


def _pattern(moves: AllowedMoves, level: Tensor, slope: Tensor) -> Tensor:
    """By move: a line in the log of its length, for each direction (the first axis)."""
    direction = fixed(moves.direction, "int64")
    log_length = pt.shape_padright(fixed(np.log(moves.distance)), level.ndim - 1)
    return level[direction] + slope[direction] * log_length


def _scatter(model: Model, moves: AllowedMoves, sd: Tensor) -> Tensor:
    """Of each move's loading about the pattern.

    Jumps past a rating are too rare to show how far theirs stray, so the prior says it. A multiple
    of `sd` would be too little where that is small, and inflate the best PDs where it is large.
    """
    if model.options["scatter"] == "equal":
        return sd
    is_long = (moves.distance > 1) & (moves.kinds != "default")
    return pt.sqrt(sd**2 + fixed(is_long * LONG_JUMP_SD**2))


def _coefficients(model: Model, moves: AllowedMoves, regressors: Regressors) -> Tensor:
    """[move, series], per unit of each series. The prior is per sd of each regressor."""
    name, dim = "coefficient_raw", "series"
    if regressors.reduced:
        name, dim = "component_coefficient", add_dim("component", regressors.names)
    mean, trend = (
        from_prior(model, f"coefficient_{part}", ("direction", dim)) for part in ("mean", "trend")
    )
    sd = from_prior(model, "coefficient_sd", dim)
    effect = pm.Normal(name, _pattern(moves, mean, trend), sd, dims=("move", dim))
    in_own_units = effect @ fixed(regressors.weights.T)
    return pm.Deterministic("coefficient", in_own_units, dims=("move", "series"))


def _factors_and_loadings(
    model: Model, counts: Counts, moves: AllowedMoves, factors: int, benefit: Floats
) -> tuple[Tensor, Tensor]:
    """[period, factor] and [move, factor]. The raw ones have either sign; here higher is better.

    Their rotation is fixed by direction: the second has no effect on downgrades on average, and the
    third none on upgrades either.
    """
    numbers = range(factors)
    persistence = [from_prior(model, "persistence", name=f"persistence_{n}_raw") for n in numbers]
    scope, parts = latent_factors(model, counts, persistence), []
    for n, path in enumerate([scope[name] for name in scope.parts]):
        free = fixed(np.arange(len(moves.directions)) >= n)
        mean, trend = (
            free * from_prior(model, slot, "direction", f"{slot}_{n}_raw")
            for slot in ("loading_mean", "loading_trend")
        )
        sd = from_prior(model, "loading_sd", name=f"loading_sd_{n}_raw")
        law = _pattern(moves, mean, trend), _scatter(model, moves, sd)
        loading = pm.Normal(f"loading_{n}_raw", *law, dims="move")
        sign = pt.switch((fixed(benefit) * loading).sum() < 0, -1.0, 1.0)
        parts.append((persistence[n], sd, *(sign * part for part in (mean, trend, loading, path))))

    dims = {
        "persistence": (),
        "loading_sd": (),
        "loading_mean": ("direction",),
        "loading_trend": ("direction",),
        "loading": ("move",),
        "factor": ("period",),
    }
    if factors > 1:
        add_dim("latent", [str(n + 1) for n in numbers])
    found = {}
    for (name, own), values in zip(dims.items(), zip(*parts, strict=True), strict=True):
        if factors > 1:
            found[name] = pm.Deterministic(name, pt.stack(values, axis=-1), dims=(*own, "latent"))
        else:
            found[name] = pm.Deterministic(name, values[0], dims=own or None)[..., None]
    return found["factor"], found["loading"]


def _observe_events(log_intensities: Tensor, jumps: JumpCounts) -> Tensor:
    """The variable `events`. Eq. 13 is, up to a constant, a Poisson law given the time at risk."""

    def draw(log_rate: Tensor, years: Tensor, size: Tensor) -> Tensor:
        return pm.Poisson.dist(years * pt.exp(log_rate), size=size)

    def log_mass(value: Tensor, log_rate: Tensor, years: Tensor) -> Tensor:
        constant = pt.switch(value > 0, value * pt.log(years), 0) - pt.gammaln(value + 1)
        return value * log_rate - years * pt.exp(log_rate) + constant

    return pm.CustomDist(
        "events",
        log_intensities,
        fixed(jumps.years),
        dist=draw,
        logp=log_mass,
        class_name="Poisson",
        observed=fixed(jumps.events, "int64"),
        dims=("period", "move"),
    )


class _TransitionRows(Kernel):
    function = exponential.transition_rows
    output_ndims = (3,)


class _ScoreCohorts(Kernel):
    function = exponential.score_cohorts
    output_ndims = (1, 3)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, False], [False, False]]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        # A rate also comes off its row's diagonal.
        slopes = outputs[1] - pt.diagonal(outputs[1], axis1=1, axis2=2)[..., None]
        return [cotangents[0][:, None, None] * slopes, disconnected_type()]


def _observe_cohorts(log_intensities: Tensor, counts: Counts, moves: AllowedMoves) -> Tensor:
    """The variable `counts`: multinomial rows of eq. 5, with one log-likelihood a period."""
    empty = zeros("period", "from", "to")
    cells = empty[:, fixed(moves.origin, "int64"), fixed(moves.target, "int64")]
    rates = cells.set(fixed(counts.period_years) * pt.exp(log_intensities))

    def stacked(tables: Tensor) -> Tensor:
        return tables.reshape((-1, tables.shape[-2], tables.shape[-1]))

    def probabilities(rates: Tensor) -> Tensor:
        rows = _TransitionRows()(stacked(rates)).reshape(tuple(rates.shape))
        return rows / rows.sum(axis=-1, keepdims=True)

    def log_rows(value: Tensor, rates: Tensor) -> Tensor:
        kernel = _ScoreCohorts()(stacked(rates), stacked(value).astype("float64"))[0]
        return kernel.reshape(tuple(value.shape)[:-2])

    seen = counts.moves.sum(axis=1)
    return multinomial_counts(seen, {"(i,j)": rates}, probabilities, log_rows, whole_periods=True)
