"""The directional model as a PyMC graph.

The latent terms are added one at a time: sectors, covariates, factors, baselines, shocks. Each is
guided (see `graph.guided`) by what earlier ones leave unexplained, with later ones as noise.
"""

from itertools import combinations

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.data import Counts
from migrato.models.covariates import Scaling
from migrato.models.families.directional.likelihood import directional_counts, onward_table
from migrato.models.families.directional.moves import DEFAULT, HEAVY_TAILED, ONWARD_GROUPS, Scale
from migrato.models.families.directional.process import heavy
from migrato.models.families.directional.rough import Rough, rough_fit, rough_log_odds, to_link
from migrato.models.families.directional.sectors import sector_terms
from migrato.models.families.directional.smoothing import baseline_prior, profile_root
from migrato.models.families.directional.specification import Directional
from migrato.models.graph.guided import guided_normals, guided_paths, guided_vector
from migrato.models.graph.thresholds import quantile
from migrato.models.graph.variables import fixed, from_prior, new_graph
from migrato.models.process import covariate_values

_TINY = 1e-12
_USUAL_SHOCK_SD = 0.4
_SHARPNESS = 4.0
"""Under `monotone`, log-odds that differ by much more than its inverse are left as they are."""


def build_graph(model: Directional, counts: Counts) -> pm.Model:
    scale = Scale.of(counts)
    prior = baseline_prior(scale, model.priors, counts.period_years)
    rough = rough_fit(scale, counts.moves, *prior)
    total = rough.information.sum(axis=1)
    shares = rough.information / (total[:, None] + _TINY)
    information, sign = fixed(total), fixed(scale.sign)
    unexplained = fixed((shares * rough.estimate).sum(axis=1))

    coords = {"direction": scale.directions, "kind": scale.kinds, "move": scale.moves.labels}
    with new_graph(counts, **coords) as graph:
        if counts.sectors:
            by_sector, average = sector_terms(model, scale, rough)
            unexplained -= average
        typical, loading = _sizes(model, scale, "loading")
        shock_sd = _sizes(model, scale, "shock_sd")[1]
        seen = information / (1 + shock_sd**2 * information)

        slope, follows = sign * loading, fixed(scale.factor, "int64")
        predictor = pt.zeros_like(information)
        if model.covariates and counts.covariate_names:
            predictor += slope * _covariate_shift(model, counts, typical)[:, follows]
        predictor += (
            slope * _factors(model, scale, slope, seen, unexplained - predictor)[:, follows]
        )
        predictor += _baselines(model, scale, prior, rough, _mean(unexplained - predictor, seen))
        predictor += _shocks(model, scale, sign * shock_sd, information, unexplained - predictor)

        table = onward_table(scale, _onward(model, scale, counts))
        if counts.sectors:
            dims = ("period", "sector", "from", "to")
            directional_counts(scale, predictor[:, None] + by_sector, table, counts.moves, dims)
        else:
            directional_counts(
                scale, predictor, table, counts.moves[:, 0], ("period", "from", "to")
            )
    return graph


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    return (weights * values).sum(axis=0) / (weights.sum(axis=0) + _TINY)


def _sizes(model: Directional, scale: Scale, name: str) -> tuple[Tensor, Tensor]:
    """A typical size for each kind of move in log-odds, and each move's own on its link."""
    typical = from_prior(model, f"typical_{name}", "kind")
    root = profile_root(scale, model.priors[name].values[0], model.monotone)
    profile = pt.exp(fixed(root) @ pm.Normal(f"{name}_raw", dims="move"))
    units = scale.units[scale.moves.group]
    if model.monotone and name == "shock_sd":
        units = units * ~scale.is_kind(DEFAULT)
    sizes = fixed(units) * typical[fixed(scale.moves.group, "int64")] * profile
    return typical, pm.Deterministic(name, sizes, dims="move")


def _covariate_shift(model: Directional, counts: Counts, typical_loading: Tensor) -> Tensor:
    """[period, direction], in standard deviations of the factor."""
    scaling, dims = Scaling.of(counts), ("direction", "series")
    effect = from_prior(model, "coefficient", dims, name="coefficient_raw")
    effect = effect / typical_loading[: effect.shape[0], None]
    pm.Deterministic("coefficient", effect / fixed(scaling.sd), dims=dims)
    return (fixed(scaling.standardise(covariate_values(counts)))[:, None] * effect).sum(axis=-1)


