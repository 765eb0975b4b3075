"""The approximate Kalman filter of Gagliardini and Gouriéroux's section 5.4.

The paper observes g⁻¹(cumulative frequency) = cut − predictor + noise, with the delta method's
covariance. An empty cell makes that infinite or the covariance singular. So g⁻¹ is expanded to
first order about the *fitted* frequency, where the covariance is taken too, and the fit is repeated
until it stands still. With large counts in every cell the two are the same.
"""

import time
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.inference.estimators.cumulative.marginal import laplace
from migrato.inference.estimators.cumulative.maximum import at_the_mode
from migrato.inference.estimators.cumulative.paths import Paths
from migrato.inference.estimators.cumulative.reduced_form import (
    ContingencyTable,
    ReducedForm,
    transition_gradient,
)
from migrato.inference.estimators.cumulative.space import ParameterSpace
from migrato.inference.estimators.probit.space import ProbitSpace, no_maximum
from migrato.inference.kalman import Filtered, kalman_filter, kalman_smoother
from migrato.inference.needs import Need
from migrato.inference.optimise import SETTLED, Maximum, whitening
from migrato.inference.sampling_law import inverse_information
from migrato.inference.settings import Estimate, Settings
from migrato.models.dynamics import diagonal_matrix
from migrato.models.families.intensity.moves import has_dated_jumps
from migrato.models.families.probit.equation import factor_dynamics
from migrato.models.families.probit.specification import Probit
from migrato.models.newton import limited

_MOST_PASSES = 100
_LENGTHS = 0.5 ** np.arange(8)
_FEW_MOVES = 10


@dataclass(frozen=True)
class Linearised:
    """Each row's transformed frequencies y, as the finite `score` = precision @ (y − centre)."""

    table: ContingencyTable
    centre: Floats
    """[period, from, boundary]: the fitted cut − predictor."""
    score: Floats
    precision: Floats
    """[period, from, boundary, boundary]: the inverse of the delta method's covariance."""

    @classmethod
    def about(cls, table: ContingencyTable, centre: Floats) -> Self:
        log_cells, log_density = table.link.log_cells(centre), table.link.log_density(centre)
        better, worse = log_density - log_cells[..., :-1], log_density - log_cells[..., 1:]
        score = np.exp(worse) * table.moves[..., 1:] - np.exp(better) * table.moves[..., :-1]
        own = np.exp(log_density + better) + np.exp(log_density + worse)
        beside = -np.exp(worse[..., :-1] + log_density[..., 1:])
        precision, steps = diagonal_matrix(own), np.arange(centre.shape[-1] - 1)
        precision[..., steps, steps + 1] = precision[..., steps + 1, steps] = beside
        return cls(table, centre, score, precision * table.moves.sum(axis=-1)[..., None, None])

    def filter(self, form: ReducedForm) -> tuple[Floats, Filtered, Floats, Floats]:
        """The log-likelihood up to a constant, the filter, and its observations and their weights.

        A row's boundaries all see one predictor, so they enter the filter as one weighted mean.
        """
        away = form.cuts[:, None] - self.centre
        pulled = np.einsum("tkbc,ntkc->ntkb", self.precision, away)
        weight = np.maximum(self.precision.sum(axis=(-1, -2)), 1e-8)
        mean = (pulled - self.score).sum(axis=-1) / weight
        about_mean = np.vecdot(self.score - pulled / 2, away) + weight * mean**2 / 2
        seen = np.where(self.table.moves.any(axis=-1), mean - self.table.offset(form), np.nan)
        dynamics = factor_dynamics(form.transition, form.lags)
        filtered = kalman_filter(
            seen,
            form.slopes[:, None],
            diagonal_matrix(1 / weight),
            dynamics.transition,
            dynamics.innovation,
            dynamics.stationary.covariance,
        )
        return about_mean.sum(axis=(1, 2)) + filtered.log_likelihood, filtered, pulled, weight

    def gradient(self, form: ReducedForm) -> ReducedForm:
        """The complete data's expected score, by the smoother."""
        _, filtered, pulled, weight = self.filter(form)
        smoothed, size = kalman_smoother(filtered), form.factors
        state, covariance = smoothed.mean, smoothed.covariance
        predictor = self.table.offset(form) + state @ form.slopes.mT
        by_cuts = self.score - pulled + self.precision.sum(axis=-1) * predictor[..., None]
        by_predictor = -by_cuts.sum(axis=-1).mT
        spread = np.einsum("tk,ntij,nkj->nki", weight, covariance, form.slopes, optimize=True)

        # The first state's lags hold the pairs of factors from before the data.
        square = covariance + state[..., None] * state[..., None, :]
        cross = smoothed.lag_covariance + state[:, 1:, :, None] * state[:, :-1, None]
        now, before, both = (
            m[..., :size, :size].sum(axis=1) for m in (square[:, 1:], square[:, :-1], cross)
        )
        pairs = np.block([[now, both], [both.mT, before]])
        for first in range(0, form.lags * size, size):
            pairs += square[:, 0, first : first + 2 * size, first : first + 2 * size]
        return ReducedForm(
            by_cuts.sum(axis=1),
            by_predictor @ state - spread,
            by_predictor @ self.table.covariates,
            transition_gradient(form.transition, pairs, state.shape[1] - 1 + form.lags),
        )


