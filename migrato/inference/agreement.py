"""Whether a user's model is one model: its graph decides the draws, and its process every result.

A hand-written model states the two apart. A declared one runs one equation on tensors and on
arrays, which need not mean the same by it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import InputError
from migrato.inference import backends
from migrato.inference.prior import prior_draws
from migrato.inference.verdict import reported
from migrato.models.composed import Composed
from migrato.models.contract import Model, is_shipped
from migrato.models.process import Process, covariate_values
from migrato.threads import graph_work

_POINTS, _SCATTER = 6, 0.3
_PRIOR_PERIODS, _LARGEST_STATE = 16_000, 2**22
_STANDARD_ERRORS, _MATTERS = 6, 0.1
"""Dynamics disagree where a moment of the standardised innovations is off by more than both."""


class _UncheckableError(Exception):
    """Its text says why."""


def _refusal(model: Model, fault: str, advice: str) -> InputError:
    if isinstance(model, Composed):
        advice = (
            "In its equation and its settings, use only numbers, the parts and arithmetic: no ==, "
            "no arrays, no functions such as mean. Work those out in a Derived part"
        )
    return InputError(
        f"the graph and the process of {model.name} are two different models, so results would be "
        f"wrong: {fault}. {advice}"
    )


@contextmanager
def _running_its_process(model: Model) -> Iterator[None]:
    """A hand-written model may be fitted for its draws alone."""
    try:
        yield
    except (ArithmeticError, LookupError, NotImplementedError, TypeError, ValueError) as error:
        reason = f"its process fails with {error!r}"
        if isinstance(error, KeyError):
            reason = f"its process reads {error}, which is not reported"
        if isinstance(model, Composed):
            raise _refusal(model, reason, "") from error
        raise _UncheckableError(reason) from error


def _with_path(model: Model, draws: xr.Dataset, counts: Counts) -> tuple[Process, Floats]:
    """As results would have it, from the reported variables of the first chain."""
    with _running_its_process(model):
        given = {str(name): values.to_numpy()[0] for name, values in reported(draws).items()}
        process = model.process(given, counts)
    shape = (draws.sizes["draw"], len(counts.periods), process.dynamics.size)
    if process.path is None and process.dynamics.size:
        raise _UncheckableError("its process holds no path")
    if process.path is not None and process.path.shape != shape:
        raise _UncheckableError(f"its path is {process.path.shape}, not [draw, period, state]")
    return process, np.zeros(shape) if process.path is None else process.path


def _check_batches(model: Model, counts: Counts, points: xr.Dataset) -> None:
    """A draw must give the same alone as among others."""
    found = []
    for draws in (points, points.isel(draw=[0])):
        process, path = _with_path(model, draws, counts)
        with _running_its_process(model):
            rows = process.probabilities(
                process.drivers(path[:, -1:]), covariate_values(counts)[-1]
            )
        found.append((rows[0], process.dynamics.transition[0], process.dynamics.innovation[0]))
    pairs = zip(*found, strict=True)
    if not all(np.allclose(one, other, 1e-6, 1e-10, equal_nan=True) for one, other in pairs):
        fault = "what a draw gives depends on the other draws beside it"
        raise _refusal(model, fault, "In process, take no sum or mean along the first axis")


def _holds_cohort_counts(values: Floats, counts: Counts) -> bool:
    """In any order, and with or without the sectors."""
    tables = [counts.moves, counts.moves.sum(axis=1)]
    if len(counts.destinations) == 2:
        tables += [table[..., column] for table in tables for column in (0, 1)]
    return any(np.array_equal(np.sort(values[values != 0]), np.sort(t[t != 0])) for t in tables)


def _check_likelihood(model: Model, counts: Counts, graph: Any, points: xr.Dataset) -> list[str]:
    """Terms that no parameter moves may differ, and the graph may observe other things too."""
    _check_batches(model, counts, points)
    process, path = _with_path(model, points, counts)
    if not (observed := graph.observed_RVs):
        raise _UncheckableError("its graph has no observed variable")
    with _running_its_process(model):
        drivers = process.drivers(path)
        by_process = sum(
            process.fitted_log_likelihood(counts, period, drivers[:, [period]]).sum(axis=(1, 2, 3))
            for period in range(len(counts.periods))
        )
    gaps = []
    for (by_graph,) in log_terms(graph, points, observed, *([one] for one in observed)):
        if (possible := np.isfinite(by_graph)).sum() < 2:
            raise _UncheckableError("its graph gives the data no probability near its start")
        gaps.append(np.ptp((by_graph - by_process)[possible]))
        if gaps[-1] <= 0.01 + 1e-5 * np.ptp(by_graph[possible]):
            return []
    fault = f"at the same parameters their log-likelihoods differ by up to {min(gaps):,.2f}"
    data = backends.evaluate([graph.rvs_to_values[variable] for variable in observed])
    if any(_holds_cohort_counts(values, counts) for values in data):
        raise _refusal(model, fault, "Compare the signs, loadings and links in build and process")
    return [
        f"The graph and the process of {model.name} may be two different models: {fault}. If the "
        "graph observes something other than the cohort counts, give the process a "
        "fitted_log_likelihood for it. Otherwise its results are wrong."
    ]


def _standardised(values: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Values [draw, period, state] in independent units, and which of these units have any size.

    A value that lies where the covariance allows nothing comes out huge.
    """
    variances, axes = np.linalg.eigh(covariance)
    floor = 1e-12 * variances.max(axis=-1, keepdims=True, initial=1e-100)
    scaled = (values @ axes / np.sqrt(np.maximum(variances, floor))[:, None]) @ axes.mT
    return scaled, (axes * (variances > floor)[:, None]) @ axes.mT


