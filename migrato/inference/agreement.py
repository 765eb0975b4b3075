"""Whether a hand-written model's graph, which decides the draws, and its process, which decides
every result, are one model."""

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
from migrato.models.contract import Model, is_shipped
from migrato.models.process import Process

_POINTS, _SCATTER = 6, 0.3
_PRIOR_PERIODS, _LARGEST_STATE = 6000, 2**22
_STANDARD_ERRORS, _MATTERS = 6, 0.1
"""Dynamics disagree where a moment of the standardised innovations is off by more than both."""


class _UncheckableError(Exception):
    """Its text says why."""


@contextmanager
def _running_its_process() -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise _UncheckableError(f"its process reads {error}, which is not reported") from error
    except (ArithmeticError, IndexError, NotImplementedError, TypeError, ValueError) as error:
        raise _UncheckableError(f"its process fails with {error!r}") from error


def _with_path(model: Model, draws: xr.Dataset, counts: Counts) -> tuple[Process, Floats]:
    """As results would have it, from the reported variables of the first chain."""
    with _running_its_process():
        given = {str(name): values.to_numpy()[0] for name, values in reported(draws).items()}
        process = model.process(given, counts)
    shape = (draws.sizes["draw"], len(counts.periods), process.dynamics.size)
    if process.path is None and process.dynamics.size:
        raise _UncheckableError("its process holds no path")
    if process.path is not None and process.path.shape != shape:
        raise _UncheckableError(f"its path is {process.path.shape}, not [draw, period, state]")
    return process, np.zeros(shape) if process.path is None else process.path


def _check_likelihood(model: Model, counts: Counts, graph: Any, points: xr.Dataset) -> list[str]:
    """Terms that no parameter moves may differ."""
    process, path = _with_path(model, points, counts)
    if not graph.observed_RVs:
        raise _UncheckableError("its graph has no observed variable")
    by_graph = log_terms(graph, points, graph.observed_RVs)[0][0]
    with _running_its_process():
        drivers = process.drivers(path)
        by_process = sum(
            process.fitted_log_likelihood(counts, period, drivers[:, [period]]).sum(axis=(1, 2, 3))
            for period in range(len(counts.periods))
        )
    if (possible := np.isfinite(by_graph)).sum() < 2:
        raise _UncheckableError("its graph gives the counts no probability near its start")
    gaps = (by_graph - by_process)[possible]
    if not np.ptp(gaps) <= 0.01 + 1e-5 * np.ptp(by_graph[possible]):
        raise InputError(
            f"the graph and the process of {model.name} are two different models: at the same "
            f"parameters their log-likelihoods differ by up to {np.ptp(gaps):,.2f}, so results "
            "would be wrong. Compare the signs, loadings and links in build and process, or "
            "declare the model once, as a migrato.models.Composed"
        )
    return []


def _standardised(values: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Values [draw, period, state] in independent units, and which of these units have any size.

    A value that lies where the covariance allows nothing comes out huge.
    """
    variances, axes = np.linalg.eigh(covariance)
    floor = 1e-12 * variances.max(axis=-1, keepdims=True, initial=1e-100)
    scaled = (values @ axes / np.sqrt(np.maximum(variances, floor))[:, None]) @ axes.mT
    return scaled, (axes * (variances > floor)[:, None]) @ axes.mT


def _largest_excess(first: Floats, second: Floats, expected: Floats | float) -> float:
    """How far the mean of first ⊗ second is from that expected, in multiples of what may pass."""
    by_draw = first.mT @ second / first.shape[1] - expected
    error = np.sqrt((1 + (first is second)) / (first.shape[0] * first.shape[1]))
    return float(np.abs(by_draw.mean(axis=0)).max() / max(_STANDARD_ERRORS * error, _MATTERS))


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
        "mean": _largest_excess(innovations, np.ones_like(innovations[..., :1]), 0),
        "variance": _largest_excess(innovations, innovations, renewed),
        "persistence": _largest_excess(innovations, earlier, 0),
    }
    if wrong := [name for name, excess in faults.items() if not excess <= 1]:
        raise InputError(
            f"the graph and the process of {model.name} give the latent state different dynamics: "
            f"paths from the graph's prior do not have the {' and '.join(wrong)} that the "
            "process's Dynamics says, so forecasts would be wrong. Its innovation is a covariance, "
            "not an sd. Mend either, or declare the model once, as a migrato.models.Composed"
        )
    if _largest_excess(first, first, spanned) <= 1:
        return []
    return [
        f"In the graph of {model.name}, the first period's state does not have the long-run law "
        "that results assume. That can shift the baselines, and so long-run PDs."
    ]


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
    """Refuse a hand-written model whose two halves disagree. Gives what could not be checked."""
    if is_shipped(type(model).build) and is_shipped(type(model).process):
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
