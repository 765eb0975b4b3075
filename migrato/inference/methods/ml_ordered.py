"""Maximum likelihood for the ordered models with one factor or none."""

import numpy as np

from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.likelihood.layout import empty_rows
from migrato.inference.likelihood.maximum import maximum_likelihood
from migrato.inference.likelihood.ordered_layout import OrderedLayout
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model
from migrato.models.families.ordered.specification import Ordered

PRESETS = ("static", "p1", "p2", "p3", "k1")


def refusal(model: Model, counts: Counts) -> str | None:
    if not isinstance(model, Ordered) or model.has_covariance or model.shocks:
        return "among the ordered models it is for static, p1, p2, p3 and k1"
    if reason := empty_rows(counts):
        return reason
    stuck = counts.moves.any(axis=(0, 1)).sum(axis=-1) == 1
    own_effects = model.loadings or (model.covariates == "rating" and bool(counts.covariate_names))
    if stuck.all() or (own_effects and stuck.any()):
        names = listing(np.array(counts.ratings)[stuck])
        return f"everybody in {names} ends in the same state, so the likelihood has no maximum"
    return None


def run(model: Ordered, counts: Counts, settings: Settings) -> Estimate:
    return maximum_likelihood(OrderedLayout(model, counts), settings)
