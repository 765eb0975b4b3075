"""Priors for the rows of a matrix: Dirichlet, or logistic normal with the ratings pooled."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import SimplexTransform

from migrato.arrays import Floats, Tensor
from migrato.data import Counts
from migrato.models.dynamics import matrix_root
from migrato.models.graph.distribution import LOG_TWO_PI, ArrayDistribution
from migrato.models.graph.variables import fixed
from migrato.models.priors import Prior

_MOVE_LINE = np.array([[-2.7, 0.0, -3.0], [1.5, 1.0, 1.0]])
_DEFAULT_LINE = np.array([[-5.0, 3.5, 0.0], [2.0, 1.5, 0.0]])
"""Means, then sds: of the yearly level, its slope along the scale, and that in the log distance."""
_DEFAULT_SCATTER = 0.5
"""Of the prior's sd. PDs keep nearer their line, and more scatter inflates the unseen ones."""


def log_odds_law(counts: Counts) -> tuple[Floats, Floats, Floats, Floats]:
    """The cells for staying, the others' mean log-odds against them, and their relative scatter.

    Those are [from, to]. The last is [from, to, term]: how one sd of each of the lines'
    coefficients moves the log-odds.
    """
    start, end = np.indices(counts.moves.shape[2:])
    own = start * (not counts.defaults_only)
    default = end == (-1 if counts.default is None else len(counts.destinations) - 1)
    place = (2 * start - start.max()) / max(start.max(), 1)
    terms = np.stack([1.0 + 0 * start, place, np.log(np.maximum(abs(end - own), 1))], axis=-1)
    kinds = [
        (end < own, _MOVE_LINE),
        ((end > own) & ~default, _MOVE_LINE),
        (default, _DEFAULT_LINE),
    ]
    mean = np.sum(
        [cells * (terms @ line[0] + np.log(counts.period_years)) for cells, line in kinds], 0
    )
    spread = np.concatenate(
        [np.expand_dims(cells, -1) * terms * line[1] for cells, line in kinds], axis=-1
    )
    return 1.0 * (end == own), mean, np.where(default, _DEFAULT_SCATTER, 1), spread


class _SimplexRows(SimplexTransform):
    """PyMC wants one Jacobian for each term of a density, and the whole array has one term."""

    ndim_supp = 2

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return super().log_jac_det(value).sum(axis=-1)


@dataclass(frozen=True)
class LogisticNormalRows(ArrayDistribution):
    """Rows [from, to] whose log-odds to staying stray by `sd` from the lines of `log_odds_law`.

    The lines' coefficients are integrated out, which leaves one multivariate normal.
    """

    transform = _SimplexRows()

    stays: Tensor
    mean: Tensor
    spread: Tensor
    absorbed: Tensor
    """[from, to, term]: the part of a deviation that the lines explain, by Woodbury's identity."""
    sd: Tensor
    constant: Tensor

    @classmethod
    def of(cls, prior: Prior, counts: Counts, **more: Any) -> Self:
        stays, mean, scatter, spread = log_odds_law(counts)
        sd = prior.values[0] * scatter
        standard = spread / sd[..., None]
        inner = np.eye(spread.shape[-1]) + np.tensordot(standard, standard, ((0, 1), (0, 1)))
        absorbed = standard @ np.linalg.inv(matrix_root(inner))
        volume = ((1 - stays) * (LOG_TWO_PI + 2 * np.log(sd))).sum() + np.linalg.slogdet(inner)[1]
        return cls(*map(fixed, (stays, mean, spread, absorbed, sd, -volume / 2)), **more)

    def _rows(self, log_odds: Tensor) -> Tensor:
        return pt.special.softmax(log_odds, axis=-1)

    def support_point(self) -> Tensor:
        return self._rows(self.mean)

    def draw(self) -> Tensor:
        own = pm.Normal.dist(0, self.sd, shape=tuple(self.mean.shape)) * (1 - self.stays)
        lines = (self.spread * pm.Normal.dist(shape=self.spread.shape[-1])).sum(axis=-1)
        return self._rows(self.mean + lines + own)

    def log_density(self, value: Tensor) -> Tensor:
        logs = pt.log(value)
        apart = (logs - (self.stays * logs).sum(axis=-1, keepdims=True) - self.mean) / self.sd
        explained = (apart[..., None] * self.absorbed).sum(axis=(0, 1))
        return self.constant - ((apart**2).sum() - (explained**2).sum()) / 2 - logs.sum()


def rows_from_prior(name: str, prior: Prior, counts: Counts) -> Tensor:
    """The variable [from, to] that has this prior, in the current PyMC model."""
    if prior.family == "LogisticNormal":
        return LogisticNormalRows.of(prior, counts).register(name, ("from", "to"))
    weights = np.full(counts.moves.shape[2:], prior.values[0])
    return pm.Dirichlet(name, fixed(weights), dims=("from", "to"))
