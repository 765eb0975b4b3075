"""The check of parameters that were given, and not fitted."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from migrato.arrays import Draws, Floats
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models.contract import Model
from migrato.models.process import Process, covariate_values
from migrato.models.rules import COVARIANCE, DERIVED


class _Watched(Mapping[str, Floats]):
    """Draws that remember which of them were read."""

    def __init__(self, draws: Draws) -> None:
        self._draws, self.read = draws, set[str]()
        self.shapes = {name: values.shape[1:] for name, values in draws.items()}

    def __getitem__(self, name: str) -> Floats:
        self.read.add(name)
        return self._draws[name]

    def __contains__(self, name: object) -> bool:
        return name in self._draws

    def __iter__(self) -> Iterator[str]:
        return iter(self._draws)

    def __len__(self) -> int:
        return len(self._draws)


def _numbers(name: str, given: Any) -> Floats:
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, or a rectangular array of them") from None
    if np.isnan(values).any():
        raise InputError(f"{name} has a missing value")
    return values


def _rows_at_rest(model: Model, draws: _Watched, layout: Counts) -> tuple[Process, Floats]:
    """The process, and its rows [sector, from, to] at state zero and the mean covariates."""
    ratings, outcomes = len(layout.ratings), model.outcomes(layout)
    shapes = listing((f"{name} {shape}" for name, shape in draws.shapes.items()), 99)
    misfit = InputError(
        f"the shapes {shapes} do not suit this portfolio (ratings: {ratings}, outcomes: "
        f"{len(outcomes)}, sectors: {len(layout.sectors)}, covariates: "
        f"{len(layout.covariate_names)})"
    )
    try:
        with np.errstate(all="ignore"):
            process = model.process(draws, layout)
            drivers = process.drivers(np.zeros((1, 1, process.dynamics.size)))
            rows = process.probabilities(drivers, covariate_values(layout).mean(axis=0))[0, 0]
    except InputError:
        raise
    except KeyError as error:
        raise InputError(
            f"{error.args[0]} is missing; given are {listing(draws, 99) or 'none'}"
        ) from error
    except (ValueError, IndexError) as error:
        raise misfit from error
    # A model of exits may bring them to a portfolio that has none.
    with_exits = model.outcomes(replace(layout, withdrawn=np.zeros_like(layout.cohorts)))
    if rows.shape[-2:] not in ((ratings, len(outcomes)), (ratings, len(with_exits))):
        raise misfit
    return process, rows


def _check(model: Model, parameters: Mapping[str, Any], layout: Counts) -> None:
    values = {name: _numbers(name, given) for name, given in parameters.items()}
    rules = model.rules()
    for name, value in values.items():
        if name in rules and not rules[name].holds(value):
            shown = f", not {value.item():g}" if value.size == 1 else ""
            raise InputError(f"{name} must {rules[name].demand}{shown}")

    draws = _Watched({name: value[None] for name, value in values.items()})
    process, rows = _rows_at_rest(model, draws, layout)
    if unused := [n for n in values if n not in draws.read and rules.get(n) is not DERIVED]:
        raise InputError(
            f"{listing(unused)} would have no effect; on this portfolio the model takes "
            f"{listing((name for name in values if name in draws.read), 99)}"
        )
    transition = process.dynamics.transition
    if (
        not np.isfinite(transition).all()
        or np.abs(np.linalg.eigvals(transition)).max(initial=0) >= 1
    ):
        names = [name for name in values if name.endswith(("persistence", "transition"))]
        raise InputError(
            f"the cycle must return to its mean, and with this {listing(names or values)} it does "
            "not; an autocorrelation lies strictly between −1 and 1"
        )
    if not COVARIANCE.holds(process.dynamics.innovation):
        raise InputError(
            "no cycle has these sizes, correlations and persistence together: the covariance of "
            "its innovations is not positive semi-definite"
        )
    if (wrong := ~((rows >= -1e-9).all(axis=-1) & np.isclose(rows.sum(axis=-1), 1))).any():
        ratings = np.array(layout.ratings)[wrong.any(axis=0)]
        raise InputError(f"they give {listing(ratings)} no valid row of probabilities")


def parameters_in_use(model: Model, values: Mapping[str, Floats], layout: Counts) -> Draws:
    """Those that the model's process reads."""
    draws = _Watched({name: value[None] for name, value in values.items()})
    _rows_at_rest(model, draws, layout)
    return {name: value for name, value in values.items() if name in draws.read}


def check_parameters(model: Model, parameters: Mapping[str, Any], layout: Counts) -> None:
    """Refuse any that are missing, unused, misshapen or out of their range."""
    try:
        _check(model, parameters, layout)
    except InputError as error:
        raise InputError(f"the parameters of {model.name}: {error}") from error
