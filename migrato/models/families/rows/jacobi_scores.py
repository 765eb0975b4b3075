"""The Jacobi model's latent state, with its coordinates for the sampler.

A cell's gamma variable is so skewed a function of its normal score that a move seen once pins the
score against a wall. But without persistence a row's posterior is Dirichlet(shapes + moves), and
the scores of *that* law's gammas are exactly standard normal, whatever the parameters are.
Persistence adds a quadratic form in the model's scores, which are nearly linear in those standard
ones. The coordinates whiten the sum of the two.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from migrato.arrays import Integers, Tensor
from migrato.models.families.rows import gamma_tables, operations, parts
from migrato.models.families.rows.approximation import Approximation
from migrato.models.forecast_origin import hermite_grid
from migrato.models.graph.latent import Latent
from migrato.models.graph.variables import fixed


def _log_quantile(table: Tensor, shape: Tensor, normal: Tensor) -> Tensor:
    return pt.log(shape) + operations.look_up(table, pt.log(shape), normal)


def _normal_score(table: Tensor, shape: Tensor, log_value: Tensor) -> Tensor:
    """For one shape in all periods."""
    return operations.look_up(table, pt.log(shape), log_value - pt.log(shape), inverse=True)


def _log_slope(shape: Tensor, normal: Tensor, log_value: Tensor) -> Tensor:
    """Of `log_value` by `normal`, at equal quantiles: the ratio of their densities."""
    log_gamma_density = shape * log_value - pt.exp(log_value) - pt.gammaln(shape)
    return (parts.log_normal_density(normal) - log_gamma_density).sum()


def _neighbours(values: Tensor) -> Tensor:
    edge = pt.zeros_like(values[:1])
    return pt.concatenate([values[1:], edge]) + pt.concatenate([edge, values[:-1]])


def _by_cell(values: Tensor) -> Tensor:
    return values.reshape((values.shape[0], -1))


def _rotate(values: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """Turn each row in the plane that takes one unit vector to another."""
    middle = (start + end) / pt.sqrt(1 + (start * end).sum(axis=-1, keepdims=True))
    along, across = ((axis * values).sum(axis=-1, keepdims=True) for axis in (start, middle))
    return values + end * (2 * along) - middle * across


@dataclass(frozen=True)
class _Scores(Latent):
    """[period, from, to]. The commonest cell's coordinate moves the sum of the row's gammas."""

    persistence: Tensor
    """[from, to], as are the next two."""
    shapes: Tensor
    commonest: Tensor
    table: Tensor
    moves: Tensor
    centre: Tensor
    """A score's mean given its own period's counts."""
    by_own: Tensor
    """Its slope in its own coordinate."""
    by_sum: Tensor
    """Its slope in the coordinate of the sum."""
    sum_direction: Tensor
    """The unit vector of standard scores that changes the sum and not the row."""

    def draw(self) -> Tensor:
        series = parts.draw_ar1(self.persistence.ravel(), self.moves.shape[0])
        return series.reshape(tuple(self.moves.shape))

    def log_density(self, value: Tensor) -> Tensor:
        return parts.log_ar1_density(self.persistence, value)

    def origin(self) -> Tensor:
        return pt.zeros_like(self.moves)

    def _whitening(self) -> tuple[Tensor, Tensor, Tensor]:
        """The standard scores' precision as L D Lᵀ, and Lᵀ times their mean: [period, cell]."""

        def gathered(term: Tensor, by_own: Tensor, by_sum: Tensor) -> Tensor:
            of_sum = (term * by_sum).sum(axis=-1, keepdims=True)
            return _by_cell(term * by_own + self.commonest * of_sum)

        own, shared = self.by_own, self.by_sum
        beside = -self.persistence / (1 - self.persistence**2)
        surplus = _neighbours(pt.ones_like(self.centre)) * (-self.persistence * beside)
        pivots, band = operations.factorise(
            1 + gathered(surplus, own**2, shared**2),
            gathered(beside, own[1:] * own[:-1], shared[1:] * shared[:-1]),
        )
        pull = gathered(surplus * self.centre + beside * _neighbours(self.centre), -own, -shared)
        return pivots, band, operations.accumulate(-band, pull) / pivots

    def _sums(self) -> tuple[Tensor, Tensor, Tensor]:
        """The logs of a row's sum of shapes before and after the counts, and its spreads' ratio."""
        before = self.shapes.sum(axis=-1, keepdims=True)
        after = before + self.moves.sum(axis=-1, keepdims=True)
        return pt.log(before), pt.log(after), pt.sqrt(after / before)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        (pivots, band, mean), updated = self._whitening(), self.shapes + self.moves
        news = mean + _by_cell(coordinates) / pt.sqrt(pivots)
        normals = operations.accumulate_backwards(-band, news).reshape(tuple(self.moves.shape))
        normals = _rotate(normals, self.commonest, self.sum_direction)
        given = _log_quantile(self.table, updated, normals)
        # The counts say nothing of the gammas' sum, so it goes back to the prior's size and spread.
        (before, after, stretch), total = self._sums(), parts.log_sum(given)
        weights = given + (before - total + stretch * (total - after))
        scores = _normal_score(self.table, self.shapes, weights)
        jacobian = _log_slope(updated, normals, given) - _log_slope(self.shapes, scores, weights)
        return scores, jacobian - pt.log(pivots).sum() / 2 + pt.log(stretch).sum()

    def unconstrain(self, value: Tensor) -> Tensor:
        weights, shape = _log_quantile(self.table, self.shapes, value), tuple(self.moves.shape)
        (before, after, stretch), total = self._sums(), parts.log_sum(weights)
        given = weights + (after - total + (total - before) / stretch)
        flat = (array.reshape((1, -1)) for array in (self.shapes + self.moves, given))
        normals = _normal_score(self.table, *flat).reshape(shape)
        normals = _by_cell(_rotate(normals, self.sum_direction, self.commonest))
        pivots, band, mean = self._whitening()
        news = pt.concatenate([normals[:-1] + band * normals[1:], normals[-1:]])
        return ((news - mean) * pt.sqrt(pivots)).reshape(shape)


