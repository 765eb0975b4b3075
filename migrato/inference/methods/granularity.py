"""The granularity estimator for the probit model."""

import numpy as np

from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.likelihood.granularity import granularity
from migrato.inference.likelihood.probit_layout import ProbitLayout, no_maximum
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model
from migrato.models.families.probit.specification import Probit


def refusal(model: Model, counts: Counts) -> str | None:
    if not isinstance(model, Probit):
        return no_maximum(model, counts)
    if not model.factors or model.lags or (model.covariates and counts.covariate_names):
        return (
            "it estimates each period's factors freely, so it needs some, and no lags or covariates"
        )
    moves = counts.moves.sum(axis=1)
    cohorts, seen = moves.sum(axis=-1), moves.any(axis=(1, 2))
    if seen.sum() < (fewest := 2 * model.factors + 2):
        return f"it needs at least {fewest} periods"
    one_sided = (moves[..., 0] == cohorts).all(axis=-1) | (moves[..., -1] == cohorts).all(axis=-1)
    if (open_ended := seen & (one_sided | ((cohorts > 0).sum(axis=-1) < model.factors))).any():
        return (
            f"the moves of {listing(np.array(counts.periods)[open_ended])} give that period's "
            "factor no finite estimate"
        )
    return no_maximum(model, counts)


def run(model: Probit, counts: Counts, settings: Settings) -> Estimate:
    return granularity(ProbitLayout(model, counts), settings)
