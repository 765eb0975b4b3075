"""Djogbenou et al.'s simulation designs (their section 5.1), and their re-entry from default."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from migrato.arguments import check_choice, check_count
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import InputError
from migrato.matrices import stationary, with_reentry
from migrato.models.contract import Model
from migrato.models.families.probit.normalisation import normalised
from migrato.models.families.probit.specification import Probit
from migrato.models.layout import portfolio
from migrato.models.links import LINKS
from migrato.models.process import Process, covariate_values
from migrato.models.truths import Truth

REENTRY = (0.5, 0.3, 0.2)
"""The shares of the three best ratings among the firms that replace defaulters."""

_RATINGS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC")


def probit_design(
    number: int, persistence: float = 0.4, *, normalisation: str | None = None
) -> Truth:
    """Design 1, 2 or 3, on 120 months of 1,000 firms in their long-run mix of ratings.

    The normalisation is the paper's for that design, unless another is named.
    """
    check_choice("the design", number, (1, 2, 3))
    if not -1 < persistence < 1:
        raise InputError(f"persistence must lie between −1 and 1, not {persistence}")
    normalisation = normalisation or ("total" if number == 1 else "conditional")
    model = Probit(name="probit").with_options(normalisation=normalisation)
    steps = np.arange(len(_RATINGS))
    volatility = 1.05**steps / np.sqrt(2 - (number > 1) * persistence**2)
    sensitivity = np.full(len(steps), volatility[0]) if number == 3 else volatility
    thresholds, level = 1.5 * steps, 1.5 * steps - 0.5

    cuts = (level[:, None] - thresholds) / np.hypot(volatility, sensitivity)[:, None]
    mix = np.cumsum(stationary(LINKS["probit"].cells(cuts), REENTRY)[:-1])
    sizes = np.diff(np.round(1000 * mix / mix[-1]), prepend=0).astype(int)
    layout = portfolio(dict(zip(_RATINGS, sizes.tolist(), strict=True)), "2001-01", 120)
    bands, transition = (thresholds, level, volatility), np.array([[persistence]])
    reported = normalised(model, len(steps), bands, sensitivity[:, None, None], transition, None)
    parameters = {name: values for name, (_, values) in reported.items()}
    origin = f"Djogbenou et al. (2021), design {number} with persistence {persistence:g}"
    return Truth(model, parameters, layout, origin)


def usual_truth(model: Model) -> Truth:
    return probit_design(3, normalisation=model.options["normalisation"])


def _one_population(known: Truth) -> Process:
    """The process, if it gives all firms one matrix over the ratings and default."""
    known.check()
    model, layout = known.model, known.layout
    if layout.default is None or model.outcomes(layout) != layout.states:
        raise InputError("re-entry needs moves between ratings, a default state and no other exits")
    process = model.process(known.draws, layout)
    drivers = process.drivers(np.zeros((1, 1, process.dynamics.size)))
    if process.probabilities(drivers, covariate_values(layout)[0]).shape[2] > 1:
        raise InputError(
            f"re-entry follows one population, and {model.name} gives each sector its own matrix"
        )
    return process


def simulate_with_reentry(
    known: Truth, *, seed: Any = 0, reentry: Sequence[float] = REENTRY
) -> tuple[Counts, Floats]:
    """A population of constant size, and its factor path: section 5.1.3.

    Firms start in the mix of the layout's first cohorts, and keep the rating that they move to. A
    defaulter sits out one period and is replaced, so cohort sizes follow the cycle. `seed` is
    anything that `numpy.random.default_rng` takes.
    """
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be whole numbers of zero or more, not {seed!r}") from None
    layout, process = known.layout, _one_population(known)
    path = process.dynamics.draw_path(rng, len(layout.periods))
    rows = process.probabilities(process.drivers(path), covariate_values(layout))[0, :, 0]
    first = np.append(layout.cohorts[0].sum(axis=0), 0)
    firms, moves = rng.multinomial(first.sum(), first / first.sum()), []
    for matrix in with_reentry(rows, reentry):
        moves.append(rng.multinomial(firms, matrix))
        firms = moves[-1].sum(axis=0)
    table = np.array(moves)[:, None, :-1]
    return replace(layout.pooled(), moves=table, withdrawn=None, exposure=None), path[0]


def population_matrix(known: Truth, horizon: int, reentry: Sequence[float] = REENTRY) -> Floats:
    """E[P₁ ⋯ P_horizon] with re-entry, for one factor: the paper's Pᵃ(h), with no simulation.

    Its last column is the paper's PD(h), the chance of being in default at h: not a cumulative PD.
    """
    check_count("horizon", horizon, 1)
    process = _one_population(known)
    if process.dynamics.size != 1:
        raise InputError("the exact matrix with re-entry needs exactly one factor and no lags")
    persistence = process.dynamics.transition.item()
    grid = np.linspace(-8, 8, 401)
    states = grid[None, :, None] * np.sqrt(process.dynamics.stationary.covariance)
    usual = covariate_values(known.layout).mean(axis=0)
    matrices = with_reentry(process.probabilities(process.drivers(states), usual)[0, :, 0], reentry)
    step = np.exp(-0.5 * (grid[:, None] - persistence * grid) ** 2 / (1 - persistence**2))
    weights = np.exp(-0.5 * grid**2)
    reached = (weights / weights.sum())[:, None, None] * matrices
    for _ in range(horizon - 1):
        reached = np.tensordot(step / step.sum(axis=0), reached, 1) @ matrices
    return reached.sum(axis=0)
