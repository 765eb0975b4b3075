"""Counts that a fitted model could have produced."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.diagnostics.events import Events
from migrato.inference.derived import Sample
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.matrices import mobility
from migrato.matrices.shapes import with_absorbing_rows
from migrato.models.process import Process, covariate_values

type Cycle = Literal["fitted", "new"]

USUAL_REPLICATES = 500


@dataclass(frozen=True)
class Replicates:
    """What the checks need of each data set. The whole tables would take too much room."""

    sample: Sample
    events: dict[str, Integers]
    """By kind, [1 + draw, period, event]: the data's count, and then each replicate's."""
    mobility: Floats | None
    """[1 + draw, period with data], under new cycles and where ratings move."""
    pearson: Floats
    """[draw, 2]: Pearson's statistic per cell at the draw's rates, for data and replicate."""


def recorded_events(counts: Counts) -> dict[str, Events]:
    """Each rating's events, for each direction that the data records."""
    kinds = ["default"] * (counts.default is not None)
    kinds += ["downgrade", "upgrade"] * (not counts.defaults_only and len(counts.ratings) > 1)
    return {kind: Events.by_rating(kind, counts) for kind in kinds}


def rated_rows(process: Process, counts: Counts, path: Floats, covariates: Floats) -> Floats:
    """[draw, period, sector, from, to] along a path, for obligors who are not withdrawn."""
    rows = process.probabilities(process.drivers(path), covariates)
    rated = np.maximum(rows[..., : len(counts.destinations)], 1e-300)
    return rated / rated.sum(axis=-1, keepdims=True)


def _pearson(moves: Integers, expected: Floats) -> Floats:
    """Over the cells that expect at least one obligor: the rest would drown it in noise."""
    counted = expected >= 1
    squares = np.where(counted, (moves - expected) ** 2 / np.maximum(expected, 1), 0)
    free = np.maximum(counted.sum(axis=-1) - 1, 0).sum(axis=(1, 2))
    return squares.sum(axis=(1, 2, 3)) / np.maximum(free, 1)


def _mobility(moves: Integers, counts: Counts) -> Floats:
    """Of each period with data. An empty rating counts as staying put."""
    seen, cohorts = counts.cohorts.any(axis=(1, 2)), counts.cohorts.sum(axis=1)
    rows = moves[:, seen] + np.eye(*moves.shape[-2:]) * (cohorts[seen] == 0)[..., None]
    return mobility(with_absorbing_rows(rows / rows.sum(axis=-1, keepdims=True)))


def replicate(fit: Fit, cycle: Cycle, draws: int | None = None) -> Replicates:
    """One data set for each draw, under the draw's fitted path of the cycle or under a new one.

    Each has the data's cohorts, and is summed over sectors.
    """
    needs = [Need.DYNAMICS, Need.CORRELATIONS] if cycle == "new" else [Need.CYCLE]
    counts = fit.data
    sample = Sample(fit, USUAL_REPLICATES if draws is None else draws, needs=[Need.DATA, *needs])
    rng, observed, events = sample.rng(), counts.moves.sum(axis=1), recorded_events(counts)
    numbers: dict[str, list[Integers]] = {kind: [] for kind in events}
    indices, statistics = [], []

    def record(moves: Integers) -> None:
        tables = with_absorbing_rows(moves.astype(float), counts.defaults_only)
        for kind, own in events.items():
            numbers[kind].append(own.chance(tables).astype(int))
        if cycle == "new" and not counts.defaults_only:
            indices.append(_mobility(moves, counts))

    record(observed[None])
    periods = len(counts.periods)
    for process in sample.chunks(periods):
        path = process.draw_path(rng, counts) if cycle == "new" else process.path
        assert path is not None
        rows = rated_rows(process, counts, path, covariate_values(counts))
        cohorts = counts.cohorts if rows.shape[2] > 1 else counts.cohorts.sum(axis=1, keepdims=True)
        moves = rng.multinomial(cohorts, rows).sum(axis=2)
        record(moves)
        expected = (cohorts[..., None] * rows).sum(axis=2)
        statistics.append(np.stack([_pearson(m, expected) for m in (observed, moves)], axis=-1))
    return Replicates(
        sample,
        {kind: np.concatenate(parts) for kind, parts in numbers.items()},
        np.concatenate(indices) if indices else None,
        np.concatenate(statistics),
    )
