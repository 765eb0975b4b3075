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
from migrato.models.families.directional.bands import Bands
from migrato.models.families.directional.baselines import intercepts, onward_log_odds
from migrato.models.families.directional.likelihood import directional_counts, onward_table
from migrato.models.families.directional.moves import DEFAULT, HEAVY_TAILED
from migrato.models.families.directional.process import heavy
from migrato.models.families.directional.rough import TINY, Rough, rough_fit, size_information
from migrato.models.families.directional.sectors import sector_terms
from migrato.models.families.directional.smoothing import baseline_prior, size_prior
from migrato.models.families.directional.specification import Directional
from migrato.models.families.directional.tail_guide import Straighten
from migrato.models.graph.guided import guided_paths, guided_vector
from migrato.models.graph.variables import fixed, from_prior, new_graph
from migrato.models.process import covariate_values


def build_graph(model: Directional, counts: Counts) -> pm.Model:
    """What varies over time is [period, band]."""
    bands = Bands.of(counts, model.band_size)
    scale = bands.scale
    prior = baseline_prior(scale, model.priors, counts.period_years)
    rough = rough_fit(bands, counts.moves, *prior)
    information, unexplained = fixed(rough.information), fixed(rough.deviation)

    coords = {"direction": scale.directions, "kind": scale.kinds, "move": scale.moves.labels}
    with new_graph(counts, band=bands.labels, **coords) as graph:
        if counts.sectors:
            by_sector, average = sector_terms(model, bands, rough)
            unexplained -= average
        persistence, lasting = (from_prior(model, p) for p in ("persistence", "shock_persistence"))
        of_loadings, of_shocks = size_information(bands, rough)
        loading = _sizes(model, bands, "loading", of_loadings, rough, persistence)
        shock_sd = _sizes(model, bands, "shock_sd", of_shocks, rough, lasting)
        unexplained -= _convexity(bands, rough, shock_sd)
        seen = information / (1 + shock_sd**2 * information)

        sign, follows = fixed(bands.sign), fixed(bands.factor, "int64")
        slope, cycle = sign * loading, pt.zeros_like(information)
        if model.covariates and counts.covariate_names:
            cycle += slope * _covariate_shift(model, counts, bands, loading)[:, follows]
        left = unexplained - cycle - _mean(unexplained - cycle, seen)
        cycle += slope * _factors(model, bands, persistence, slope, seen, left)[:, follows]
        left = unexplained - cycle
        sizes = loading, shock_sd
        intercept = intercepts(model, bands, prior, rough, _mean(left, seen), sizes, lasting)
        left -= (intercept - fixed(rough.intercept)) @ fixed(rough.shares)
        cycle += _shocks(model, bands, lasting, sign * shock_sd, information, left)

        predictor = intercept + cycle[:, fixed(bands.of_move, "int64")]
        moves, dims = counts.moves[:, 0], ["period", "from", "to"]
        if counts.sectors:
            predictor, moves = predictor[:, None] + by_sector, counts.moves
            dims.insert(1, "sector")
        table = onward_table(scale, onward_log_odds(model, scale, counts))
        directional_counts(scale, predictor, table, moves, tuple(dims))
    return graph


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    return (weights * values).sum(axis=0) / (weights.sum(axis=0) + TINY)


def _convexity(bands: Bands, rough: Rough, shock_sd: Tensor) -> Tensor:
    """[band]: wider shocks make a rare move more common, unless its predictor falls by this."""
    level, known = rough.intercept @ rough.shares, rough.information.mean(axis=0)
    bend = np.where(bands.is_kind(DEFAULT), -level, np.tanh(-level / 2))
    usual = rough.shock_sd**2 / (1 + known * rough.shock_sd**2)
    return fixed(bend / 2) * (shock_sd**2 / (1 + fixed(known) * shock_sd**2) - fixed(usual))


def _sizes(
    model: Directional,
    bands: Bands,
    name: str,
    information: Floats,
    rough: Rough,
    persistence: Tensor,
) -> Tensor:
    """[band]: the loadings or the shock sds, on the links."""
    spread = model.priors[f"{name}_spread"].values[0]
    mean, covariance = size_prior(bands, model.priors[name], spread)
    tied = bands.is_kind(DEFAULT) & model.monotone
    averaging = np.where(tied[:, None], tied / max(int(tied.sum()), 1), np.eye(len(tied)))
    used = ~tied | (name == "loading")
    seen = averaging.T @ (np.outer(used, used) * information) @ averaging
    # Where the data sees each period clearly, it pins down the sd of the news rather than this one.
    clarity = np.minimum(np.diag(information) / (2 * len(rough.information)), 1) ** 0.5
    estimate = fixed(np.log(getattr(rough, name))) - fixed(clarity / 2) * pt.log1p(
        -(persistence**2)
    )
    logs = guided_vector(f"{name}_raw", mean, covariance, seen, estimate, "band")
    sizes = fixed(used) * pt.exp(fixed(averaging) @ logs) if model.monotone else pt.exp(logs)
    pm.Deterministic(name, sizes[fixed(bands.of_move, "int64")], dims="move")
    return sizes


def _covariate_shift(model: Directional, counts: Counts, bands: Bands, loading: Tensor) -> Tensor:
    """[period, direction], in standard deviations of the factor."""
    scaling, dims = Scaling.of(counts), ("direction", "series")
    members = np.array([bands.is_kind(direction) for direction in bands.scale.directions])
    averaging = members / members.sum(axis=1, keepdims=True) / bands.scale.units[bands.kind]
    effect = from_prior(model, "coefficient", dims, name="coefficient_raw")
    effect = effect / (fixed(averaging) @ loading)[:, None]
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
    model: Directional,
    bands: Bands,
    persistence: Tensor,
    slope: Tensor,
    seen: Tensor,
    unexplained: Tensor,
) -> Tensor:
    """[period, direction]: mixtures of independent paths, which are added one by one."""
    size = len(bands.scale.directions)
    root = _correlation_root(model, bands.scale.directions)
    members = fixed(np.eye(size)[bands.factor])
    information = (seen * slope**2) @ members
    score = (seen * slope * unexplained) @ members
    pm.modelcontext(None).add_coord("one", [0])

    factors = [pt.zeros_like(information[:, :1]) for _ in root]
    for i, direction in enumerate(bands.scale.directions):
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


def _shocks(
    model: Directional,
    bands: Bands,
    persistence: Tensor,
    size: Tensor,
    information: Tensor,
    unexplained: Tensor,
) -> Tensor:
    """[period, band]"""
    bent = bands.is_kind(*HEAVY_TAILED)
    weight = from_prior(model, "tail_weight") * fixed(bent) if bent.any() else fixed(bent)
    guide = Straighten()(information, unexplained, size / pt.sqrt(1 + 3 * weight), weight)
    return size * heavy(guided_paths("shock", persistence, guide[0], guide[1], "band"), weight)
