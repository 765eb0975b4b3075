"""The factors' prior, and the rough likelihood that guides the sampler's coordinates for each move.

A move with thousands of jumps and one with none must both look like a unit normal to the sampler.
`Working` gives the information and score that `graph.guided` needs for that.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.models.graph.factors import ScalarPath, waves_beside
from migrato.models.graph.variables import fixed


@dataclass(frozen=True)
class _Factor(ScalarPath):
    start: Tensor
    """The coordinates, in the plain path's terms, that count as zero."""

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        return super().constrain(coordinates + self.start)

    def unconstrain(self, value: Tensor) -> Tensor:
        return super().unconstrain(value) - self.start


def unit_factor(
    name: str, persistence: Tensor, guess: Floats, unseen: Floats, information: float
) -> Tensor:
    """A stationary AR(1) path of variance one, in a basis that sets some shapes apart.

    The data cannot tell how much of the `unseen` shapes [period, shape] a path has: baselines
    absorb its level, coefficients the covariates, and loadings its own size. The sampler gets a
    coordinate for each, and the rest as waves. It starts near `guess`. `information` is an average
    period's.
    """
    periods = len(unseen)
    basis, frequency = waves_beside(unseen)
    return _Factor(
        basis=fixed(basis),
        frequency=fixed(frequency),
        persistence=persistence,
        information=fixed(information * (np.arange(periods) > unseen.shape[1])),
        sd=pt.sqrt(1 - persistence**2),
        start=fixed(guess @ basis),
    ).register(name, ("period",))


@dataclass(frozen=True)
class Working:
    """The Poisson likelihood near a rough fit, as a least-squares problem for each move."""

    weights: Floats
    """[period, move]"""
    weighted_response: Floats
    """[period, move]"""
    design: Floats
    """[period, regressor]"""

    def _solved(self) -> tuple[Floats, Floats, Floats]:
        """The columns, a constant first; the inverse curvature; and their product."""
        columns = np.c_[np.ones(len(self.design)), self.design]
        ridge = np.diag(np.r_[1e-9, np.ones(self.design.shape[1])])
        inverse = np.linalg.inv((self.weights.T[:, None] * columns.T) @ columns + ridge)
        return columns, inverse, np.vecmat(columns[:, None], inverse)

    def coefficients(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """Their information and score [move, regressor], given the factors' effect."""
        _, inverse, leverage = self._solved()
        precision = 1 / np.diagonal(inverse, axis1=1, axis2=2)[:, 1:]
        left = fixed(self.weighted_response) - fixed(self.weights) * latent
        pull = (fixed(precision * leverage[..., 1:]) * left[..., None]).sum(axis=0)
        return fixed(np.maximum(precision - 1, 0)), pull

    def own_parts(self, paths: list[Tensor]) -> list[Tensor]:
        """For each path, what the regressors and later paths do not explain: [period, move]."""
        columns, _, leverage = self._solved()
        weights, found = fixed(self.weights), list[Tensor]()
        for path in reversed(paths):
            slopes = (fixed(self.weights[..., None] * leverage) * path[:, None, None]).sum(axis=0)
            own = path[:, None] - (fixed(columns)[:, None] * slopes).sum(axis=-1)
            for later in found:
                weighted = weights * later
                own -= later * (weighted * own).sum(axis=0) / ((weighted * later).sum(axis=0) + 1)
            found.insert(0, own)
        return found

    def loadings(self, own: Tensor, earlier: Tensor) -> tuple[Tensor, Tensor]:
        """Their information and score [move], given a path's own part and earlier paths' effect."""
        left = fixed(self.weighted_response) - fixed(self.weights) * earlier
        return (fixed(self.weights) * own**2).sum(axis=0), (own * left).sum(axis=0)
