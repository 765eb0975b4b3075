"""The sampler's coordinates for the three models. None of this changes a posterior."""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from migrato.arrays import Integers, Tensor
from migrato.models.coordinates import normals, rows
from migrato.models.coordinates.log_density import Transports
from migrato.models.coordinates.pilot import Pilot
from migrato.models.coordinates.positive import add_multiples
from migrato.models.families.rows import gamma_tables, kernels
from migrato.models.families.rows.pilot import DirichletPilot, pilot_fit
from migrato.models.forecast_origin import hermite_grid
from migrato.models.graph.distribution import log_normal_density
from migrato.models.graph.multinomial import log_sum
from migrato.models.graph.variables import fixed
from migrato.models.parts.scope import Scope

_USUAL_INNOVATION = 0.4
"""The sd of a period's innovation in log-odds."""


def _log_usual_sd(persistence: Tensor) -> Tensor:
    return np.log(_USUAL_INNOVATION) - pt.log1p(-(persistence**2)) / 2


def add_logit(transports: Transports, scope: Scope, pilot: Pilot, full: bool) -> None:
    """A VAR(1) takes the coordinates of the independent paths nearest to it."""
    if full:
        persistence = transports.graph["persistence_raw"]
        information, score = (
            fixed(values.reshape(len(values), -1))
            for values in (pilot.information, pilot.information * pilot.deviation)
        )
        given = persistence, information, score, scope["volatility"]
        transports.add("deviation", normals.ar1_paths, *given, absorbed=True)
    else:
        persistence = scope["deviation"].tag.distribution.persistence
        add_multiples(transports, "loading_raw", _log_usual_sd(scope["factor_persistence"]))
    add_multiples(transports, "volatility", _log_usual_sd(persistence))


def add_dirichlet(transports: Transports, moves: Integers, shapes: Tensor) -> None:
    """For the beta or the Jacobi model of `moves` [period, from, to]."""
    graph, pilot = transports.graph, pilot_fit(moves)
    log_usual = fixed(np.log(pilot.concentration))
    shift = fixed(pilot.pinned) * (pt.log(graph["concentration"]) - log_usual)[:, None]
    shape = (moves.shape[1], moves.shape[2] - 1)
    worth = None
    if "score" in graph.named_vars:
        persistence, memory = graph["persistence"], graph["score"].tag.distribution.persistence
        log_usual += pt.log1p(-(persistence**2))
        worth = ((1 - persistence) / (1 + persistence))[:, None]
        transports.add("score", _scores, memory, shapes, fixed(moves), _readings(moves, pilot))
    transports.add("mean_row", rows.probabilities, pilot.evidence, shift, worth, shape=shape)
    add_multiples(transports, "concentration", log_usual)


class _Readings(NamedTuple):
    """What each period's counts tell of its scores, [period, from, to]."""

    commonest: Tensor
    """[from, to]: one for the cell whose coordinate moves the sum of the row's gammas."""
    skew: Tensor
    """A score's mean given its own period's counts, less its median."""
    by_own: Tensor
    """Its slope in its own coordinate."""
    by_sum: Tensor
    """Its slope in the coordinate of the sum."""
    sum_direction: Tensor
    """The unit vector of standard scores that changes the sum and not the row."""


def _readings(moves: Integers, pilot: DirichletPilot) -> _Readings:
    concentration, (nodes, weights) = pilot.concentration[:, None], hermite_grid(1, 9)
    shapes = concentration * pilot.mean_row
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
        "skew": centre - scores[len(scores) // 2],
        "by_own": np.sqrt(np.minimum(variance, 1)) * (1 - commonest),
        "by_sum": by_sum / np.maximum(np.linalg.norm(by_sum, axis=-1, keepdims=True), 1),
        "sum_direction": np.sqrt((shapes + moves) / after),
    }
    return _Readings(**{name: fixed(values) for name, values in found.items()})


def _log_slope(shape: Tensor, normal: Tensor, log_value: Tensor) -> Tensor:
    """Of `log_value` by `normal`, at equal quantiles: the ratio of their densities."""
    log_gamma_density = shape * log_value - pt.exp(log_value) - pt.gammaln(shape)
    return (log_normal_density(normal) - log_gamma_density).sum()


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


def _whitening(
    persistence: Tensor, centre: Tensor, readings: _Readings
) -> tuple[Tensor, Tensor, Tensor]:
    """The standard scores' precision as L D Lᵀ, and Lᵀ times their mean: [period, cell]."""

    def gathered(term: Tensor, by_own: Tensor, by_sum: Tensor) -> Tensor:
        of_sum = (term * by_sum).sum(axis=-1, keepdims=True)
        return _by_cell(term * by_own + readings.commonest * of_sum)

    own, shared = readings.by_own, readings.by_sum
    beside = -persistence / (1 - persistence**2)
    surplus = _neighbours(pt.ones_like(centre)) * (-persistence * beside)
    pivots, band = kernels.factorise(
        1 + gathered(surplus, own**2, shared**2),
        gathered(beside, own[1:] * own[:-1], shared[1:] * shared[:-1]),
    )
    pull = gathered(surplus * centre + beside * _neighbours(centre), -own, -shared)
    return pivots, band, kernels.accumulate(-band, pull) / pivots


def _scores(
    coordinates: Tensor, persistence: Tensor, shapes: Tensor, moves: Tensor, readings: _Readings
) -> tuple[Tensor, Tensor]:
    """The Jacobi model's paths, for which a Gaussian approximation of the counts does not serve.

    A cell's gamma variable is so skewed a function of its normal score that a move seen once pins
    the score against a wall. But without persistence a row's posterior is Dirichlet(shapes +
    moves), and the scores of *that* law's gammas are exactly standard normal, whatever the
    parameters are. Persistence adds a quadratic form in the model's scores, which are nearly linear
    in those standard ones. The coordinates whiten the sum of the two.
    """
    updated, log_shapes = shapes + moves, pt.log(shapes)
    before = shapes.sum(axis=-1, keepdims=True)
    after = before + moves.sum(axis=-1, keepdims=True)

    def scores_of(weights: Tensor) -> Tensor:
        table = gamma_tables.quantile_table, gamma_tables.GRID
        return kernels.look_up(*table, log_shapes, weights - log_shapes, inverse=True)

    median = gamma_tables.log_quantile(updated, pt.zeros_like(moves)) + pt.log(before / after)
    pivots, band, mean = _whitening(persistence, scores_of(median) + readings.skew, readings)
    innovations = mean + _by_cell(coordinates) / pt.sqrt(pivots)
    standard = kernels.accumulate_backwards(-band, innovations).reshape(tuple(moves.shape))
    standard = _rotate(standard, readings.commonest, readings.sum_direction)
    given = gamma_tables.log_quantile(updated, standard)
    # The counts say nothing of the gammas' sum, so it goes back to the prior's size and spread.
    total, stretch = log_sum(given), pt.sqrt(after / before)
    weights = given + (pt.log(before) - total + stretch * (total - pt.log(after)))
    scores = scores_of(weights)
    jacobian = _log_slope(updated, standard, given) - _log_slope(shapes, scores, weights)
    return scores, jacobian - pt.log(pivots).sum() / 2 + pt.log(stretch).sum()
