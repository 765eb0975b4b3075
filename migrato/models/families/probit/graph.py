"""The probit model as a PyMC graph.

For the priors, the volatilities have geometric mean one, and effects that vary by rating are in
units of their rating's volatility. The variables in the equation have the chosen normalisation.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.linalg import cholesky

from migrato.arrays import Floats, Tensor
from migrato.data import Counts
from migrato.models.covariates import Scaling
from migrato.models.families.probit.bands import ScoreBands, contrasts
from migrato.models.families.probit.equation import cuts_and_slopes, factor_paths
from migrato.models.families.probit.normalisation import (
    added_dims,
    factor_states,
    factor_variables,
    normalised,
)
from migrato.models.families.probit.options import ProbitOptions
from migrato.models.graph.covariance import inverse_lower
from migrato.models.graph.ordered_counts import ordered_counts
from migrato.models.graph.variables import add_dim, fixed, from_prior, new_graph
from migrato.models.links import LINKS
from migrato.models.process import covariate_values


class Effects(NamedTuple):
    """In the priors' units. Each is None where the model lacks it."""

    sensitivity: Tensor | None
    """[from, lag, factor]"""
    transition: Tensor | None
    coefficient: Tensor | None
    """[from, series], for one standard deviation of each series. A common one has one row."""


def build_graph(model: ProbitOptions, counts: Counts) -> pm.Model:
    """`counts` has no sectors."""
    with new_graph(counts, **added_dims(model, counts)) as graph:
        p = _parameters(model, counts)
        causes = {}
        if model.factors:
            causes["factor"] = _with_lags(p, "factor")
        if "coefficient" in p:
            causes["covariates"] = fixed(covariate_values(counts) - Scaling.of(counts).mean)
        cuts, slopes = cuts_and_slopes(
            p["thresholds"],
            p["level"],
            p["volatility"],
            _with_lags(p, "sensitivity") if model.factors else None,
            p.get("coefficient"),
        )
        terms = [values @ slopes[name].T for name, values in causes.items()]
        predictor = pt.add(pt.zeros((1, 1), dtype="float64"), *terms)
        ordered_counts(model.link, cuts, predictor, counts.moves[:, 0])
    return graph


def _with_lags(p: dict[str, Tensor], name: str) -> Tensor:
    """[period or from, state]"""
    parts = [p[key] for key in (name, f"lagged_{name}") if key in p]
    return pt.concatenate([part.reshape((part.shape[0], -1)) for part in parts], axis=1)


def _parameters(model: ProbitOptions, counts: Counts) -> dict[str, Tensor]:
    """The variables that a fit reports, from their priors."""
    periods, ratings = len(counts.periods), len(counts.ratings)
    directions = _directions(model, ratings)
    sensitivity = transition = coefficient = None
    if model.covariates and counts.covariate_names:
        coefficient = _coefficients(model, counts, directions)
    reported = {}
    if model.factors:
        sensitivity = _sensitivities(model, ratings, directions)
        transition, root = _autoregression(model)
        dims = _dims("factor", periods + model.lags, model.factors)
        path = factor_paths("factor_raw", dims, transition if model.persists else None, root)
        reported = factor_variables(model, path[fixed(factor_states(model, periods), "int64")])

    bands = ScoreBands.of(counts, model.volatilities == "rating")
    mean, sd = band_prior(model, bands)
    free = pm.Normal("bands_raw", fixed(mean), fixed(sd), dims=_dims("bands", bands.size))
    free.tag.effects = Effects(sensitivity, transition, coefficient)
    parts = replace(bands, exp=pt.exp).parts(free)
    volatility = parts[2][:, None]
    if sensitivity is not None and model.sensitivities == "rating":
        sensitivity *= volatility[..., None]
    if coefficient is not None:
        coefficient /= fixed(Scaling.of(counts).sd)
        coefficient *= volatility if model.covariates == "rating" else 1
    reported = normalised(model, ratings, parts, sensitivity, transition, coefficient) | reported
    return {name: pm.Deterministic(name, v, dims=dims) for name, (dims, v) in reported.items()}


def _dims(name: str, *lengths: int) -> tuple[str, ...]:
    return tuple(add_dim(f"{name}_axis_{axis}", range(n)) for axis, n in enumerate(lengths))


def _spread(model: ProbitOptions, slot: str, name: str, ratings: int, *shape: int) -> Tensor:
    """Weights for `contrasts`, such that each rating's deviation has about the slot's sd."""
    if 0 in shape:
        return fixed(np.zeros(shape))
    sigma = fixed(model.priors[slot].values[0] / np.sqrt(ratings))
    return pm.Normal(f"{name}_raw", 0, sigma, dims=_dims(name, *shape))


def _directions(model: ProbitOptions, ratings: int) -> Tensor:
    """[from, direction]: each factor's pattern over the ratings, and then the unused contrasts.

    A factor's pattern is its own contrast plus some of the unused ones.
    """
    basis, factors = fixed(contrasts(ratings)), model.factors
    if not factors or model.sensitivities == "common":
        return basis
    others = _spread(
        model, "sensitivity_spread", "sensitivity_spread", ratings, ratings - factors, factors
    )
    return basis[:, :factors].inc(basis[:, factors:] @ others)


def _coefficients(model: ProbitOptions, counts: Counts, directions: Tensor) -> Tensor:
    average = from_prior(model, "coefficient", "series", name="coefficient_raw")[None]
    if model.covariates == "common":
        return average
    ratings, series = len(counts.ratings), len(counts.covariate_names)
    rest = _spread(model, "coefficient_spread", "coefficient_spread", ratings, ratings - 1, series)
    return directions @ pt.concatenate([average, rest])


def _sensitivities(model: ProbitOptions, ratings: int, directions: Tensor) -> Tensor:
    """The mixing matrix is lower triangular and its diagonal positive.

    That fixes the factors' rotation and signs: only the first moves the average rating.
    """
    factors = model.factors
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
        patterns.append(directions[:, factors:] @ lagged)
    return pt.stack([pattern @ mixing for pattern in patterns], axis=1)


def _autoregression(model: ProbitOptions) -> tuple[Tensor, Tensor | None]:
    """The transition and, for several factors, the lower Cholesky factor of their innovations.

    The priors are on a memory matrix, any value of which gives stationary factors of unit variance.
    """
    size = model.factors
    if not model.persists:
        return fixed(np.zeros((size, size))), None
    own = from_prior(model, "persistence", _dims("persistence", size), name="persistence_raw")
    if size == 1:
        return own[None], None
    rows, columns = np.nonzero(1 - np.eye(size))
    spillover = from_prior(model, "spillover", _dims("spillover", len(rows)), name="spillover_raw")
    memory = (fixed(np.eye(size)) * own / pt.sqrt(1 - own**2))[rows, columns].set(spillover)
    root = inverse_lower(cholesky(fixed(np.eye(size)) + memory @ memory.T))
    return root @ memory, root


def band_prior(model: ProbitOptions, bands: ScoreBands) -> tuple[Floats, Floats]:
    """The means and sds of their coordinates."""
    unit, gap, level = LINKS[model.link].sd, model.priors["gap"], model.priors["level"]
    spread = model.priors["volatility_spread"].values[0] if bands.spreads else 1
    laws = [
        (gap.values[0] + np.log(unit), gap.values[1]),
        (0, spread),
        unit * np.array(level.values),
    ]
    mean, sd = np.repeat(laws, [bands.gaps, bands.spreads, bands.ratings], axis=0).T
    return mean, sd