def _correlation_root(model: Directional, directions: tuple[str, ...]) -> list[list[Tensor]]:
    """The rows of a lower Cholesky factor, from partial correlations given earlier directions."""
    pairs = list(combinations(range(len(directions)), 2))
    root: list[list[Tensor]] = [[] for _ in directions]
    left: list[Tensor] = [1.0] * len(directions)
    if pairs:
        labels = [f"{directions[i]} and {directions[j]}" for i, j in pairs]
        pm.modelcontext(None).add_coord("pair", labels)
        partial = from_prior(model, "correlation", "pair", name="correlation_raw")
    for n, (_, row) in enumerate(pairs):
        root[row].append(partial[n] * left[row])
        left[row] = left[row] * pt.sqrt(1 - partial[n] ** 2)
    root = [[*row, last] for row, last in zip(root, left, strict=True)]
    if pairs:
        entries = [sum(a * b for a, b in zip(root[i], root[j], strict=False)) for i, j in pairs]
        pm.Deterministic("correlation", pt.stack(entries), dims="pair")
    return root


def _factors(
    model: Directional, scale: Scale, slope: Tensor, seen: Tensor, unexplained: Tensor
) -> Tensor:
    """[period, direction]: mixtures of independent paths, which are added one by one."""
    size = len(scale.directions)
    persistence, root = from_prior(model, "persistence"), _correlation_root(model, scale.directions)
    members = fixed(np.eye(size)[scale.factor])
    information = (seen * slope**2) @ members
    score = (seen * slope * (unexplained - _mean(unexplained, seen))) @ members
    pm.modelcontext(None).add_coord("one", [0])

    factors = [pt.zeros_like(information[:, :1]) for _ in root]
    for i, direction in enumerate(scale.directions):
        own_information, own_score = 0, 0
        for d in range(i, size):
            known = information[:, d : d + 1]
            share = root[d][i] / (1 + known * sum(later**2 for later in root[d][i + 1 :]))
            own_information += share * root[d][i] * known
            own_score += share * (score[:, d : d + 1] - known * factors[d])
        name = f"{direction}_path_raw"
        path = guided_paths(name, persistence, own_information, own_score, "one", absorbed=True)
        for d in range(i, size):
            factors[d] += root[d][i] * path
    return pm.Deterministic("factor", pt.concatenate(factors, axis=1), dims=("period", "direction"))


def _baselines(
    model: Directional, scale: Scale, prior: tuple[Floats, Floats], rough: Rough, average: Tensor
) -> Tensor:
    """[move], on each move's link. `average` is where the data puts them."""
    default, ratings = scale.is_kind(DEFAULT), fixed(len(scale.ratings), "int64")
    linked, slope = to_link(scale, rough.baseline)
    noise = _USUAL_SHOCK_SD * scale.units[scale.moves.group] * ~(default & model.monotone)
    total = rough.information.sum(axis=1)
    information = (total / (1 + noise**2 * total)).sum(axis=0) * slope**2
    estimate = fixed(rough.baseline) + (average - fixed(linked)) / fixed(slope)
    name = "baseline_raw" if model.monotone else "baseline"
    baseline = guided_vector(name, *prior, information, estimate, "move")
    if model.monotone:
        # A smooth running maximum, which is strictly increasing.
        rising = pt.log(pt.cumsum(pt.exp(_SHARPNESS * baseline[:ratings]))) / _SHARPNESS
        baseline = pm.Deterministic("baseline", baseline[:ratings].set(rising), dims="move")
    if not scale.has_default:
        return baseline
    log_odds = baseline[:ratings]
    return baseline[:ratings].set(quantile("probit", pt.sigmoid(log_odds), pt.sigmoid(-log_odds)))


def _shocks(
    model: Directional, scale: Scale, size: Tensor, information: Tensor, unexplained: Tensor
) -> Tensor:
    """[period, move]. The guide takes `heavy` to be straight near where the data puts a shock."""
    persistence, bent = from_prior(model, "shock_persistence"), scale.is_kind(*HEAVY_TAILED)
    weight = from_prior(model, "tail_weight") * fixed(bent) if bent.any() else fixed(bent)
    core = size / pt.sqrt(1 + 3 * weight)
    likely = information * core * unexplained / (1 + core**2 * information)
    steepness = pt.sqrt(1 + 4 * weight * likely**2)
    shrink = pt.sqrt(2 / (1 + steepness))
    slope = core * steepness * shrink
    score = information * slope * (unexplained + likely * (slope * shrink - core))
    shock = guided_paths("shock", persistence, information * slope**2, score, "move")
    return size * heavy(shock, weight)


def _onward(model: Directional, scale: Scale, counts: Counts) -> Tensor:
    steps, sd = scale.onward, model.priors["onward"].values[0]
    if not steps.labels:
        return fixed([])
    groups, member = np.unique(steps.group, return_inverse=True)
    graph = pm.modelcontext(None)
    graph.add_coords({"step": steps.labels, "steps": [ONWARD_GROUPS[group] for group in groups]})
    mean = from_prior(model, "onward_mean", "steps")[fixed(member, "int64")]
    information, score = rough_log_odds(*steps.tally(counts.moves.sum(axis=(0, 1))), 2 * sd)
    return guided_normals("onward", mean, fixed(sd), fixed(information), fixed(score), ("step",))
