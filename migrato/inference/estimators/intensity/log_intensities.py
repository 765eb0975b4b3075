"""Log intensities as a linear Gaussian model: Cousin and Kheliouen's eqs. 25 to 27."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import InputError
from migrato.inference.estimators.intensity.poisson import log_linear_intensity
from migrato.inference.iterated_kalman import fixed_point
from migrato.inference.kalman import Filtered, Smoothed, kalman_filter, kalman_smoother
from migrato.inference.optimise import Maximum, maximise
from migrato.models.dynamics import diagonal_matrix
from migrato.models.families.intensity.moves import JumpCounts
from migrato.models.families.intensity.pilot import pilot_fit
from migrato.models.families.intensity.specification import Intensity

_ADDED = 0.5
"""Gives an empty cell a log, and takes the first-order bias out of any other's."""
_MOST_PERSISTENCE = 0.999
_WIDEST_ERROR = 0.7
"""Of a rare move's effects. Near one, the mean of exp(effect × factor) over draws is infinite."""


@dataclass(frozen=True)
class LogIntensities:
    """The moves that happen at least once a period on average. Rarer ones are far from normal.

    A point holds the free entries of `slopes` [series, column], and then each factor's persistence
    on an unbounded scale. The columns are a constant, the regressors and the factors.
    """

    moves: np.ndarray
    """Where each series lies among the model's moves."""
    observations: Floats
    """[period, series], and NaN where nobody was at risk."""
    weights: Floats
    """One over the delta method's variance."""
    known: Floats
    """[period, column]: the constant and the regressors."""
    free: np.ndarray
    """[series, column]. A direction's commonest move does not load on later factors."""
    start: Floats
    observed: JumpCounts

    @classmethod
    def of(cls, model: Intensity, counts: Counts) -> Self:
        moves, design = model.moves(counts), model.regressors(counts).values(counts)
        observed = JumpCounts.observed(counts, moves)
        totals, at_risk = observed.events.sum(axis=0), observed.years > 0
        known = np.c_[np.ones(len(design)), design]
        columns, periods = known.shape[1] + model.factors, at_risk.sum(axis=0)
        kept = np.flatnonzero((totals >= periods) & (periods > columns))
        if len(kept) <= model.factors:
            raise InputError(
                f"{counts.source}: the Kalman approximation needs {model.factors + 1} moves that "
                f"happen once a period or more, over more than {columns} periods, and this has "
                f"{len(kept)}; use another --period, or the method nuts"
            )
        events, at_risk = observed.events[:, kept] + _ADDED, at_risk[:, kept]
        years = np.where(at_risk, observed.years[:, kept], np.nan)
        observations, weights = np.log(events / years), events * at_risk

        free = np.ones((len(kept), columns), dtype=bool)
        order = np.argsort(-totals[kept], kind="stable")
        firsts = np.unique(moves.direction[kept][order], return_index=True)[1]
        anchors = list(dict.fromkeys([*order[firsts], *order]))[: model.factors]
        for number, series in enumerate(anchors):
            free[series, known.shape[1] + number + 1 :] = False
        pilot = pilot_fit(observed, moves, design, model.factors)
        paths = pilot.paths @ np.linalg.qr(pilot.loading[kept][anchors].T)[0]
        slopes = [
            np.linalg.lstsq(np.c_[known, paths] * root[:, None], root * np.nan_to_num(logs))[0]
            for logs, root in zip(observations.T, np.sqrt(weights.T), strict=True)
        ]
        start = np.r_[np.array(slopes)[free], np.full(model.factors, 0.5)]
        return cls(kept, observations, weights, known, free, start, observed)

    def parameters(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """From [..., coordinate]: the known columns' slopes, the loadings and the persistence."""
        slopes = np.zeros((*points.shape[:-1], *self.free.shape))
        slopes[..., self.free] = points[..., : self.free.sum()]
        persistence = _MOST_PERSISTENCE * np.tanh(points[..., self.free.sum() :])
        known = self.known.shape[1]
        return slopes[..., :known], slopes[..., known:], persistence

    def filter(self, points: Floats) -> Filtered:
        slopes, loading, persistence = self.parameters(points)
        return kalman_filter(
            self.observations - self.known @ slopes.mT,
            loading[..., None, :, :],
            diagonal_matrix(1 / np.where(self.weights > 0, self.weights, 1)),
            diagonal_matrix(persistence),
            diagonal_matrix(1 - persistence**2),
            np.eye(persistence.shape[-1]),
        )

    def log_likelihood(self, point: Floats) -> tuple[float, Floats]:
        """Eq. 27, and its gradient: the smoothed mean of the gradient given the factors."""
        slopes, loading, persistence = self.parameters(point)
        filtered = self.filter(point)
        smoothed = kalman_smoother(filtered)
        path, spread = smoothed.mean, smoothed.covariance
        errors = np.nan_to_num(self.observations - self.known @ slopes.T - path @ loading.T)
        by_slope = (self.weights * errors).T @ np.c_[self.known, path]
        by_slope[:, slopes.shape[1] :] -= np.einsum("ts,si,tij->sj", self.weights, loading, spread)

        squares = path**2 + np.diagonal(spread, axis1=1, axis2=2)
        lagged = path[1:] * path[:-1] + np.diagonal(smoothed.lag_covariance, axis1=1, axis2=2)
        after, cross, before = squares[1:].sum(0), lagged.sum(0), squares[:-1].sum(0)
        left = 1 - persistence**2
        innovations = after - 2 * persistence * cross + persistence**2 * before
        by_persistence = (
            cross + persistence * (len(path) - 1 - before - innovations / left)
        ) / left
        stretch = _MOST_PERSISTENCE - persistence**2 / _MOST_PERSISTENCE
        return float(filtered.log_likelihood), np.r_[by_slope[self.free], by_persistence * stretch]

    def maximum(self) -> Maximum:
        return maximise(self.log_likelihood, self.start)

    def with_rare_moves(self, point: Floats) -> Self:
        """Also each other move whose Poisson regression on the path at `point` tells its effects.

        The result has its `start`, but needs `about` before it can be filtered.
        """
        (slopes, loading, _), observed = self.parameters(point), self.observed
        rows = dict(
            zip(self.moves, zip(np.c_[slopes, loading], self.free, strict=True), strict=True)
        )
        design = np.c_[self.known[:, 1:], kalman_smoother(self.filter(point)).mean]
        for move in set(range(observed.events.shape[1])) - rows.keys():
            own = log_linear_intensity(observed.events[:, move], observed.years[:, move], design)
            if not own.flag and np.diag(own.covariance)[1:].max() < _WIDEST_ERROR**2:
                rows[move] = own.estimate, np.ones(len(own.estimate), bool)
        moves = np.array(sorted(rows))
        values, free = (np.array([rows[move][part] for move in moves]) for part in (0, 1))
        start = np.r_[values[free], point[self.free.sum() :]]
        return replace(self, moves=moves, free=free, start=start)

    def about(self, point: Floats, path: Smoothed) -> Self:
        """With the log expanded about the expected jumps, and not about those seen."""
        (slopes, loading, _), observed = self.parameters(point), self.observed
        logs = self.known @ slopes.T + path.mean @ loading.T
        variance = np.einsum("si,tij,sj->ts", loading, path.covariance, loading)
        expected = observed.years[:, self.moves] * np.exp(logs + variance / 2)
        excess = observed.events[:, self.moves] / np.where(expected > 0, expected, np.nan) - 1
        return replace(self, observations=logs + excess, weights=expected)

    def iterated(self) -> tuple[Self, Maximum]:
        """From the paper's estimate, expand about the fit until it stands still.

        The log of a few jumps is far from normal, and weights that grow with the jumps seen pull
        the loadings towards zero. This has neither fault, and is the same where jumps are many.
        """
        first = self.maximum().point
        wider = self.with_rare_moves(first)
        return fixed_point(wider, wider.start, kalman_smoother(self.filter(first)))
