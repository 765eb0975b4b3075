"""Maximum likelihood for the beta model: Gagliardini and Gouriéroux's eqs. 15 and 16."""

import time

import numpy as np
from numpy.typing import NDArray
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.estimators.cumulative.space import empty_rows, few_periods
from migrato.inference.optimise import maximise
from migrato.inference.sampling_law import (
    Variables,
    as_estimate,
    inverse_information,
    normal_draws,
)
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model
from migrato.models.families.rows.equation import Beta
from migrato.models.families.rows.pilot import log_dirichlet_multinomial, pilot_fit

_LEAST_EXCESS = 1e-3
"""Of a row's variance over the multinomial's. It keeps the concentration finite."""


class _Rows:
    """The log-odds of each move that was seen against the row's commonest, then each row's w.

    The concentration is the mean cohort over sinh(w)². So rows that vary no more than chance allows
    have their maximum at w = 0, inside the coordinates, and not at infinity.
    """

    def __init__(self, moves: Integers) -> None:
        self.moves, self.cohorts, pooled = moves, moves.sum(axis=-1), moves.sum(axis=0)
        self.seen = pooled > 0
        self.commonest = np.eye(pooled.shape[1], dtype=bool)[pooled.argmax(axis=-1)]
        self.free = self.seen & ~self.commonest
        self.usual = self.cohorts.sum(axis=0) / (self.cohorts > 0).sum(axis=0)

    def start(self) -> Floats:
        pilot = pilot_fit(self.moves)
        odds = pilot.evidence / pilot.evidence[self.commonest][:, None]
        excess = np.maximum(self.usual / pilot.concentration, 0.25)
        return np.concatenate([np.log(odds[self.free]), np.arcsinh(np.sqrt(excess))])

    def parameters(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean rows [point, from, to] and the concentrations [point, from]."""
        logs = np.tile(np.where(self.seen, 0, -np.inf), (len(points), 1, 1))
        logs[:, self.free], spread = np.split(points, [self.free.sum()], axis=-1)
        return special.softmax(logs, axis=-1), self.usual / (np.sinh(spread) ** 2 + _LEAST_EXCESS)

    def gain(self, concentration: Floats) -> Floats:
        """[..., from]: minus the slope of the likelihood in the shape of a move never seen."""
        total = concentration[..., None, :]
        return (special.digamma(total + self.cohorts) - special.digamma(total)).sum(axis=-2)

    def log_likelihood(self, point: Floats) -> tuple[float, Floats]:
        (mean,), (concentration,) = self.parameters(point[None])
        shapes = np.maximum(concentration[:, None] * mean, 1e-200)
        by_shape = (special.digamma(shapes + self.moves) - special.digamma(shapes)).sum(axis=0)
        by_log = shapes * (by_shape - self.gain(concentration)[:, None])
        by_row, spread = by_log.sum(axis=-1), point[self.free.sum() :]
        by_spread = -by_row * np.sinh(2 * spread) * concentration / self.usual
        gradient = np.concatenate([(by_log - mean * by_row[:, None])[self.free], by_spread])
        return float(log_dirichlet_multinomial(shapes, self.moves).sum()), gradient

    def reported(self, points: Floats) -> Floats:
        mean, concentration = self.parameters(points)
        return np.column_stack([mean[:, self.free], 1 / (1 + concentration)])

    def variables(self, points: Floats, rng: np.random.Generator | None = None) -> Variables:
        """With `rng`, each unseen move is worth Gamma(½) independent moves over the sample."""
        mean, concentration = self.parameters(points)
        if rng is not None:
            independent = (concentration * self.gain(concentration))[..., None]
            mean = mean + ~self.seen * rng.gamma(0.5, size=mean.shape) / independent
        return {
            "concentration": (("from",), concentration),
            "mean_row": (("from", "to"), mean / mean.sum(axis=-1, keepdims=True)),
            "migration_correlation": (("from",), 1 / (1 + concentration)),
            "credibility": (
                ("period", "from"),
                self.cohorts / (self.cohorts + concentration[:, None]),
            ),
        }


def unseen_moves(seen: NDArray[np.bool_]) -> list[str]:
    """The remark on cells with no count, if there are any."""
    remark = (
        f"Moves that were never seen ({(~seen).sum()} of {seen.size}) have an estimate of zero. "
        "So that their bounds are positive, the draws give each half a move on average."
    )
    return [remark] * (not seen.all())


def refusal(model: Model, counts: Counts) -> str | None:
    if reason := empty_rows(counts):
        return reason
    never_split = ((counts.moves.sum(axis=1) > 0).sum(axis=-1) < 2).all(axis=0)
    if never_split.any():
        return (
            f"in every period, all of {listing(np.array(counts.ratings)[never_split])} end in one "
            "state, so the likelihood has no maximum"
        )
    return None


def run(model: Beta, counts: Counts, settings: Settings) -> Estimate:
    started, rows = time.perf_counter(), _Rows(counts.moves.sum(axis=1))
    ratings, rng = np.array(counts.ratings), np.random.default_rng(settings.seed)
    names = [f"mean_row[{rating}]" for rating in ratings[np.nonzero(rows.free)[0]]]
    names += [f"concentration[{rating}]" for rating in ratings]
    found = maximise(rows.log_likelihood, rows.start())
    covariance, flat = inverse_information(found.information, names)
    points = normal_draws(found.point, covariance, settings, rng, rows.reported)

    remarks = few_periods(counts)
    remarks += unseen_moves(rows.seen)
    if (steady := np.sinh(found.point[-len(ratings) :]) ** 2 < _LEAST_EXCESS).any():
        remarks.append(
            f"The rows of {listing(ratings[steady])} vary no more than chance allows. Their "
            "correlation has an estimate of zero, and their concentration no upper bound."
        )
    return as_estimate(
        "maximum likelihood",
        rows.variables(points, rng),
        {"period": counts.periods, "from": counts.ratings, "to": counts.destinations},
        settings,
        seconds=time.perf_counter() - started,
        point=rows.variables(found.point[None]),
        problems=flat or found.problems,
        remarks=remarks,
        details={"log_likelihood": found.value, "parameters": len(names)},
    )
