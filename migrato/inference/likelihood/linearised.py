"""The approximate Kalman filter of Gagliardini and Gouriéroux's section 5.4.

The paper observes g⁻¹(cumulative frequency) = cut − predictor + noise, with the delta method's
covariance. An empty cell makes that infinite or the covariance singular. So g⁻¹ is expanded to
first order about the *fitted* frequency, where the covariance is taken too, and the fit is repeated
until it stands still. With large counts in every cell the two are the same.
"""

import time
from dataclasses import dataclass
from typing import Self

import numpy as np

from migrato.arrays import Floats
from migrato.inference.likelihood.kalman import Filtered, kalman_filter, kalman_smoother
from migrato.inference.likelihood.layout import Layout
from migrato.inference.likelihood.marginal import laplace
from migrato.inference.likelihood.maximum import at_the_mode
from migrato.inference.likelihood.optimise import SETTLED, Maximum, whitening
from migrato.inference.likelihood.panel import Panel, Table, transition_gradient
from migrato.inference.likelihood.paths import Paths
from migrato.inference.likelihood.sampling_law import inverse_information
from migrato.inference.settings import Estimate, Settings
from migrato.models.dynamics import diagonal_matrix
from migrato.models.families.probit.process import factor_dynamics

_MOST_PASSES = 100
_LENGTHS = 0.5 ** np.arange(8)
_FEW_MOVES = 10


@dataclass(frozen=True)
class Linearised:
    """Each row's transformed frequencies y, as the finite `score` = precision @ (y − centre)."""

    table: Table
    centre: Floats
    """[period, from, boundary]: the fitted cut − predictor."""
    score: Floats
    precision: Floats
    """[period, from, boundary, boundary]: the inverse of the delta method's covariance."""

    @classmethod
    def about(cls, table: Table, centre: Floats) -> Self:
        log_cells, log_density = table.link.log_cells(centre), table.link.log_density(centre)
        better, worse = log_density - log_cells[..., :-1], log_density - log_cells[..., 1:]
        score = np.exp(worse) * table.moves[..., 1:] - np.exp(better) * table.moves[..., :-1]
        own = np.exp(log_density + better) + np.exp(log_density + worse)
        beside = -np.exp(worse[..., :-1] + log_density[..., 1:])
        precision, steps = diagonal_matrix(own), np.arange(centre.shape[-1] - 1)
        precision[..., steps, steps + 1] = precision[..., steps + 1, steps] = beside
        return cls(table, centre, score, precision * table.moves.sum(axis=-1)[..., None, None])

    def filter(self, panel: Panel) -> tuple[Floats, Filtered, Floats, Floats]:
        """The log-likelihood up to a constant, the filter, and its observations and their weights.

        A row's boundaries all see one predictor, so they enter the filter as one weighted mean.
        """
        away = panel.cuts[:, None] - self.centre
        pulled = np.einsum("tkbc,ntkc->ntkb", self.precision, away)
        weight = np.maximum(self.precision.sum(axis=(-1, -2)), 1e-8)
        mean = (pulled - self.score).sum(axis=-1) / weight
        about_mean = np.vecdot(self.score - pulled / 2, away) + weight * mean**2 / 2
        seen = np.where(self.table.moves.any(axis=-1), mean - self.table.offset(panel), np.nan)
        dynamics = factor_dynamics(panel.transition, panel.lags)
        filtered = kalman_filter(
            seen,
            panel.slopes[:, None],
            diagonal_matrix(1 / weight),
            dynamics.transition,
            dynamics.innovation,
            dynamics.stationary.covariance,
        )
        return about_mean.sum(axis=(1, 2)) + filtered.log_likelihood, filtered, pulled, weight

    def gradient(self, panel: Panel) -> Panel:
        """The complete data's expected score, by the smoother."""
        _, filtered, pulled, weight = self.filter(panel)
        smoothed, size = kalman_smoother(filtered), panel.factors
        state, covariance = smoothed.mean, smoothed.covariance
        predictor = self.table.offset(panel) + state @ panel.slopes.mT
        by_cuts = self.score - pulled + self.precision.sum(axis=-1) * predictor[..., None]
        by_predictor = -by_cuts.sum(axis=-1).mT
        spread = np.einsum("tk,ntij,nkj->nki", weight, covariance, panel.slopes, optimize=True)

        # The first state's lags hold the pairs of factors from before the data.
        square = covariance + state[..., None] * state[..., None, :]
        cross = smoothed.lag_covariance + state[:, 1:, :, None] * state[:, :-1, None]
        now, before, both = (
            m[..., :size, :size].sum(axis=1) for m in (square[:, 1:], square[:, :-1], cross)
        )
        pairs = np.block([[now, both], [both.mT, before]])
        for first in range(0, panel.lags * size, size):
            pairs += square[:, 0, first : first + 2 * size, first : first + 2 * size]
        return Panel(
            by_cuts.sum(axis=1),
            by_predictor @ state - spread,
            by_predictor @ self.table.covariates,
            transition_gradient(panel.transition, pairs, state.shape[1] - 1 + panel.lags),
        )


