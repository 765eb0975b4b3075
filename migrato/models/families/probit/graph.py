"""The probit model as a PyMC graph.

Inside, the volatilities have geometric mean one, and effects are *slopes*: in units of their
rating's volatility. The chosen normalisation applies to the reported variables alone.
"""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.linalg import cholesky, solve_triangular
from scipy import special

from migrato.arrays import Floats, Tensor
from migrato.data import Counts
from migrato.models.covariates import Scaling
from migrato.models.families.probit.bands import Bands, contrasts
from migrato.models.families.probit.latents import FactorPaths, Whitened, times
from migrato.models.families.probit.normalisation import (
    coordinates,
    factor_states,
    factor_variables,
    normalised,
)
from migrato.models.families.probit.specification import Probit
from migrato.models.graph.ordered_counts import ordered_counts
from migrato.models.graph.variables import fixed, from_prior, new_graph
from migrato.models.links import LINKS
from migrato.models.numerics import cosine_waves
from migrato.models.process import covariate_values


def build_graph(model: Probit, counts: Counts) -> pm.Model:
    """`counts` has no sectors."""
    periods, ratings = len(counts.periods), len(counts.ratings)
    bands = Bands.of(counts, model.volatilities == "rating")
    uses_series = bool(model.covariates and counts.covariate_names)
    with new_graph(counts, **coordinates(model, counts)) as graph:
        directions = _directions(model, ratings)
        effects = _covariate_effects(model, ratings) if uses_series else None
        predictor = pt.zeros((1, 1), dtype="float64")
        slopes = transition = coefficient = None
        offset = fixed(np.zeros((periods, model.factors)))
        if effects is not None:
            scaling = Scaling.of(counts)
            standard = fixed(scaling.standardise(covariate_values(counts)))
            seen = times(standard, effects.T)
            by_rating = model.covariates == "rating"
            coefficient = times(directions, effects) if by_rating else effects
            offset = seen[:, : model.factors] if by_rating else offset[:, :1].set(seen)
        if model.factors:
            slopes, transition, states = _factors(model, counts, directions, offset)

        # An effect that all ratings share is the same in the score, not in volatilities.
        weights = fixed(counts.cohorts[:, 0] / np.maximum(counts.cohorts.sum(axis=(0, 1)), 1))
        shared = pt.zeros((1, 1), dtype="float64")
        if slopes is not None:
            term = (states[:, None] * slopes).sum(axis=(2, 3))
            shared, predictor = (term, predictor) if _common(model) else (shared, term)
        if coefficient is not None:
            term = times(standard, coefficient.T)
            shared, predictor = (
                (shared, predictor + term) if by_rating else (shared + term, predictor)
            )
        free = _free_bands(
            model, counts, bands, (weights * predictor).sum(axis=0), (weights * shared).sum(axis=0)
        )
        bands = replace(bands, exp=pt.exp)
        parts = bands.parts(free)
        volatility = parts[2]
        predictor += shared / volatility
        ordered_counts(model.link, bands.cuts(free), predictor, counts.moves[:, 0])

        if slopes is not None:
            slopes = slopes if _common(model) else slopes * volatility[:, None, None]
        if coefficient is not None:
            coefficient = (
                coefficient / fixed(scaling.sd) * (volatility[:, None] if by_rating else 1)
            )
        reported = normalised(model, ratings, parts, slopes, transition, coefficient)
        if model.factors:
            reported |= factor_variables(model, states)
        for name, (own_dims, values) in reported.items():
            pm.Deterministic(name, values, dims=own_dims)
    return graph


def _common(model: Probit) -> bool:
    return model.sensitivities == "common"


def _dims(name: str, *lengths: int) -> tuple[str, ...]:
    dims = tuple(f"{name}_axis_{axis}" for axis in range(len(lengths)))
    pm.modelcontext(None).add_coords(dict(zip(dims, map(np.arange, lengths), strict=True)))
    return dims


def _spread(model: Probit, slot: str, name: str, ratings: int, *shape: int) -> Tensor:
    """Weights for `contrasts`, such that each rating's deviation has about the slot's sd."""
    if 0 in shape:
        return fixed(np.zeros(shape))
    sigma = fixed(model.priors[slot].values[0] / np.sqrt(ratings))
    return pm.Normal(f"{name}_raw", 0, sigma, dims=_dims(name, *shape))


def _directions(model: Probit, ratings: int) -> Tensor:
    """[from, direction]: each factor's pattern over the ratings, and then the unused contrasts.

    A factor's pattern is its own contrast plus some of the unused ones.
    """
    basis, factors = fixed(contrasts(ratings)), model.factors
    if not factors or _common(model):
        return basis
    others = _spread(
        model, "sensitivity_spread", "sensitivity_spread", ratings, ratings - factors, factors
    )
    return basis[:, :factors].inc(times(basis[:, factors:], others))


def _covariate_effects(model: Probit, ratings: int) -> Tensor:
    """[direction, series], for one standard deviation of each series."""
    average = from_prior(model, "coefficient", "series", name="coefficient_raw")[None]
    if model.covariates == "common":
        return average
    series = len(pm.modelcontext(None).coords["series"])
    rest = _spread(model, "coefficient_spread", "coefficient_spread", ratings, ratings - 1, series)
    return pt.concatenate([average, rest])


