"""The composite likelihood estimators of Djogbenou et al., with HAC sandwich errors."""

import time
from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.likelihood.composite_layout import (
    LIMIT,
    SplitLayout,
    TotalLayout,
    totals_differ,
)
from migrato.inference.likelihood.optimise import Maximum, Objective, information_at, maximise
from migrato.inference.likelihood.probit_layout import no_maximum
from migrato.inference.likelihood.sampling_law import inverse_information
from migrato.inference.likelihood.sandwich import long_run_covariance, usual_bandwidth
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model
from migrato.models.families.probit.specification import Probit

type Kind = Literal["cl1", "cl2", "cl12", "twostep"]

_TITLES = {"cl1": "CL(1)", "cl2": "CL(2)", "cl12": "CL(1,2)", "twostep": "two-step"}
_FEWEST_PERIODS = 5
_WEAK = 0.25
"""A standard error of the persistence, or of sensitivity / total volatility, that says little."""

_POOLING = (
    "Composite likelihoods weight periods by cohort size. Where cohorts swell and shrink with a "
    "persistent cycle, that biases the levels however long the sample is; ml has no such bias."
)


def refusal(kind: Kind, model: Model, counts: Counts) -> str | None:
    if not isinstance(model, Probit) or model.link != "probit":
        return "composite likelihoods are for the probit model with the probit link"
    if reason := no_maximum(model, counts, totals_differ(model)):
        return reason
    series = model.covariates if counts.covariate_names else None
    moves = counts.moves.sum(axis=1)
    if moves.any(axis=(1, 2)).sum() < _FEWEST_PERIODS:
        return f"its errors come from the spread over periods, and need at least {_FEWEST_PERIODS}"
    if kind == "cl1":
        hidden = counts.defaults_only and series == "common" and totals_differ(model)
        return "on defaults alone it needs a coefficient for each rating" if hidden else None
    if (model.factors, model.lags, model.dynamics) != (1, 0, "ar1") or series:
        return "two-step matrices are for one persistent factor, with no lags or covariates"
    if "common" in (model.sensitivities, model.volatilities):
        return "it estimates a sensitivity and a volatility for each rating"
    ratings, states = moves.shape[1:]
    if counts.defaults_only or (
        kind == "cl2" and ratings * (states - 1) < 3 * ratings + states - 2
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
    """CL(1) × `weights[0]` + CL(2) × `weights[1]`. A single weight leaves out the split."""

    def __init__(self, total: TotalLayout, *weights: float) -> None:
        from migrato.inference.likelihood.composite_scores import scorer, scores

        moves, covariates = total.table.moves, total.table.covariates
        tables = [moves, two_step_counts(moves)] if len(weights) > 1 else [moves]
        counts = [
            w * table.reshape(len(moves), -1) for w, table in zip(weights, tables, strict=True)
        ]
        self._by_period = np.hstack([covariates, *counts])
        self._whole = self._by_period if covariates.size else self._by_period.sum(0, keepdims=True)
        self._program, self._scores = scorer(total, len(weights) > 1), scores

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


def _split_starts(ratings: int) -> list[Floats]:
    guesses = ((0.5, 0.5), (0.25, 0.5), (0.5, -0.3))
    return [np.arcsin(np.append(np.full(ratings, r), rho) / LIMIT) for r, rho in guesses]


def _with_two_steps(
    kind: Kind, layout: SplitLayout, first: Maximum, pulls: Floats
) -> tuple[Maximum, Floats, list[str]]:
    """The maximum, each period's pull on it, and any flat directions. `first` is CL(1)'s."""
    total, known = layout.total, len(first.point)
    criterion = Criterion(total, float(kind == "cl12"), 1.0)
    second = _holding(criterion, first.point)
    ends = [maximise(second, start) for start in _split_starts(len(layout.counts.ratings))]
    found = max(ends, key=lambda end: end.value)
    point = np.concatenate([first.point, found.point])
    if kind != "twostep":
        found = maximise(criterion, point)
        return found, *_influence(found.information, criterion.by_period(found.point), layout.names)
    # The first step's error moves the second step's score.
    cross = information_at(criterion, point)[:known, known:]
    scores = criterion.by_period(point)[:, known:] - pulls @ cross
    later, flat = _influence(found.information, scores, layout.names[known:])
    distance = max(found.distance, first.distance)
    return replace(found, point=point, distance=distance), np.hstack([pulls, later]), flat


def composite(kind: Kind, model: Probit, counts: Counts, settings: Settings) -> Estimate:
    started, total, title = time.perf_counter(), TotalLayout(model, counts), _TITLES[kind]
    one_step = Criterion(total, 1.0)
    found = maximise(one_step, total.starts()[0])
    pulls, problems = _influence(found.information, one_step.by_period(found.point), total.names)
    layout, known = SplitLayout(model, total), len(found.point)
    flat: list[str] = []
    if kind != "cl1":
        found, pulls, flat = _with_two_steps(kind, layout, found, pulls)
    bandwidth = usual_bandwidth(len(pulls))
    covariance = long_run_covariance(pulls, bandwidth)

    remarks, reason = [_POOLING] * bool(model.factors), None
    if kind == "cl1" and model.factors:
        reason = "CL(1) sees only each rating's total volatility, not the factor's part of it"
    elif kind != "cl1":
        angles = found.point[known:]
        edge = np.array(layout.names[known:])[np.abs(np.sin(angles)) > 0.999]
        errors = LIMIT * np.abs(np.cos(angles)) * np.sqrt(np.diag(covariance)[known:])
        if flat or len(edge):
            where = f"is highest on the edge for {listing(edge)}" if len(edge) else "is flat"
            reason = f"the {title} likelihood {where}, so it cannot tell the factor from the noise"
        elif errors.max() > _WEAK:
            remarks.append(
                "Two-step matrices show little more than persistence × sensitivity², so each of "
                "these, and every correlation, is barely identified here: ml is far more precise."
            )
    unidentified = {
        "comparison": f"cross-validation needs a full likelihood, which {title} is not; use ml"
    }
    if reason:
        advice = f"{reason}: it gives no correlations, cycle or forecast; use the method ml"
        unidentified |= dict.fromkeys(("correlations", "dynamics", "cycle"), advice)
        remarks.append(
            f"{reason[0].upper()}{reason[1:]}. Only the one-period matrix is estimated, and the "
            "best rating's total volatility is the unit."
        )
    whole = kind != "cl1" and not reason
    size = len(found.point) if whole else known
    result = (layout if whole else total).estimate(
        f"{title} composite likelihood",
        found.point[:size],
        covariance[:size, :size],
        settings,
        started,
        remarks,
        problems=problems or found.problems,
        details={"composite_log_likelihood": found.value, "hac_bandwidth": bandwidth},
        unidentified=unidentified,
    )
    if whole or kind == "cl1":
        return result
    # The maximiser is kept for study, apart from everything that is reported.
    variables = layout.variables(found.point[None]).items()
    maximiser = xr.Dataset({name: (tuple(dims), values[0]) for name, (dims, values) in variables})
    maximiser = maximiser.assign_coords(result.groups["point_estimate"].coords)
    return replace(result, groups={**result.groups, "edge_estimate": maximiser})