def _readings(moves: Integers, rough: Approximation) -> dict[str, Tensor]:
    """The fields of `_Scores` that say what each period's counts tell of its scores."""
    concentration, (nodes, weights) = rough.concentration[:, None], hermite_grid(1, 9)
    shapes = concentration * rough.mean_row
    after = (shapes + moves).sum(axis=-1, keepdims=True)
    given = gamma_tables.log_quantile(shapes + moves, nodes[..., None, None])
    scores, larger = (
        gamma_tables.normal_score(shapes, given + np.log(concentration / after) + step)
        for step in (0, 0.01 / np.sqrt(concentration))
    )
    centre = np.tensordot(weights, scores, 1)
    variance = np.tensordot(weights, (scores - centre) ** 2, 1)
    by_sum = np.tensordot(weights, larger - scores, 1) / 0.01
    commonest = np.eye(shapes.shape[-1])[shapes.argmax(axis=-1)]
    # Slopes of at most one keep the precision positive definite.
    found = {
        "commonest": commonest,
        "centre": centre,
        "by_own": np.sqrt(np.minimum(variance, 1)) * (1 - commonest),
        "by_sum": by_sum / np.maximum(np.linalg.norm(by_sum, axis=-1, keepdims=True), 1),
        "sum_direction": np.sqrt((shapes + moves) / after),
    }
    return {name: fixed(values) for name, values in found.items()}


def log_gammas(
    shapes: Tensor, persistence: Tensor, moves: Integers, rough: Approximation
) -> Tensor:
    """Add the variable `score`, stationary AR(1) series, and give the logs of its gammas."""
    table = fixed(gamma_tables.quantile_table())
    latent = _Scores(
        persistence, shapes, table=table, moves=fixed(moves), **_readings(moves, rough)
    )
    return _log_quantile(table, shapes, latent.register("score", ("period", "from", "to")))
