"""Counts that a fitted model could have produced."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.errors import InputError
from migrato.inference.derived import Sample, first_process
from migrato.inference.record import Fit
from migrato.models.process import Process, covariate_values

type Cycle = Literal["fitted", "new"]

USUAL_REPLICATES = 500


@dataclass(frozen=True)
class Replicates:
    sample: Sample
    moves: Integers
    """[draw, period, from, to], with the data's cohorts, summed over sectors."""
    pearson: Floats
    """[draw, 2]: Pearson's statistic per cell at the draw's rates, for data and replicate."""


def has_fitted_cycle(fit: Fit) -> bool:
    return first_process(fit).path is not None and "cycle" not in fit.unidentified


def _rows(process: Process, counts: Counts, cycle: Cycle, rng: np.random.Generator) -> Floats:
    path = process.dynamics.draw_path(rng, len(counts.periods)) if cycle == "new" else process.path
    assert path is not None
    rows = process.probabilities(process.drivers(path), covariate_values(counts))
    rated = np.maximum(rows[..., : len(counts.destinations)], 1e-300)
    return rated / rated.sum(axis=-1, keepdims=True)


def _pearson(moves: Integers, expected: Floats) -> Floats:
    """Over the cells that expect at least one obligor: the rest would drown it in noise."""
    counted = expected >= 1
    squares = np.where(counted, (moves - expected) ** 2 / np.maximum(expected, 1), 0)
    free = np.maximum(counted.sum(axis=-1) - 1, 0).sum(axis=(1, 2))
    return squares.sum(axis=(1, 2, 3)) / np.maximum(free, 1)


def replicate(fit: Fit, cycle: Cycle, draws: int | None = None) -> Replicates:
    """One data set for each draw, under the draw's fitted path of the cycle or under a new one."""
    if cycle not in ("fitted", "new"):
        raise InputError(f"the cycle must be fitted or new, not {cycle}")
    fit.require("cycle" if cycle == "fitted" else "dynamics")
    if cycle == "fitted" and not has_fitted_cycle(fit):
        raise InputError(f"this fit of {fit.name} holds no path of the cycle")
    counts, sample = fit.data, Sample(fit, USUAL_REPLICATES if draws is None else draws)
    rng, observed = sample.rng(), counts.moves.sum(axis=1)
    tables, statistics = [], []
    for process in sample.chunks(len(counts.periods)):
        rows = _rows(process, counts, cycle, rng)
        cohorts = counts.cohorts if rows.shape[2] > 1 else counts.cohorts.sum(axis=1, keepdims=True)
        tables.append(rng.multinomial(cohorts, rows).sum(axis=2).astype(np.int32))
        expected = (cohorts[..., None] * rows).sum(axis=2)
        statistics.append(
            np.stack([_pearson(m, expected) for m in (observed, tables[-1])], axis=-1)
        )
    return Replicates(sample, np.concatenate(tables), np.concatenate(statistics))
