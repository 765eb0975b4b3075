"""The composite likelihood estimators of Djogbenou et al., with HAC sandwich errors.

CL(1) takes one-period moves (eq. 3.3), CL(2) two-period moves (eq. 3.4), and CL(1,2) their sum (eq.
3.5). `twostep` is CL(1), and then CL(2) for what that leaves open (section 5.2.3).
"""

import time
from copy import copy
from dataclasses import replace
from typing import Literal

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.estimators.probit.composite_space import (
    LIMIT,
    TotalSpace,
)
from migrato.inference.estimators.probit.space import no_maximum
from migrato.inference.needs import Need
from migrato.inference.optimise import Maximum, Objective, information_at, maximise
from migrato.inference.sampling_law import inverse_information
from migrato.inference.sandwich import long_run_covariance, usual_bandwidth
from migrato.inference.settings import Estimate, Settings
from migrato.models.families.probit.specification import Probit

type Kind = Literal["cl1", "cl2", "cl12", "twostep"]

TITLES: dict[Kind, str] = {
    "cl1": "CL(1)",
    "cl2": "CL(2)",
    "cl12": "CL(1,2)",
    "twostep": "CL(2) after CL(1)",
}
COVERAGE = {"cl1": 0.83, "cl2": 0.66, "cl12": 0.81, "twostep": 0.79}
_FEWEST_PERIODS = 5
_SPURIOUS = 0.3
_POOLING = (
    "Composite likelihoods weight periods by cohort size. Where cohorts swell and shrink with a "
    "persistent cycle, that biases the levels however long the sample is; ml has no such bias."
)


def refusal(kind: Kind, model: Probit, counts: Counts) -> str | None:
    if model.link != "probit":
        return "composite likelihoods are for the probit model with the probit link"
    if reason := no_maximum(model, counts, model.totals_differ):
        return reason
    series = model.covariates if counts.covariate_names else None
    moves = counts.moves.sum(axis=1)
    if moves.any(axis=(1, 2)).sum() < _FEWEST_PERIODS:
        return f"its errors come from the spread over periods, and need at least {_FEWEST_PERIODS}"
    if kind == "cl1":
        hidden = counts.defaults_only and series == "common" and model.totals_differ
        return "on defaults alone it needs a coefficient for each rating" if hidden else None
    if (model.factors, model.lags, model.dynamics) != (1, 0, "ar1") or series:
        return "two-step matrices are for one persistent factor, with no lags or covariates"
    if "common" in (model.sensitivities, model.volatilities):
        return "it estimates a sensitivity and a volatility for each rating"
    ratings, states = moves.shape[1:]
    if counts.defaults_only or (
        kind == "cl2" and ratings * (states - 1) < 3 * ratings + states - 3
    ):
        return "these counts have too few states for the two-step matrix to identify the model"
    if ratings < 2 or two_step_counts(moves).any(axis=(1, 2)).sum() < _FEWEST_PERIODS - 1:
        return (
            f"it needs 2 ratings, and at least {_FEWEST_PERIODS - 1} pairs of consecutive periods"
        )
    return None


def two_step_counts(moves: Integers) -> Floats:
    """[period, from, to]: those who started a period earlier, carried on by this one's frequencies.

    This is the paper's n⁽²⁾, below eq. 3.4. A row is left out where it leads into an empty cohort.
    """
    _, ratings, states = moves.shape
    cohorts = moves.sum(axis=-1, keepdims=True)
    onward = np.tile(np.eye(states), (len(moves), 1, 1))
    onward[:, :ratings] = moves / np.maximum(cohorts, 1)
    lost = (moves[:-1, :, :ratings] @ (cohorts[1:] == 0)) > 0
    lost |= ~cohorts[1:].any(axis=1, keepdims=True)
    return np.concatenate([0 * moves[:1], np.where(lost, 0, moves[:-1] @ onward[1:])])


class Criterion:
    """CL(1) alone; or, given the `sign` of the persistence, CL(2) + `one_step` × CL(1)."""

    def __init__(self, total: TotalSpace, sign: int = 0, one_step: bool = True) -> None:
        from migrato.inference.estimators.probit.composite_scores import scorer, scores

        moves, covariates = total.table.moves, total.table.covariates
        tables = [moves * one_step, two_step_counts(moves)] if sign else [moves]
        counts = np.hstack([table.reshape(len(moves), -1) for table in tables])
        given = np.full((len(moves), 1), sign) if sign else covariates
        self._by_period = np.hstack([given, counts])
        pooled = np.append(given[0], counts.sum(axis=0))[None]
        self._whole = self._by_period if covariates.size else pooled
        self._program, self._scores = scorer(total, bool(sign)), scores

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        values, gradients = self._scores(self._program, point, self._whole)
        return float(values.sum()), gradients.sum(axis=0)

    def by_period(self, point: Floats) -> Floats:
        return self._scores(self._program, point, self._by_period)[1]


def _holding(criterion: Objective, held: Floats) -> Objective:
    def objective(rest: Floats) -> tuple[float, Floats]:
        value, gradient = criterion(np.concatenate([held, rest]))
        return value, gradient[len(held) :]

    return objective


def _influence(information: Floats, scores: Floats, names: list[str]) -> tuple[Floats, list[str]]:
    """Each period's pull on the estimate [period, coordinate], and any problems."""
    inverse, flat = inverse_information(information, names)
    return scores @ inverse, flat


