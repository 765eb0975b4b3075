"""Priors that tie each rating to its neighbours.

Distances are shares of the whole scale, so the notches of a fine scale are tied more closely than
letter grades.
"""

from collections.abc import Mapping

import numpy as np

from migrato.arrays import Floats
from migrato.models.families.directional.bands import Bands
from migrato.models.families.directional.moves import DEFAULT, PART_OF, Scale
from migrato.models.priors import Prior

_MOVE_SPAN_SD = 1.5
_FAR_LEVEL = -1.5
_OWN_DEFAULT_SD, _OWN_MOVE_SD = 0.1, 0.35
"""Of the part of a baseline that no neighbour shares."""
_FULL_SCALE = 5
"""A scale with fewer steps than this is expected to span a narrower range of PDs."""
_REACH = 0.5
"""The distance over which the correlation of two ratings' log loadings falls to 1/e."""


def baseline_prior(
    scale: Scale, priors: Mapping[str, Prior], period_years: float
) -> tuple[Floats, Floats]:
    """The mean and covariance of the moves' log-odds: a line plus a random walk, for each kind."""
    default, x = scale.is_kind(DEFAULT), scale.position
    pd_level, pd_sd = priors["default_level"].values
    move_level, move_sd = priors["move_level"].values
    span, span_sd = priors["default_span"].values
    span *= min(1, (len(scale.ratings) - 1) / _FULL_SCALE)
    mean = np.where(default, pd_level + span * x, move_level) + np.log(period_years)
    level = np.where(default, pd_sd, move_sd)
    slope = np.where(default, span_sd, _MOVE_SPAN_SD) * x
    walk = (np.add.outer(abs(x), abs(x)) - abs(np.subtract.outer(x, x))) / 2
    shared = (
        np.outer(level, level) + np.outer(slope, slope) + priors["roughness"].values[0] ** 2 * walk
    )
    same = np.equal.outer(scale.moves.group, scale.moves.group)
    own = np.where(default, _OWN_DEFAULT_SD, _OWN_MOVE_SD)
    return np.where(scale.is_kind(*PART_OF), _FAR_LEVEL, mean), shared * same + np.diag(own**2)


def size_prior(bands: Bands, typical: Prior, spread: float) -> tuple[Floats, Floats]:
    """The mean and covariance of log loadings or log shock sds: a kind's level, plus a profile."""
    same, x = np.equal.outer(bands.kind, bands.kind), bands.position
    centred = np.eye(len(x)) - same / same.sum(axis=0)
    profile = centred @ (same * np.exp(-abs(np.subtract.outer(x, x)) / _REACH)) @ centred
    mean, sd = typical.values
    return mean + np.log(bands.scale.units[bands.kind]), sd**2 * same + spread**2 * profile