def _settle(space: ParameterSpace, point: Floats) -> Maximum:
    """Alternate between linearising and one Newton step. `value` is Laplace's log-likelihood.

    The end is a fixed point and no function's maximum, so `newton.maximise` cannot judge the steps.
    """
    table, path, information = space.table, None, np.eye(len(point))
    distance, damping, last = np.inf, 1.0, np.zeros_like(point)
    for _ in range(_MOST_PASSES):
        form = space.reduced_form(point[None])
        paths = Paths(table, form)
        path = paths.mode(path).path
        linear = Linearised.about(table, form.cuts - paths.predictor(path)[0, ..., None])

        steps = 1e-4 * whitening(information, 4.0).T
        points = point + np.vstack([np.zeros_like(point), steps])
        gradients = space.chain(points, linear.gradient(space.reduced_form(points)))
        hessian = np.linalg.solve(steps, gradients[1:] - gradients[0])
        information = -(hessian + hessian.T) / 2
        if (
            not (distance := float(np.linalg.norm(gradients[0] @ whitening(information, 1e-2))))
            > 5 * SETTLED
        ):
            break
        axes = whitening(information, 1.0)
        step = limited(axes @ (gradients[0] @ axes), 0.5)
        values = linear.filter(space.reduced_form(point + _LENGTHS[:, None] * step))[0]
        # Far in a tail the linear model overshoots, and its steps then swing to and fro.
        damping = (
            damping / 2
            if gradients[0] @ last < -0.5 * distance**2 * damping
            else min(1.2 * damping, 1)
        )
        last = damping * _LENGTHS[np.nan_to_num(values, nan=-np.inf).argmax()] * step
        point = point + last
    return Maximum(point, at_the_mode(space, laplace)(point)[0], information, distance)


def _filtered_path(space: ParameterSpace, point: Floats) -> Floats:
    """[1, period, factor], after zeros for the periods before the data that lags reach."""
    form = space.reduced_form(point[None])
    paths = Paths(space.table, form)
    centre = form.cuts - paths.predictor(paths.mode().path)[0, ..., None]
    states = Linearised.about(space.table, centre).filter(form)[1].mean
    return np.pad(states[..., : form.factors], [(0, 0), (form.lags, 0), (0, 0)])


def refusal(model: Probit, counts: Counts) -> str | None:
    return no_maximum(model, counts) if model.factors else "there is no latent factor to filter"


def duration_refusal(model: Probit, counts: Counts) -> str | None:
    if not has_dated_jumps(counts):
        return "it needs rating histories with changes inside the periods"
    return refusal(model, counts)


def duration_moves(counts: Counts) -> Floats:
    """[period, from, to]: the mean number at risk, times the exponential of the period's generator.

    These are Cousin and Kheliouen's eqs. 19 and 5. A rating with no time at risk is never left.
    """
    from migrato.models.families.intensity.exponential import transition_rows

    assert counts.exposure is not None
    at_risk = counts.exposure.years_at_risk.sum(axis=1)[..., None] / counts.period_years
    rates = counts.exposure.events.sum(axis=1) / np.where(at_risk > 0, at_risk, 1)
    return at_risk * transition_rows(np.ascontiguousarray(rates))


def approximate_kalman(model: Probit, counts: Counts, settings: Settings) -> Estimate:
    return _filtered(ProbitSpace(model, counts), settings, "approximate Kalman filter")


def duration_kalman(model: Probit, counts: Counts, settings: Settings) -> Estimate:
    """Cousin and Kheliouen's section 4.2: the same filter, on matrices from the duration method."""
    space = ProbitSpace(model, counts)
    space.table = replace(space.table, moves=duration_moves(counts))
    reason = (
        "it was fitted to duration matrices, and not to the counts; use the method kalman or ml"
    )
    title = "approximate Kalman filter on duration matrices"
    found = _filtered(space, settings, title, unidentified={Need.COMPARISON: reason})
    return replace(found, details={**found.details, "reads_histories": True})


def _filtered(space: ProbitSpace, settings: Settings, title: str, **findings: Any) -> Estimate:
    started = time.perf_counter()
    with np.errstate(all="ignore"):
        ends = [_settle(space, start) for start in space.starts()]
        found = max(ends, key=lambda end: (not end.problems, end.value))
        filtered = _filtered_path(space, found.point)
    covariance, flat = inverse_information(found.information, space.names)
    moves = space.table.moves
    rare = (moves.sum(axis=-1) - moves.max(axis=-1)).sum(axis=-1)[moves.any(axis=(1, 2))]
    remark = (
        f"A typical period has only {np.median(rare):.0f} moves, and the filter's normal "
        "approximation needs many: use the method ml."
    )
    return space.estimate(
        title,
        found.point,
        covariance,
        settings,
        started,
        [remark] * bool(np.median(rare) < _FEW_MOVES),
        filtered,
        problems=flat or found.problems,
        **findings,
    )