def _with_two_steps(
    kind: Kind, total: TotalSpace, first: Maximum, pulls: Floats, sign: int
) -> tuple[Maximum, Floats, list[str]]:
    """The maximum, each period's pull on it, and any flat directions. `first` is CL(1)'s."""
    known, ratings = len(first.point), total.counts.ratings
    names = [*total.names, *(f"serial_correlation[{rating}]" for rating in ratings)]
    criterion = Criterion(total, sign, one_step=kind == "cl12")
    found = maximise(_holding(criterion, first.point), np.full(len(ratings), 0.4))
    point = np.concatenate([first.point, found.point])
    if kind != "twostep":
        found = maximise(criterion, point)
        return found, *_influence(found.information, criterion.by_period(found.point), names)
    # The first step's error moves the second step's score.
    cross = information_at(criterion, point)[:known, known:]
    scores = criterion.by_period(point)[:, known:] - pulls @ cross
    later, flat = _influence(found.information, scores, names[known:])
    distance = max(found.distance, first.distance)
    return replace(found, point=point, distance=distance), np.hstack([pulls, later]), flat


def _false_persistence(total: TotalSpace, first: Floats, angles: Floats) -> list[str]:
    """Problems with the serial correlations. `first` is CL(1)'s estimate.

    Large ones are estimated again with the pooled rates in every period. Nothing persists there,
    so whatever is found makes up for a one-period matrix that does not fit.
    """
    ratings, moves = np.array(total.counts.ratings), total.table.moves
    if ((LIMIT * np.sin(angles)) ** 2).max() < _SPURIOUS:
        return []
    pooled, still = moves.sum(axis=0), copy(total)
    rows = pooled / pooled.sum(axis=-1, keepdims=True)
    still.table = replace(total.table, moves=moves.sum(axis=-1, keepdims=True) * rows)
    control = maximise(_holding(Criterion(still, 1, one_step=False), first), 0.4 + 0 * angles)
    if (spurious := (LIMIT * np.sin(control.point)) ** 2).max() > _SPURIOUS:
        return [
            f"The serial correlation of {listing(ratings[spurious > _SPURIOUS])} is an artefact: "
            f"with the pooled rates in every period, and so no cycle, it is still up to "
            f"{spurious.max():.2f}. One set of normal thresholds cannot fit these rows, and it "
            "makes up for that. Use --model k1 --method ml, whose rows have thresholds of their "
            "own, or the model directional."
        ]
    edge = np.abs(np.sin(angles)) > 0.999
    return [
        f"The serial correlation of {listing(ratings[edge])} ran to its limit, so the two-period "
        "moves do not determine it: use the method ml."
    ] * bool(edge.any())


def _as_correlations(
    point: Floats, covariance: Floats, known: int, sign: int
) -> tuple[Floats, Floats]:
    """From the angles of the ties to sign × tie². The variance of a square has two terms."""
    ties, slopes = LIMIT * np.sin(point[known:]), LIMIT * np.cos(point[known:])
    scale = np.append(np.ones(known), 2 * sign * ties * slopes)
    second = np.append(np.zeros(known), 2 * (slopes**2 * np.diag(covariance)[known:]) ** 2)
    point = np.append(point[:known], sign * ties**2)
    return point, covariance * np.outer(scale, scale) + np.diag(second)


def composite(kind: Kind, model: Probit, counts: Counts, settings: Settings) -> Estimate:
    started, total, title = time.perf_counter(), TotalSpace(model, counts), TITLES[kind]
    one_step = Criterion(total)
    found = maximise(one_step, total.starts()[0])
    pulls, problems = _influence(found.information, one_step.by_period(found.point), total.names)
    known, sign = len(found.point), 0
    if kind != "cl1":
        first = found.point
        ends = {sign: _with_two_steps(kind, total, found, pulls, sign) for sign in (1, -1)}
        sign = max(ends, key=lambda sign: ends[sign][0].value)
        found, pulls, flat = ends[sign]
        problems = list(dict.fromkeys([*problems, *flat]))
        problems += _false_persistence(total, first, found.point[known:])
    bandwidth = usual_bandwidth(len(pulls))
    covariance = long_run_covariance(pulls, bandwidth)

    remarks = []
    unidentified: dict[str, str] = {
        Need.COMPARISON: f"cross-validation needs a full likelihood, which {title} is not; use ml"
    }
    if model.factors:
        seen = "each rating's total volatility"
        seen += " and persistence × (sensitivity / total volatility)²" * bool(sign)
        reason = (
            f"{title} sees only {seen}, so it cannot tell the factor from the noise, and gives no "
            "correlations, cycle or forecast"
        )
        keys = (Need.CORRELATIONS, Need.DYNAMICS, Need.CYCLE)
        unidentified |= dict.fromkeys(keys, f"{reason}; use the method ml")
        remarks = [f"{reason}. The best rating's total volatility is the unit.", _POOLING]
    return total.estimate(
        f"{title} composite likelihood",
        *_as_correlations(found.point, covariance, known, sign),
        settings,
        started,
        remarks,
        problems=problems or found.problems,
        details={"composite_log_likelihood": found.value, "hac_bandwidth": bandwidth},
        unidentified=unidentified,
    )
