"""The granularity estimator: Djogbenou et al.'s eq. 3.6.

The first step takes each period's factor as a parameter. That leaves the factors' mean and scale
open, and the second step sets these, and the dynamics, from the estimated path.
"""

import time

import numpy as np
from scipy import linalg

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.estimators.cumulative.marginal import given_states
from migrato.inference.estimators.cumulative.maximum import at_the_mode
from migrato.inference.estimators.cumulative.paths import Mode, Paths
from migrato.inference.estimators.cumulative.reduced_form import ReducedForm
from migrato.inference.estimators.cumulative.space import transition_at
from migrato.inference.estimators.probit.space import ProbitSpace, no_maximum
from migrato.inference.optimise import Maximum, Objective, maximise
from migrato.inference.sampling_law import inverse_information
from migrato.inference.settings import Estimate, Settings
from migrato.models.families.probit.specification import Probit
from migrato.models.numerics import jacobian

_NOISE_WORTH_A_REMARK, _MOST_NOISE = 0.05, 0.5
"""Shares of the estimated path's variance that are estimation error."""


def refusal(model: Probit, counts: Counts) -> str | None:
    if not model.factors or model.lags or (model.covariates and counts.covariate_names):
        return (
            "it estimates each period's factors freely, so it needs some, and no lags or covariates"
        )
    moves = counts.moves.sum(axis=1)
    cohorts, seen = moves.sum(axis=-1), moves.any(axis=(1, 2))
    if seen.sum() < (fewest := 2 * model.factors + 2):
        return f"it needs at least {fewest} periods"
    one_sided = (moves[..., 0] == cohorts).all(axis=-1) | (moves[..., -1] == cohorts).all(axis=-1)
    if (open_ended := seen & (one_sided | ((cohorts > 0).sum(axis=-1) < model.factors))).any():
        return (
            f"the moves of {listing(np.array(counts.periods)[open_ended])} give that period's "
            "factor no finite estimate"
        )
    return no_maximum(model, counts)


def _profile(paths: Paths, mode: Mode) -> tuple[float, ReducedForm]:
    gradient = given_states(paths.table, paths.form, mode.terms, mode.path[:, paths.states])
    return float(mode.terms.value.sum()) + paths.table.constant, gradient


def _along(objective: Objective, origin: Floats, axes: Floats) -> Objective:
    def restricted(position: Floats) -> tuple[float, Floats]:
        value, gradient = objective(origin + axes @ position)
        return value, gradient @ axes

    return restricted


