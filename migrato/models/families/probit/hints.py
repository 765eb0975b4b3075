"""The sampler's coordinates for the probit model: the factors' paths, and then the bands."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.data import Counts
from migrato.models.coordinates import normals
from migrato.models.coordinates.log_density import Transports
from migrato.models.covariates import Scaling
from migrato.models.families.probit.bands import ScoreBands
from migrato.models.families.probit.graph import band_prior
from migrato.models.families.probit.normalisation import factor_states
from migrato.models.families.probit.options import ProbitOptions
from migrato.models.graph.variables import fixed
from migrato.models.links import LINKS
from migrato.models.parts import OrderedCells
from migrato.models.parts.scope import Scope
from migrato.models.process import covariate_values


def precondition(model: ProbitOptions, graph: pm.Model, counts: Counts) -> Transports:
    """`counts` has no sectors. The levels take up each rating's mean predictor."""
    transports, bands = Transports(graph), ScoreBands.of(counts, model.volatilities == "rating")
    sensitivity, transition, coefficient = graph["bands_raw"].tag.effects
    mean, sd = band_prior(model, bands)
    centre, precision = bands.pooled_fit(LINKS[model.link], counts.moves.sum(axis=(0, 1)), mean, sd)
    volatility = fixed(bands.parts(centre)[2])[:, None]
    weights = counts.cohorts[:, 0] / np.maximum(counts.cohorts.sum(axis=(0, 1)), 1)

    shift, observed = fixed(np.zeros(bands.ratings)), None
    if coefficient is not None:
        slopes = coefficient / volatility if model.covariates == "common" else coefficient
        observed = fixed(Scaling.of(counts).standardise(covariate_values(counts))) @ slopes.T
        shift += (fixed(weights) * observed).sum(axis=0)
    if sensitivity is not None:
        slopes = (
            sensitivity / volatility[..., None] if model.sensitivities == "common" else sensitivity
        )
        pilot = OrderedCells(model.link).pilot(Scope(model, counts, {}, {}))
        information, left = pilot.information[:, 0, :, 0], fixed(pilot.deviation[:, 0, :, 0])
        left = left if observed is None else left - (observed - shift)
        given = slopes[:, 0], transition, information, left, model.factors
        path = transports.add("factor_raw", _paths, *given)
        reach = np.eye(len(weights) + model.lags)[factor_states(model, len(weights))]
        for lag, periods in enumerate(reach.swapaxes(0, 1)):
            shift += ((fixed(weights.T @ periods) @ path) * slopes[:, lag]).sum(axis=-1)

    estimate, information = fixed(centre)[-bands.ratings :].inc(shift), precision - np.diag(sd**-2)
    transports.add("bands_raw", normals.normal_vector, mean, np.diag(sd**2), information, estimate)
    return transports


def _paths(
    coordinates: Tensor,
    slopes: Tensor,
    transition: Tensor,
    weights: Floats,
    deviation: Tensor,
    factors: int,
) -> tuple[Tensor, Tensor]:
    """Each factor's `ar1_paths`, given the earlier factors and with the later ones as noise.

    `weights` and `deviation` are the pilot fit's, [period, from]. Lagged effects and spillovers are
    left out, so the periods before the data have their prior alone.
    """
    numbers, weighted = range(factors), fixed(weights) * deviation
    scores = [weighted @ slopes[:, i] for i in numbers]
    gram = {
        (i, j): fixed(weights) @ (slopes[:, i] * slopes[:, j]) for i in numbers for j in numbers[i:]
    }
    for later in reversed(numbers):
        for i in range(later):
            share = gram[i, later] / (gram[later, later] + 1)
            scores[i] -= share * scores[later]
            for j in range(i, later):
                gram[i, j] -= share * gram[j, later]

    paths, centred = list[Tensor](), list[Tensor]()
    log_jacobian, lags = 0.0, coordinates.shape[0] - deviation.shape[0]
    for i in numbers:
        score = scores[i] - sum(gram[j, i] * path for j, path in enumerate(centred))
        information, score = (
            pt.zeros_like(coordinates[:, i])[lags:].set(x) for x in (gram[i, i], score)
        )
        path, terms = normals.ar1_paths(
            coordinates[:, i], transition[i, i], information, score, None, True
        )
        paths.append(path)
        centred.append(path[lags:] - path[lags:].mean())
        log_jacobian += pt.sum(terms)
    return pt.stack(paths, axis=1), log_jacobian
