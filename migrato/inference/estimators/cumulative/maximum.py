"""Maximum likelihood: exact for one factor or none, and by Laplace's approximation otherwise."""

import time
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from migrato.arrays import Floats
from migrato.inference.estimators.cumulative.marginal import (
    Grid,
    grid_filter,
    laplace,
    without_factors,
)
from migrato.inference.estimators.cumulative.paths import Mode, Paths
from migrato.inference.estimators.cumulative.reduced_form import ReducedForm
from migrato.inference.estimators.cumulative.space import ParameterSpace
from migrato.inference.optimise import (
    Maximum,
    Objective,
    ascend,
    information_at,
    maximise,
)
from migrato.inference.sampling_law import inverse_information
from migrato.inference.settings import Estimate, Settings

_GRIDS = ((6.5, 1.0), (9.0, 0.7), (14.0, 0.4), (22.0, 0.25))
"""Reach and spacing. Each is checked against the next."""
_WANTED_ERROR, _LARGEST_ERROR = 1e-5, 1e-2
_EASY_COHORT = 10_000


def at_the_mode(
    space: ParameterSpace,
    likelihood: Callable[[Paths, Mode], tuple[float, ReducedForm]],
    free: bool = False,
    tolerance: float = 1e-9,
) -> Objective:
    """`likelihood` as a function of a point. Each search for the mode starts at the best so far."""
    start, best = None, -np.inf

    def objective(point: Floats) -> tuple[float, Floats]:
        nonlocal start, best
        try:
            paths = Paths(space.table, space.reduced_form(point[None]), free)
            mode = paths.mode(start, tolerance)
            value, gradient = likelihood(paths, mode)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros_like(point)
        if best < value < np.inf:
            start, best = mode.path, value
        return value, space.chain(point, gradient)

    return objective


def _ascent(space: ParameterSpace, start: Floats) -> Maximum:
    objective = at_the_mode(space, laplace)
    return ascend(objective, start, information_at(objective, start, objective(start)[1]))


def _best_ascent(space: ParameterSpace, starts: list[Floats]) -> Maximum:
    """The highest point of Laplace's likelihood that any start leads to.

    Millions of obligors make its ridge too sharp to follow from afar, so the counts are first
    scaled down, and then restored in stages.
    """
    excess = space.table.moves.sum(axis=(1, 2)).max() / _EASY_COHORT
    while True:
        stage = copy(space)
        stage.table = replace(space.table, moves=space.table.moves / max(excess, 1))
        best = max((_ascent(stage, start) for start in starts), key=lambda end: end.value)
        if excess <= 1:
            return best
        starts, excess = [best.point], excess / 30


def _exact(space: ParameterSpace, point: Floats, information: Floats) -> tuple[Maximum, float, int]:
    """Refine the grid until a finer and wider one changes nothing: also its error and size."""

    def on_grid(point: Floats, level: int) -> tuple[Objective, int]:
        grid = Grid.suited(
            Paths(space.table, space.reduced_form(point[None])).mode(), *_GRIDS[level]
        )
        return at_the_mode(space, partial(grid_filter, grid=grid), tolerance=1e-2), grid.nodes

    for level in range(len(_GRIDS) - 1):
        objective, nodes = on_grid(point, level)
        last = level == len(_GRIDS) - 2
        if (
            not last
            and abs(objective(point)[0] - on_grid(point, level + 1)[0](point)[0]) > _WANTED_ERROR
        ):
            continue
        found = maximise(objective, point, information)
        point, information = found.point, found.information
        if (error := abs(found.value - on_grid(point, level + 1)[0](point)[0])) < _WANTED_ERROR:
            break
    return found, error, nodes


def maximum_likelihood(space: ParameterSpace, settings: Settings) -> Estimate:
    started, starts = time.perf_counter(), space.starts()
    state = space.reduced_form(starts[0][None]).slopes.shape[-1]
    details: dict[str, Any] = {}
    problems, remarks = [], []
    if not state:

        def objective(point: Floats) -> tuple[float, Floats]:
            value, gradient = without_factors(space.table, space.reduced_form(point[None]))
            return value, space.chain(point, gradient)

        found = maximise(objective, starts[0])
    elif state == 1:
        with np.errstate(all="ignore"):
            near = _best_ascent(space, starts)
            found, error, nodes = _exact(space, near.point, near.information)
        details = {"integration": "grid filter", "nodes": nodes, "integration_error": error}
        if not error < _LARGEST_ERROR:
            problems.append(
                f"The integral over the factor is uncertain by {error:.2g} in log-likelihood: use "
                "the method nuts."
            )
    else:
        with np.errstate(all="ignore"):
            near = _best_ascent(space, starts)
        found = maximise(at_the_mode(space, laplace), near.point, near.information)
        details = {"integration": "Laplace"}
        remarks.append(
            "With several factors or with lags, the likelihood is Laplace's approximation, which "
            "needs a fair number of moves in most periods."
        )
    covariance, flat = inverse_information(found.information, space.names)
    return space.estimate(
        "maximum likelihood",
        found.point,
        covariance,
        settings,
        started,
        remarks,
        problems=[*(flat or found.problems), *problems],
        details={"log_likelihood": found.value, "parameters": len(found.point), **details},
    )
