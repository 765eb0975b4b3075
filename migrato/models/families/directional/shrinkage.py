"""How covariates share the cycle with the latent factors, so that they do not add to its size.

The loadings' prior is on the whole cycle. Its variance is split between the factor and the
covariates, whose prior share is the same however many series there are.
"""

import math

import numpy as np

from migrato.arrays import Tensor
from migrato.models.parts.scope import Scope

USUAL_LOADING = 0.4
"""In log-odds."""


def shrinking_unit(p: Scope) -> Tensor:
    """Turns the prior's log-odds into factor sds, and divides its variance among the series."""
    return p.constant([USUAL_LOADING * math.sqrt(len(p.counts.covariate_names))])


def latent_share(p: Scope) -> Tensor:
    """[direction]: the factor's sd over the whole cycle's."""
    return (1 + (p["covariate_effect"] ** 2).mean(axis=0)) ** -0.5


def typical_loading(p: Scope) -> Tensor:
    """[direction]: the mean over its bands, in log-odds. It is version 1's unit."""
    bands = p.parts["loading"].bands
    members = np.array([bands.is_kind(direction) for direction in bands.sequence.directions])
    averaging = members / members.sum(axis=1, keepdims=True) / bands.sequence.units[bands.kind]
    return (p.constant(averaging) * p["loading"][p.constant(bands.first)]).sum(axis=-1)