def _is_off(first: Floats, second: Floats, expected: Any) -> bool:
    """Whether first ⊗ second has another mean than that expected, in all draws or draw by draw."""
    draws, periods, _ = first.shape
    excess = (first.mT @ second / periods - expected).mean(axis=0)
    error = np.sqrt((1 + (first is second)) / (draws * periods))
    if not np.abs(excess).max() <= max(_STANDARD_ERRORS * error, _MATTERS):
        return True
    if periods < 2:
        return False
    # Errors of either sign cancel over draws, but not in the products of two periods of one draw.
    terms = first * second - (np.diagonal(expected, 0, -2, -1)[:, None] if first is second else 0)
    pairs = periods * (periods - 1)
    square = (terms.sum(axis=1) ** 2 - (terms**2).sum(axis=1)).mean(axis=0) / pairs
    error = (terms**2).mean(axis=(0, 1)) * np.sqrt(2 / (pairs * draws))
    return bool((square > np.maximum((_STANDARD_ERRORS + 2) * error, _MATTERS**2)).any())


def _check_dynamics(model: Model, counts: Counts, graph: Any, points: xr.Dataset) -> list[str]:
    """Paths from the graph's prior, standardised by the process's dynamics, must be white noise."""
    if not (size := _with_path(model, points, counts)[0].dynamics.size):
        return []
    if graph.potentials:
        raise _UncheckableError("a potential keeps its prior from being drawn")
    draws = min(max(_PRIOR_PERIODS // len(counts.periods), 200), max(_LARGEST_STATE // size**2, 20))
    try:
        drawn = prior_draws(graph, draws, 0)
    except (NotImplementedError, ValueError) as error:
        raise _UncheckableError(f"its prior cannot be drawn ({error})") from error
    process, path = _with_path(model, drawn, counts)
    dynamics = process.dynamics
    try:
        first, spanned = _standardised(path[:, :1], dynamics.stationary.covariance)
    except ValueError:
        raise _UncheckableError("its prior allows dynamics that are not stationary") from None
    earlier = _standardised(path[:, :-1], dynamics.stationary.covariance)[0]
    steps = path[:, 1:] - path[:, :-1] @ dynamics.transition.mT
    innovations, renewed = _standardised(steps, dynamics.innovation)
    # Scaled, so that a first period that is far too wide cannot pass for a wrong persistence.
    earlier = earlier / np.maximum(np.sqrt((earlier**2).mean(axis=(0, 1))), 1)
    faults = {
        "mean": _is_off(innovations, np.ones_like(innovations[..., :1]), 0),
        "variance": _is_off(innovations, innovations, renewed),
        "persistence": _is_off(innovations, earlier, 0),
    }
    if wrong := [name for name, is_off in faults.items() if is_off]:
        fault = f"they give the latent state different dynamics, in its {' and '.join(wrong)}"
        raise _refusal(model, fault, "Note that the innovation of a Dynamics is a covariance")
    if not _is_off(first, first, spanned):
        return []
    return [
        f"In the graph of {model.name}, the first period's state does not have the long-run law "
        "that results assume. That can shift the baselines, and so long-run PDs."
    ]


@graph_work()
def log_terms(graph: Any, draws: xr.Dataset, *groups: Any) -> list[Floats]:
    """[chain, draw]: the log density of each group of the graph's variables, with no Jacobian."""
    from pymc.logprob.basic import conditional_logp

    from migrato.models.coordinates.log_density import without_checks

    values = {variable: variable.type() for variable in graph.free_RVs}
    every = values | {variable: graph.rvs_to_values[variable] for variable in graph.observed_RVs}
    terms = conditional_logp(every)
    totals = [sum(terms[every[variable]].sum() for variable in group) for group in groups]
    given = [draws[variable.name].to_numpy() for variable in values]
    first = [array[0, 0] for array in given]
    function = backends.program(list(values.values()), first, without_checks(graph, totals))
    return function(np.concatenate([a.reshape(*a.shape[:2], -1) for a in given], axis=-1))


def check_graph_against_process(model: Model, counts: Counts) -> list[str]:
    """Refuse a user's model whose two halves disagree. Gives what is doubtful or unchecked."""
    methods = [
        getattr(type(model), name, Model.build) for name in ("build", "process", "predictor")
    ]
    if all(map(is_shipped, methods)):
        return []
    from migrato.inference.density import Density

    target = model.log_density(counts)
    density, remarks = Density(target, gradient=False), []
    noise = np.random.default_rng(0).normal(0, _SCATTER, (1, _POINTS, len(density.start)))
    points, unchecked = density.variables(density.start + noise), dict[str, list[str]]()
    for what, check in {"likelihood": _check_likelihood, "dynamics": _check_dynamics}.items():
        try:
            with np.errstate(all="ignore"):
                remarks += check(model, counts, target.graph, points)
        except _UncheckableError as reason:
            unchecked.setdefault(str(reason), []).append(what)
    return remarks + [
        f"The graph and the process of {model.name} were not checked to have the same "
        f"{' and '.join(what)}: {reason}."
        for reason, what in unchecked.items()
    ]