def _autoregression(model: Probit) -> tuple[Tensor, Tensor, Tensor]:
    """Whitening, memory and transition. Any memory gives stationary factors of unit variance."""
    size = model.factors
    if not model.persists:
        return fixed(np.eye(size)), fixed(np.zeros((size, size))), fixed(np.zeros((size, size)))
    own = from_prior(model, "persistence", _dims("persistence", size), name="persistence_raw")
    now = (1 - own**2) ** -0.5
    if size == 1:
        return now[None], (own * now)[None], own[None]
    memory = fixed(np.eye(size)) * own * now
    rows, columns = np.nonzero(1 - np.eye(size))
    spillover = from_prior(model, "spillover", _dims("spillover", len(rows)), name="spillover_raw")
    memory = memory[rows, columns].set(spillover)
    whitening = cholesky(fixed(np.eye(size)) + times(memory, memory.T))
    return whitening, memory, solve_triangular(whitening, memory, lower=True, check_finite=False)


def _row_shifts(model: Probit, counts: Counts) -> Floats:
    """[period, from]: about how much better than usual each row did, in units of the noise."""
    link, moves = LINKS[model.link], counts.moves[:, 0]
    pooled, grid = moves.sum(axis=0) + 0.5, link.sd * np.linspace(-4, 4, 401)
    beyond = np.cumsum(pooled[:, :0:-1], axis=-1)[:, ::-1] / pooled.sum(axis=-1, keepdims=True)
    cells = link.log_cells(link.quantile(beyond) - grid[:, None, None])
    heights = np.einsum("tks,gks->tkg", moves, cells) - (grid / link.sd) ** 2 / 2
    return special.softmax(heights, axis=-1) @ grid


def _factors(
    model: Probit, counts: Counts, directions: Tensor, offset: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Slopes [from, lag, factor], the transition matrix, and states [period, lag, factor].

    The mixing matrix is lower triangular and its diagonal positive, which fixes the factors'
    rotation and signs: only the first moves the average rating.
    """
    factors, ratings, periods = model.factors, len(counts.ratings), len(counts.periods)
    sizes = from_prior(model, "sensitivity", _dims("sensitivity", factors), name="sensitivity_raw")
    mixing = fixed(np.eye(factors)) * sizes
    if factors > 1:
        rows, columns = np.tril_indices(factors, -1)
        leaning = _spread(model, "sensitivity_spread", "leaning", ratings, len(rows))
        mixing = mixing[rows, columns].set(leaning * sizes[columns])
    patterns = [directions[:, :factors]]
    for lag in range(1, model.lags + 1):
        shape = (ratings - factors, factors)
        lagged = _spread(model, "lagged_sensitivity_spread", f"lag_{lag}_spread", ratings, *shape)
        patterns.append(times(directions[:, factors:], lagged))
    slopes = pt.stack([times(pattern, mixing) for pattern in patterns], axis=1)

    pooled = counts.moves.sum(axis=(0, 1)) + 0.5
    by_row = LINKS[model.link].information(pooled / pooled.sum(axis=-1, keepdims=True))
    seen = fixed(by_row * counts.cohorts.mean(axis=(0, 1)))
    length = periods + model.lags
    frequency = np.pi * np.arange(length) / length
    basis = cosine_waves(length)
    if model.covariates and counts.covariate_names:
        offset = pt.stack([offset[:, i] @ fixed(basis[model.lags :]) for i in range(factors)], 1)
    else:
        offset = fixed(np.zeros((length, factors)))
    information = (seen[:, None] * patterns[0] ** 2).sum(axis=0)
    shifts = fixed(basis[model.lags :].T @ _row_shifts(model, counts))
    offset -= times(shifts, seen[:, None] * patterns[0]) / information
    whitening, memory, transition = _autoregression(model)
    path = FactorPaths(
        shape=(length, factors),
        gaps=tuple((model.lags + np.flatnonzero(~counts.cohorts.any(axis=(1, 2)))).tolist()),
        basis=fixed(basis),
        frequency=fixed(frequency),
        whitening=whitening,
        memory=memory,
        mixing=mixing,
        information=information,
        offset=offset,
    ).register("factor_raw", _dims("factor", length, factors))
    return slopes, transition, path[fixed(factor_states(model, periods), "int64")]


def _band_prior(model: Probit, bands: Bands) -> tuple[Floats, Floats]:
    unit, gap, level = LINKS[model.link].sd, model.priors["gap"], model.priors["level"]
    spread = model.priors["volatility_spread"].values[0] if bands.spreads else 1
    laws = [
        (gap.values[0] + np.log(unit), gap.values[1]),
        (0, spread),
        unit * np.array(level.values),
    ]
    mean, sd = np.repeat(laws, [bands.gaps, bands.spreads, bands.ratings], axis=0).T
    return mean, sd


def _free_bands(model: Probit, counts: Counts, bands: Bands, own: Tensor, shared: Tensor) -> Tensor:
    """The levels take up each rating's mean predictor: `own` + `shared` / volatility."""
    mean, sd = _band_prior(model, bands)
    pooled = counts.moves.sum(axis=(0, 1))
    centre, information = bands.pooled_fit(LINKS[model.link], pooled, mean, sd)
    inverse_root = np.linalg.cholesky(information)
    shift = own + shared / fixed(bands.parts(centre)[2])
    return Whitened(
        mean=fixed(mean),
        sd=fixed(sd),
        centre=fixed(centre)[-bands.ratings :].inc(shift),
        root=fixed(np.linalg.inv(inverse_root)),
        inverse_root=fixed(inverse_root),
        log_determinant=fixed(-np.log(np.diag(inverse_root)).sum()),
    ).register("bands_raw", _dims("bands", bands.size))