class _Steps:
    """A *law* is a vector: the path's mean, its covariance's lower root, and its transition."""

    def __init__(self, space: ProbitSpace) -> None:
        self.space, self.factors = space, space.model.factors
        self.seen = space.table.moves.any(axis=(1, 2))
        self.lower = np.tril_indices(self.factors)
        self.gauge = self.factors + len(self.lower[0])
        self.names = ["level"] * self.factors + ["sensitivity"] * len(self.lower[0])
        self.names += [name for name in space.names if name == "persistence"]

    def _parts(self, laws: Floats) -> tuple[Floats, Floats, Floats]:
        root = np.zeros((len(laws), self.factors, self.factors))
        root[:, *self.lower] = laws[:, self.factors : self.gauge]
        root += (np.exp(root) - root) * np.eye(self.factors)
        return laws[:, : self.factors], root, laws[:, self.gauge :]

    def standardised(self, point: Floats, laws: Floats) -> Floats:
        """The same probabilities, for factors rescaled from each of `laws` to unit variance."""
        space, (mean, root, transition) = self.space, self._parts(laws)
        points, ends = np.tile(point, (len(laws), 1)), space.ends
        slopes = space.reduced_form(point[None]).slopes
        points[:, ends[0] - len(space.basis) : ends[0]] -= np.matvec(slopes, mean)
        weights = space.weights(point[None]) @ root[:, None]
        points[:, ends[0] : ends[1]] = weights[:, space.free]
        points[:, ends[1] : ends[2]] = transition
        return points

    def mode(self, points: Floats) -> Mode:
        return Paths(self.space.table, self.space.reduced_form(points), free=True).mode()

    def moments(self, points: Floats) -> Floats:
        """The law, but for its transition, that has the moments of each point's own path."""
        path = self.mode(points).path.reshape(len(points), -1, self.factors)[:, self.seen]
        centred = path - path.mean(axis=1, keepdims=True)
        root = np.linalg.cholesky(
            centred.mT @ centred / self.seen.sum() + 1e-12 * np.eye(self.factors)
        )
        diagonal = np.arange(self.factors)
        root[:, diagonal, diagonal] = np.log(root[:, diagonal, diagonal])
        return np.concatenate([path.mean(axis=1), root[:, *self.lower]], axis=-1)

    def _axes(self, held: Floats) -> Floats:
        """The directions that change neither `held` [constraint, coordinate] nor the transition."""
        ends = self.space.ends
        return linalg.null_space(np.vstack([held, np.eye(held.shape[1])[ends[1] : ends[2]]]))

    def _centred(self, point: Floats) -> Floats:
        law = np.zeros((1, len(self.names)))
        law[:, : self.gauge] = self.moments(point[None])
        return self.standardised(point, law)[0]

    def first(self, start: Floats) -> tuple[Floats, Floats, Maximum]:
        """The estimate for a standardised path, the axes that keep it so, and the maximum."""
        point = self._centred(start)
        gauge = jacobian(lambda laws: self.standardised(point, laws), np.zeros(len(self.names)))
        axes = self._axes(gauge[: self.gauge])
        for last in (False, True):
            profile = _along(at_the_mode(self.space, _profile, free=True), point, axes)
            found = maximise(profile, np.zeros(axes.shape[1]))
            point = point + axes @ found.point
            if not last:
                point = self._centred(point)
                axes = self._axes(jacobian(self.moments, point).T)
        return point, axes, found

    def second(self, path: Floats) -> Maximum:
        """A Gaussian autoregression of `path` [period, factor], which restarts after a gap."""
        follows = self.seen & np.append(False, self.seen[:-1])

        def log_likelihood(laws: Floats) -> Floats:
            mean, root, free = self._parts(laws)
            transition = transition_at(free.reshape(root.shape)) if free.size else 0 * root
            unit = np.linalg.solve(root, (path - mean[:, None]).mT)
            innovation_root = np.linalg.cholesky(np.eye(self.factors) - transition @ transition.mT)
            innovations = np.linalg.solve(
                innovation_root, unit - transition @ np.roll(unit, 1, axis=-1)
            )
            squares = (np.where(follows, innovations, unit)[..., self.seen] ** 2).sum(axis=(1, 2))
            scale = self.seen.sum() * np.linalg.slogdet(root)[1]
            return -0.5 * squares - scale - follows.sum() * np.linalg.slogdet(innovation_root)[1]

        def objective(law: Floats) -> tuple[float, Floats]:
            try:
                return float(log_likelihood(law[None])[0]), jacobian(log_likelihood, law)
            except np.linalg.LinAlgError:
                return -np.inf, np.zeros_like(law)

        return maximise(objective, np.zeros(len(self.names)), len(path) * np.eye(len(self.names)))


def granularity(model: Probit, counts: Counts, settings: Settings) -> Estimate:
    """The two steps' errors are independent: one shrinks with obligors, the other with periods."""
    space = ProbitSpace(model, counts)
    started, steps = time.perf_counter(), _Steps(space)
    with np.errstate(all="ignore"):
        point, axes, first = max(map(steps.first, space.starts()), key=lambda end: end[2].value)
        mode = steps.mode(point[None])
        second = steps.second(mode.path.reshape(-1, steps.factors))
    names = [space.names[index] for index in np.abs(axes).argmax(axis=0)]
    within, flat = inverse_information(first.information, names)
    across, flat_law = inverse_information(second.information, steps.names)
    by_law = jacobian(lambda laws: steps.standardised(point, laws), second.point)
    by_point = jacobian(
        lambda points: np.array([steps.standardised(p, second.point[None])[0] for p in points]),
        point,
    )
    carried = by_point.T @ axes
    covariance = carried @ within @ carried.T + by_law.T @ across @ by_law

    errors = np.diag(mode.covariance()).reshape(-1, steps.factors)[steps.seen]
    noise = min(float(errors.mean(axis=0).max()), 1.0)
    warning = (
        f"About {noise:.0%} of the estimated factor's variance is estimation error, which inflates "
        "sensitivities and correlations and shrinks persistence: use the method ml."
    )
    problems = [*(flat or first.problems), *(flat_law or second.problems)]
    return space.estimate(
        "granularity",
        steps.standardised(point, second.point[None])[0],
        covariance,
        settings,
        started,
        [warning] * (_NOISE_WORTH_A_REMARK < noise <= _MOST_NOISE),
        problems=list(dict.fromkeys(problems)) + [warning] * (noise > _MOST_NOISE),
        details={"conditional_log_likelihood": first.value, "factor_noise_share": noise},
    )
