"""The logistic autoregression by Gagliardini and Gouriéroux's approximate Kalman filter.

Their section 5.4 filters the probits of observed frequencies. Here it is each move's log-odds
against staying, expanded about the expected counts so that an empty cell does no harm.
"""

import time
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.estimators.cumulative.reduced_form import transition_gradient
from migrato.inference.estimators.cumulative.space import empty_rows, few_periods, transition_at
from migrato.inference.estimators.rows.beta import unseen_moves
from migrato.inference.iterated_kalman import fixed_point
from migrato.inference.kalman import Filtered, Smoothed, draw_states, kalman_filter, kalman_smoother
from migrato.inference.sampling_law import Variables, as_estimate, inverse_information, normal_draws
from migrato.inference.settings import Estimate, Settings
from migrato.models.dynamics import diagonal_matrix
from migrato.models.families.rows.equation import LogitAutoregression
from migrato.models.numerics import jacobian
from migrato.models.parts.logit import OffDiagonal

_MOST_PERSISTENCE = 0.97
"""The persistence is this times a sine, so that a maximum on the edge is found like any other."""
_PATHS_AT_ONCE = 50


class Space:
    """Log-odds are their mean + `design` @ state, where the state is a VAR(1) of variance one.

    A point holds the means of the moves that were seen, then the sizes, then the dynamics.
    """

    def __init__(self, model: LogitAutoregression, counts: Counts) -> None:
        self.cells, self.is_full = OffDiagonal.of(counts), model.is_full(counts)
        self.moves: Integers = counts.moves.sum(axis=1)
        self.totals = totals = self.cells.pick(self.moves).sum(axis=0).ravel()
        self.seen, self.own = totals > 0, totals >= self.moves.any(axis=(1, 2)).sum()
        """`own` is true of the moves that happen once a period, and have their own volatility."""
        labels, size = np.array(self.cells.labels), len(totals)
        self.group = np.where(self.own, np.cumsum(self.own) - 1, totals[self.own].argmin())
        self.row = np.repeat(np.arange(len(counts.ratings)), self.cells.ends.shape[1])
        self.loaded = np.bincount(self.cells.direction.ravel(), totals) > 0
        """By direction. One that was never seen has its loading held at zero."""
        names = {
            True: [["innovation_covariance"] * (size * (size + 1) // 2), ["transition"] * size**2],
            False: [
                [
                    *(f"volatility[{move}]" for move in labels[self.own]),
                    *(
                        f"loading[{direction}]"
                        for direction in np.array(self.cells.directions)[self.loaded]
                    ),
                ],
                [*(f"persistence[{rating}]" for rating in counts.ratings), "factor_persistence"],
            ],
        }[self.is_full]
        parts = [[f"typical_row[{move}]" for move in labels[self.seen]], *names]
        self.names = [name for part in parts for name in part]
        self._ends = np.cumsum([len(part) for part in parts])[:-1]

    def start(self) -> Floats:
        pooled = self.moves.sum(axis=0)
        odds = self.cells.pick(pooled) / pooled[self.cells.rows, self.cells.stays]
        point = np.full(len(self.names), 0.3)
        point[: self._ends[0]] = np.log(odds.ravel()[self.seen])
        if self.is_full:
            own = np.eye(len(self.seen))
            point[self._ends[0] :] = 0.3 * np.r_[own[np.tril_indices(len(own))], own.ravel()]
        return point

    def parameters(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """For [batch, coordinate]: the means (zero if unseen), the design and the transition."""
        count, size = len(points), len(self.seen)
        mean, (levels, sizes, memory) = np.zeros((count, size)), np.split(points, self._ends, -1)
        mean[:, self.seen] = levels
        if self.is_full:
            design = np.zeros((count, size, size))
            design[:, *np.tril_indices(size)] = sizes
            return mean, design, transition_at(memory.reshape(design.shape))
        volatility, loading = sizes[:, : self.own.sum()], self.loadings(points)
        sign = np.where(np.array(self.cells.directions) == "upgrade", 1, -1)
        on_factor = (sign * loading)[:, self.cells.direction.ravel(), None]
        design = np.concatenate([on_factor, diagonal_matrix(volatility[:, self.group])], axis=-1)
        return mean, design, diagonal_matrix(_MOST_PERSISTENCE * np.sin(memory[:, [-1, *self.row]]))

    def loadings(self, points: Floats) -> Floats:
        found = np.zeros((len(points), len(self.loaded)))
        found[:, self.loaded] = points[:, self._ends[0] + self.own.sum() : self._ends[1]]
        return found

    def log_rows(self, log_odds: Floats) -> Floats:
        """[..., from, to] from [..., move], with no chance for a move that was never seen."""
        by_row = np.where(self.seen, log_odds, -np.inf).reshape(-1, *self.cells.ends.shape)
        rows = special.log_softmax(self.cells.table(by_row), axis=-1)
        return rows.reshape(*log_odds.shape[:-1], *rows.shape[1:])

    def variables(self, points: Floats, states: Floats, unseen: Floats | float = 0.0) -> Variables:
        """`unseen` [draw, from, to] is added to the typical rows."""
        mean, design, transition = self.parameters(points)
        rows = np.exp(self.log_rows(mean)) + unseen
        found = {"typical_row": (("from", "to"), rows / rows.sum(axis=-1, keepdims=True))}
        if self.is_full:
            pair, whitening = ("move", "other_move"), np.linalg.pinv(design)
            memory = design @ transition @ whitening
            with np.errstate(divide="ignore"):
                logs = np.log(rows)
            odds = (self.cells.pick(logs) - logs[:, self.cells.rows, self.cells.stays]).reshape(
                mean.shape
            )
            return found | {
                "volatility": (("move",), np.linalg.norm(design, axis=-1)),
                "transition": (pair, memory),
                "innovation_covariance": (
                    pair,
                    design @ design.mT - memory @ design @ design.mT @ memory.mT,
                ),
                "intercept": (("move",), odds - np.matvec(memory, odds)),
                "deviation": (("period", "move"), states @ design.mT),
            }
        loading, adverse = self.loadings(points), np.array(self.cells.directions) != "upgrade"
        sign = -1 if loading[:, np.argmax(self.loaded * (1 + adverse))].mean() < 0 else 1
        persistence = _MOST_PERSISTENCE * np.sin(points[:, self._ends[1] :])
        return found | {
            "volatility": (("move",), np.linalg.norm(design[..., 1:], axis=-1)),
            "persistence": (("from",), persistence[:, :-1]),
            "factor_persistence": ((), persistence[:, -1]),
            "loading": (("direction",), sign * loading),
            "factor": (("period",), sign * states[..., 0]),
            "deviation": (("period", "move"), states[..., 1:] @ design[..., 1:].mT),
        }


@dataclass(frozen=True)
class LogOdds:
    """The counts as normal observations of the log-odds."""

    space: Space
    observations: Floats
    """[period, move], and NaN for an empty cohort or a move that was never seen."""
    noise: Floats
    """[period, move, move]: the delta method's covariance, which the stayers' count makes dense."""
    precision: Floats

    @classmethod
    def at(cls, space: Space, log_odds: Floats, variance: Floats) -> Self:
        """About log-odds [period, move] that are known to within that variance."""
        cells, moves = space.cells, space.moves
        expected = moves.sum(axis=-1, keepdims=True) * np.exp(
            space.log_rows(log_odds + variance / 2)
        )
        moved, stayed = cells.pick(expected), expected[:, cells.rows, cells.stays]
        with np.errstate(all="ignore"):
            excess = cells.pick(moves) / moved - moves[:, cells.rows, cells.stays] / stayed
            own, shared = (
                np.broadcast_to(1 / x, moved.shape).reshape(log_odds.shape) for x in (moved, stayed)
            )
        observations = log_odds + excess.reshape(log_odds.shape)
        known = np.isfinite(observations)
        both = known[..., None] & known[:, None] & (space.row[:, None] == space.row)
        noise = diagonal_matrix(np.where(known, own, 1)) + np.where(both, shared[..., None], 0)
        return cls(space, observations, noise, both * np.linalg.inv(noise))

    def about(self, point: Floats, path: Smoothed) -> Self:
        (mean,), (design,), _ = self.space.parameters(point[None])
        variance = np.vecdot(design @ path.covariance, design)
        return self.at(self.space, mean + path.mean @ design.T, variance)

    def filter(self, points: Floats) -> Filtered:
        found = self.space.parameters(np.atleast_2d(points))
        mean, design, transition = (part[0] if points.ndim == 1 else part for part in found)
        same = np.eye(transition.shape[-1])
        return kalman_filter(
            self.observations - mean[..., None, :],
            design[..., None, :, :],
            self.noise,
            transition,
            same - transition @ transition.mT,
            same,
        )

    def log_likelihood(self, point: Floats) -> tuple[float, Floats]:
        """The gradient is the smoothed mean of that given the states."""
        (mean,), (design,), (transition,) = self.space.parameters(point[None])
        filtered = self.filter(point)
        path = kalman_smoother(filtered)
        errors = np.nan_to_num(self.observations - mean - path.mean @ design.T)
        pull = np.matvec(self.precision, errors)
        by_design = pull.T @ path.mean - (self.precision @ design @ path.covariance).sum(axis=0)
        square = path.covariance + path.mean[:, :, None] * path.mean[:, None]
        cross = path.lag_covariance.sum(axis=0) + path.mean[1:].T @ path.mean[:-1]
        pairs = np.block([[square[1:].sum(axis=0), cross], [cross.T, square[:-1].sum(axis=0)]])
        slopes = (
            pull.sum(axis=0),
            by_design,
            transition_gradient(transition, pairs, len(square) - 1),
        )

        def along(points: Floats) -> Floats:
            parts = zip(self.space.parameters(points), slopes, strict=True)
            return sum(part.reshape(len(points), -1) @ slope.ravel() for part, slope in parts)  # type: ignore[return-value]

        return float(filtered.log_likelihood), jacobian(along, point)


def refusal(model: LogitAutoregression, counts: Counts) -> str | None:
    if reason := empty_rows(counts):
        return reason
    cells, moves = OffDiagonal.of(counts), counts.moves.sum(axis=(0, 1))
    if (restless := moves[cells.rows, cells.stays][:, 0] == 0).any():
        return f"nobody ever stays in {listing(np.array(counts.ratings)[restless])}"
    common = cells.pick(moves) >= counts.cohorts.any(axis=(1, 2)).sum()
    if model.is_full(counts) and not common.all():
        return "under full coupling, every move must happen once a period on average"
    return None if common.any() else "no move happens once a period on average"


def run(model: LogitAutoregression, counts: Counts, settings: Settings) -> Estimate:
    started, space = time.perf_counter(), Space(model, counts)
    start, rng, cells = space.start(), np.random.default_rng(settings.seed), space.cells
    stayed = space.moves[:, cells.rows, cells.stays]
    seen = np.log((cells.pick(space.moves) + 0.5) / (stayed + 0.5)).reshape(len(stayed), -1)
    first = np.where(space.own, seen, space.parameters(start[None])[0])
    linear = LogOdds.at(space, first, np.zeros_like(first))
    linear, found = fixed_point(linear, start, kalman_smoother(linear.filter(start)))
    covariance, flat = inverse_information(found.information, space.names)

    points = normal_draws(found.point, covariance, settings, rng)
    parts = np.array_split(points, -(-len(points) // _PATHS_AT_ONCE))
    states = np.concatenate([draw_states(linear.filter(part), rng) for part in parts])
    pooled = space.moves.sum(axis=0)
    unseen = (pooled == 0) * rng.gamma(0.5, size=(len(points), *pooled.shape))
    labels, remarks = np.array(cells.labels), few_periods(counts)
    if not space.own.all():
        remarks.append(
            f"Moves that happen under once a period ({(~space.own).sum()} of {len(labels)}) share "
            f"the volatility of {labels[space.own][space.totals[space.own].argmin()]}, the rarest "
            "of the others."
        )
    remarks += unseen_moves(pooled > 0)
    if not (space.is_full or space.loaded.all()):
        lacking = listing(np.array(cells.directions)[~space.loaded])
        remarks.append(f"No {lacking} was seen, so its loading on the factor is held at zero.")
    path = kalman_smoother(linear.filter(found.point)).mean
    return as_estimate(
        "approximate Kalman filter",
        space.variables(points, states, unseen / pooled.sum(axis=-1, keepdims=True)),
        {
            "period": counts.periods,
            "from": counts.ratings,
            "to": counts.destinations,
            "move": cells.labels,
            "other_move": cells.labels,
            "direction": cells.directions,
        },
        settings,
        seconds=time.perf_counter() - started,
        point=space.variables(found.point[None], path[None]),
        problems=flat or found.problems,
        remarks=remarks,
        held=["loading"],
        details={"parameters": len(start)},
    )
