"""The granularity estimator: Djogbenou et al.'s eq. 3.6.

The first step takes each period's factor as a parameter. That leaves the factors' mean and scale
open, and the second step sets these, and the dynamics, from the estimated path.
"""

import time

import numpy as np
from scipy import linalg

from migrato.arrays import Floats
from migrato.inference.likelihood.layout import transition_at
from migrato.inference.likelihood.marginal import given_states
from migrato.inference.likelihood.maximum import at_the_mode
from migrato.inference.likelihood.optimise import Maximum, Objective, maximise
from migrato.inference.likelihood.panel import Panel
from migrato.inference.likelihood.paths import Mode, Paths
from migrato.inference.likelihood.probit_layout import ProbitLayout
from migrato.inference.likelihood.sampling_law import inverse_information
from migrato.inference.settings import Estimate, Settings
from migrato.models.numerics import jacobian

_NOISE_WORTH_A_REMARK, _MOST_NOISE = 0.05, 0.5
"""Shares of the estimated path's variance that are estimation error."""


def _profile(paths: Paths, mode: Mode) -> tuple[float, Panel]:
    gradient = given_states(paths.table, paths.panel, mode.terms, mode.path[:, paths.states])
    return float(mode.terms.value.sum()) + paths.table.constant, gradient


def _along(objective: Objective, origin: Floats, axes: Floats) -> Objective:
    def restricted(position: Floats) -> tuple[float, Floats]:
        value, gradient = objective(origin + axes @ position)
        return value, gradient @ axes

    return restricted


class _Steps:
    """A *law* is a vector: the path's mean, its covariance's lower root, and its transition."""

    def __init__(self, layout: ProbitLayout) -> None:
        self.layout, self.factors = layout, layout.model.factors
        self.seen = layout.table.moves.any(axis=(1, 2))
        self.lower = np.tril_indices(self.factors)
        self.gauge = self.factors + len(self.lower[0])
        self.names = ["level"] * self.factors + ["sensitivity"] * len(self.lower[0])
        self.names += [name for name in layout.names if name == "persistence"]

    def _parts(self, laws: Floats) -> tuple[Floats, Floats, Floats]:
        root = np.zeros((len(laws), self.factors, self.factors))
        root[:, *self.lower] = laws[:, self.factors : self.gauge]
        root += (np.exp(root) - root) * np.eye(self.factors)
        return laws[:, : self.factors], root, laws[:, self.gauge :]

    def standardised(self, point: Floats, laws: Floats) -> Floats:
        """The same probabilities, for factors rescaled from each of `laws` to unit variance."""
        layout, (mean, root, transition) = self.layout, self._parts(laws)
        points, ends = np.tile(point, (len(laws), 1)), layout.ends
        slopes = layout.panel(point[None]).slopes
        points[:, ends[0] - len(layout.basis) : ends[0]] -= np.matvec(slopes, mean)
        weights = layout.weights(point[None]) @ root[:, None]
        points[:, ends[0] : ends[1]] = weights[:, layout.free]
        points[:, ends[1] : ends[2]] = transition
        return points

    def mode(self, points: Floats) -> Mode:
        return Paths(self.layout.table, self.layout.panel(points), free=True).mode()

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
        ends = self.layout.ends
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
            profile = _along(at_the_mode(self.layout, _profile, free=True), point, axes)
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
            news_root = np.linalg.cholesky(np.eye(self.factors) - transition @ transition.mT)
            news = np.linalg.solve(news_root, unit - transition @ np.roll(unit, 1, axis=-1))
            squares = (np.where(follows, news, unit)[..., self.seen] ** 2).sum(axis=(1, 2))
            scale = self.seen.sum() * np.linalg.slogdet(root)[1]
            return -0.5 * squares - scale - follows.sum() * np.linalg.slogdet(news_root)[1]

        def objective(law: Floats) -> tuple[float, Floats]:
            try:
                return float(log_likelihood(law[None])[0]), jacobian(log_likelihood, law)
            except np.linalg.LinAlgError:
                return -np.inf, np.zeros_like(law)

        return maximise(objective, np.zeros(len(self.names)), len(path) * np.eye(len(self.names)))


def granularity(layout: ProbitLayout, settings: Settings) -> Estimate:
    """The two steps' errors are independent: one shrinks with obligors, the other with periods."""
    started, steps = time.perf_counter(), _Steps(layout)
    with np.errstate(all="ignore"):
        point, axes, first = max(map(steps.first, layout.starts()), key=lambda end: end[2].value)
        mode = steps.mode(point[None])
        second = steps.second(mode.path.reshape(-1, steps.factors))
    names = [layout.names[index] for index in np.abs(axes).argmax(axis=0)]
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
    return layout.estimate(
        "granularity",
        steps.standardised(point, second.point[None])[0],
        covariance,
        settings,
        started,
        [warning] * (_NOISE_WORTH_A_REMARK < noise <= _MOST_NOISE),
        problems=list(dict.fromkeys(problems)) + [warning] * (noise > _MOST_NOISE),
        details={"conditional_log_likelihood": first.value, "factor_noise_share": noise},
    )
