"""The baselines' part of the graph: each move's log-odds, and how far the far moves go."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from migrato.arrays import Floats, Tensor
from migrato.data import Counts
from migrato.models.families.directional.bands import Bands
from migrato.models.families.directional.moves import DEFAULT, WAYS, Scale
from migrato.models.families.directional.process import to_link, widening
from migrato.models.families.directional.rough import TINY, Rough, rough_log_odds
from migrato.models.families.directional.specification import Directional
from migrato.models.graph.guided import guided_normals, guided_vector
from migrato.models.graph.thresholds import quantile
from migrato.models.graph.variables import fixed, from_prior

_USUAL_PERSISTENCE = 0.3
_SHARPNESS = 4.0
"""Under `monotone`, log-odds that rise by much more than its inverse are left as they are."""


def _level_information(sd: Any, persistence: Any, total: Any, periods: Any) -> Any:
    """What is known of a band's level, through noise and through the mean of its AR(1) shocks."""
    share = (1 + persistence) / (periods * (1 - persistence) + 2 * persistence)
    return total / (1 + total * share * sd**2)


def intercepts(
    model: Directional,
    bands: Bands,
    prior: tuple[Floats, Floats],
    rough: Rough,
    unexplained: Tensor,
    sizes: tuple[Tensor, Tensor],
    shock_persistence: Tensor,
) -> Tensor:
    """[move], on the links. The data puts each band `unexplained` above its rough intercepts."""
    scale, of_move = bands.scale, fixed(bands.of_move, "int64")
    default = bands.is_kind(DEFAULT)
    stretch = widening(*sizes, fixed(default))[of_move]
    typical = rough.intercept / widening(rough.loading, rough.shock_sd, default)[bands.of_move]
    log_odds = special.log_ndtr(typical) - special.log_ndtr(-typical)
    log_odds = np.where(scale.is_kind(DEFAULT), log_odds, typical)
    slope = to_link(scale, log_odds)[1]
    linked = (fixed(rough.intercept + rough.offset) + unexplained[of_move]) / stretch
    estimate = fixed(log_odds) + (linked - fixed(typical)) / fixed(slope)

    total, shares = rough.information.sum(axis=0), rough.shares
    periods = 1 + total**2 / ((rough.information**2).sum(axis=0) + TINY)
    shock_sd = rough.shock_sd * ~(default & model.monotone)
    usual = _level_information(shock_sd, _USUAL_PERSISTENCE, total, periods)
    actual = _level_information(sizes[1], shock_persistence, fixed(total), fixed(periods))
    information = np.diag(shares @ total) - (shares * (total - usual)) @ shares.T
    baseline = guided_vector(
        "baseline_raw" if model.monotone else "baseline",
        *prior,
        information * np.outer(slope, slope),
        estimate,
        "move",
        extra=(actual - fixed(usual))[of_move] * fixed((slope * shares.sum(axis=1)) ** 2),
    )

    ratings = fixed(len(scale.ratings), "int64")
    if model.monotone:
        # A smooth running maximum.
        rising = pt.log(pt.cumsum(pt.exp(_SHARPNESS * baseline[:ratings]))) / _SHARPNESS
        baseline = pm.Deterministic("baseline", baseline[:ratings].set(rising), dims="move")
    if not scale.has_default:
        return baseline
    own = baseline[:ratings]
    return stretch * own.set(quantile("probit", pt.sigmoid(own), pt.sigmoid(-own)))


def onward_log_odds(model: Directional, scale: Scale, counts: Counts) -> Tensor:
    steps, sd = scale.onward, model.priors["onward"].values[0]
    if not steps.labels:
        return fixed([])
    pm.modelcontext(None).add_coords({"step": steps.labels, "way": WAYS})
    mean = from_prior(model, "onward_mean", "way")[fixed(steps.group, "int64")]
    information, score = rough_log_odds(*steps.tally(counts.moves.sum(axis=(0, 1))), 2 * sd)
    return guided_normals("onward", mean, fixed(sd), fixed(information), fixed(score), ("step",))