def _settle(layout: Layout, point: Floats) -> Maximum:
    """Alternate between linearising and one Newton step. `value` is Laplace's log-likelihood."""
    table, path, information = layout.table, None, np.eye(len(point))
    distance, damping, last = np.inf, 1.0, np.zeros_like(point)
    for _ in range(_MOST_PASSES):
        panel = layout.panel(point[None])
        paths = Paths(table, panel)
        path = paths.mode(path).path
        linear = Linearised.about(table, panel.cuts - paths.predictor(path)[0, ..., None])

        steps = 1e-4 * whitening(information, 4.0).T
        points = point + np.vstack([np.zeros_like(point), steps])
        gradients = layout.chain(points, linear.gradient(layout.panel(points)))
        hessian = np.linalg.solve(steps, gradients[1:] - gradients[0])
        information = -(hessian + hessian.T) / 2
        if (
            not (distance := float(np.linalg.norm(gradients[0] @ whitening(information, 1e-2))))
            > 5 * SETTLED
        ):
            break
        axes = whitening(information, 1.0)
        step = axes @ (gradients[0] @ axes)
        step /= max(2 * np.abs(step).max(), 1)
        values = linear.filter(layout.panel(point + _LENGTHS[:, None] * step))[0]
        # Far in a tail the linear model overshoots, and its steps then swing to and fro.
        damping = (
            damping / 2
            if gradients[0] @ last < -0.5 * distance**2 * damping
            else min(1.2 * damping, 1)
        )
        last = damping * _LENGTHS[np.nan_to_num(values, nan=-np.inf).argmax()] * step
        point = point + last
    return Maximum(point, at_the_mode(layout, laplace)(point)[0], information, distance)


def _filtered_path(layout: Layout, point: Floats) -> Floats:
    """[1, period, factor], after zeros for the periods before the data that lags reach."""
    panel = layout.panel(point[None])
    paths = Paths(layout.table, panel)
    centre = panel.cuts - paths.predictor(paths.mode().path)[0, ..., None]
    states = Linearised.about(layout.table, centre).filter(panel)[1].mean
    return np.pad(states[..., : panel.factors], [(0, 0), (panel.lags, 0), (0, 0)])


def approximate_kalman(layout: Layout, settings: Settings) -> Estimate:
    started = time.perf_counter()
    with np.errstate(all="ignore"):
        ends = [_settle(layout, start) for start in layout.starts()]
        found = max(ends, key=lambda end: (not end.problems, end.value))
        filtered = _filtered_path(layout, found.point)
    covariance, flat = inverse_information(found.information, layout.names)
    moves = layout.table.moves
    rare = (moves.sum(axis=-1) - moves.max(axis=-1)).sum(axis=-1)[moves.any(axis=(1, 2))]
    remark = (
        f"A typical period has only {np.median(rare):.0f} moves, and the filter's normal "
        "approximation needs many: use the method ml."
    )
    return layout.estimate(
        "approximate Kalman filter",
        found.point,
        covariance,
        settings,
        started,
        [remark] * bool(np.median(rare) < _FEW_MOVES),
        filtered,
        problems=flat or found.problems,
    )
