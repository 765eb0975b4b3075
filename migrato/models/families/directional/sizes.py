"""Loadings and shock sds: a typical size for each kind of move, and a profile over ratings."""

from collections.abc import Callable
from typing import Any

import numpy as np

from migrato.arrays import Floats, Tensor
from migrato.models.moves import DEFAULT, RatingBands
from migrato.models.parts.scope import Part, Scope

_REACH = 0.5
"""The share of the scale over which the correlation of two ratings' log sizes falls to 1/e."""


class PooledSizes(Part):
    """Log-normal by band, on the links, and reported by move.

    With `monotone`, defaults share the geometric mean of their sizes, or have none if `dropped`.
    `shift` moves the mean of each kind's logs. `share` gives, by direction, what the sizes keep
    once the covariates have taken their part.
    """

    dims = ("move",)

    def __init__(
        self,
        bands: RatingBands,
        monotone: bool,
        dropped: bool = False,
        shift: Any = 0.0,
        share: Callable[[Scope], Tensor] | None = None,
    ) -> None:
        self.shift, self.share = shift, share
        tied = bands.is_kind(DEFAULT) & monotone
        self.bands, self.monotone, self.used = bands, monotone, ~(tied & dropped)
        self.averaging = np.where(tied[:, None], tied / max(int(tied.sum()), 1), np.eye(len(tied)))

    def prior(self, name: str, scope: Scope) -> tuple[Floats, Floats]:
        """The mean and covariance of the logs."""
        bands, priors = self.bands, scope.model.priors
        (mean, sd), (spread,) = priors[name].values, priors[f"{name}_spread"].values
        same, x = np.equal.outer(bands.kind, bands.kind), bands.position
        centred = np.eye(len(x)) - same / same.sum(axis=0)
        profile = centred @ (same * np.exp(-abs(np.subtract.outer(x, x)) / _REACH)) @ centred
        centre = mean + (self.shift + np.log(bands.sequence.units))[bands.kind]
        return centre, sd**2 * same + spread**2 * profile

    def variable(self, name: str, scope: Scope) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        from migrato.models.graph.variables import fixed, normal_vector

        logs = normal_vector(f"{name}_raw", *self.prior(name, scope), "band")
        sizes = pt.exp(logs)
        if self.monotone:
            sizes = fixed(self.used) * pt.exp(fixed(self.averaging) @ logs)
        if self.share:
            sizes *= self.share(scope)[fixed(self.bands.factor, "int64")]
        return pm.Deterministic(name, sizes[fixed(self.bands.of_move, "int64")], dims="move")
