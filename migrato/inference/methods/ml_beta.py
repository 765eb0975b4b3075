"""Maximum likelihood for the beta model."""

import numpy as np

from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.likelihood.dirichlet import dirichlet_likelihood
from migrato.inference.likelihood.layout import empty_rows
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model
from migrato.models.families.rows.dirichlet import Beta

PRESETS = ("beta",)


def refusal(model: Model, counts: Counts) -> str | None:
    if not isinstance(model, Beta):
        return "among the models of stochastic rows it is for beta"
    if reason := empty_rows(counts):
        return reason
    never_split = ((counts.moves.sum(axis=1) > 0).sum(axis=-1) < 2).all(axis=0)
    if never_split.any():
        return (
            f"in every period, all of {listing(np.array(counts.ratings)[never_split])} end in one "
            "state, so the likelihood has no maximum"
        )
    return None


def run(model: Beta, counts: Counts, settings: Settings) -> Estimate:
    return dirichlet_likelihood(counts, settings)
