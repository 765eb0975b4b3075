"""The free parameters of the probit model."""

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.estimators.cumulative.reduced_form import ContingencyTable, ReducedForm
from migrato.inference.estimators.cumulative.space import ParameterSpace, empty_rows, transition_at
from migrato.inference.sampling_law import Variables
from migrato.models.contract import Model
from migrato.models.covariates import Scaling
from migrato.models.families.probit.bands import ScoreBands, contrasts
from migrato.models.families.probit.normalisation import (
    added_dims,
    factor_states,
    factor_variables,
    normalised,
)
from migrato.models.families.probit.specification import Probit


def no_maximum(model: Model, counts: Counts, own_spreads: bool | None = None) -> str | None:
    """Why this is no probit model whose likelihood has a maximum on these counts, if it is not."""
    if not isinstance(model, Probit):
        return "that method is for the probit model"
    if reason := empty_rows(counts):
        return reason
    reached, states = counts.moves.any(axis=(0, 1)), np.array(counts.destinations)
    ratings = np.array(counts.ratings)
    if (never := ~reached.any(axis=0)).any():
        return f"nobody ever ends in {listing(states[never])}, so the likelihood has no maximum"
    best, worst = reached.argmax(axis=-1), len(states) - 1 - reached[:, ::-1].argmax(axis=-1)
    if (stuck := best == worst).any():
        return (
            f"everybody in {listing(ratings[stuck])} ends in the same state, so the likelihood has "
            "no maximum"
        )
    remedy = "the option volatilities=common shares one"
    if own_spreads is None:
        own_spreads = model.volatilities == "rating"
    elif model.factors:
        remedy = "the options volatilities=common and sensitivities=common share one"
    if own_spreads and len(states) > 2 and (narrow := worst - best == 1).any():
        return (
            f"obligors in {listing(ratings[narrow])} only ever cross one threshold, which leaves "
            f"their volatility open ({remedy})"
        )
    return None


class ProbitSpace(ParameterSpace):
    """The bands, then the slopes, the transition and the covariates' effects.

    Slopes are weights on `contrasts`. As in the graph, the leading square of those weights is lower
    triangular, which fixes the factors' rotation, and is zero for their lags.
    """

    def __init__(self, model: Probit, counts: Counts) -> None:
        self.model, self.counts, self.coords = model, counts, added_dims(model, counts)
        self.table = ContingencyTable.of(counts, model.link, model.uses_covariates)
        self.bands = ScoreBands.of(counts, model.volatilities == "rating")
        ratings, factors = len(counts.ratings), model.factors
        contrast, lag, factor = np.indices((ratings, model.lags + 1, factors))
        self.free = contrast >= np.where(lag, factors, factor)
        if model.sensitivities == "common":
            self.free &= contrast == 0
        self.basis = contrasts(ratings)
        self.effects = (
            ratings if model.covariates == "rating" else 1,
            self.table.covariates.shape[1],
        )
        groups = [
            self.bands.names(counts),
            ["sensitivity"] * int(self.free.sum()),
            ["persistence"] * (factors**2 * model.persists),
            ["coefficient"] * int(np.prod(self.effects)),
        ]
        self.names = [name for group in groups for name in group]
        self.ends = np.cumsum([len(group) for group in groups])[:-1]

    def weights(self, points: Floats) -> Floats:
        """[batch, contrast, lag, factor]"""
        weights = np.zeros((len(points), *self.free.shape))
        weights[:, self.free] = points[:, self.ends[0] : self.ends[1]]
        return weights

    def reduced_form(self, points: Floats) -> ReducedForm:
        model, count, ratings = self.model, len(points), len(self.basis)
        bands, _, transition, effects = np.split(points, self.ends, axis=-1)
        volatility = self.bands.parts(bands)[2][..., None]
        slopes = self.basis @ self.weights(points).reshape(count, ratings, -1)
        effects = effects.reshape(count, *self.effects)
        square = (count, model.factors, model.factors)
        return ReducedForm(
            self.bands.cuts(bands),
            slopes / volatility if model.sensitivities == "common" else slopes,
            effects if model.covariates == "rating" else effects / volatility,
            transition_at(transition.reshape(square)) if model.persists else np.zeros(square),
        )

    def variables(self, points: Floats, paths: Floats | None = None) -> Variables:
        model, form, count = self.model, self.reduced_form(points), len(points)
        parts = self.bands.parts(points)
        volatility, sensitivity, transition, coefficient = parts[2][..., None], None, None, None
        if self.effects[1]:
            coefficient = form.effects * volatility / Scaling.of(self.counts).sd
        if model.factors:
            leading = np.diagonal(self.weights(points)[:, :, 0], axis1=1, axis2=2)
            signs = np.where(leading < 0, -1, 1)[:, None]
            sensitivity = (form.slopes * volatility).reshape(count, *self.free.shape)
            sensitivity, transition = (
                sensitivity * signs[:, None],
                signs.mT * form.transition * signs,
            )
        found = normalised(model, len(self.basis), parts, sensitivity, transition, coefficient)
        if model.factors and paths is not None:
            signed = paths.reshape(count, -1, model.factors) * signs
            found |= factor_variables(model, signed[:, factor_states(model, len(self.table.moves))])
        return found

    def starts(self) -> list[Floats]:
        bands, link, model = self.bands, self.table.link, self.model
        vague = np.zeros(bands.size), np.full(bands.size, 5.0)
        point = np.zeros(len(self.names))
        point[: bands.size] = bands.pooled_fit(link, self.table.moves.sum(axis=0), *vague)[0]
        if not model.factors:
            return [point]
        starts: list[Floats] = []
        for slopes in self.patterns(bands.cuts(point[None]), model.factors):
            weights = np.zeros(self.free.shape)
            weights[:, 0] = np.linalg.solve(self.basis, slopes)
            weights[:, 0] = weights[:, 0] @ np.linalg.qr(weights[: model.factors, 0].T)[0]
            starts.append(point.copy())
            starts[-1][self.ends[0] : self.ends[1]] = weights[self.free]
        return starts
