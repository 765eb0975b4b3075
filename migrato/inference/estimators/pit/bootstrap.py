"""A parametric bootstrap of eq. 7's mode.

The pseudo-likelihood counts each period in several overlapping horizons, and gives cohorts of all
sizes one error sd. So its own spread is too small. Histories simulated from the estimates show how
realised matrices stray from the spot matrices, and how far such residuals move the mode.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.inference.estimators.pit.modes import Search
from migrato.models.dynamics import balanced_normals
from migrato.models.families.pit.band import Band
from migrato.models.families.pit.process import PointInTimeProcess
from migrato.models.families.pit.pseudo_graph import Panel
from migrato.models.families.pit.rates import outcome_counts, realised_matrices
from migrato.threads import check_stop, in_threads

REPLICATES = 100
_PATHS, _MOST_EXCESS = 16, 25


def futures_from(
    process: PointInTimeProcess, states: Floats, paths: int, steps: int, rng: np.random.Generator
) -> Floats:
    """As `Panel.futures`, from the states [origin, state] of a process with one draw."""
    origins, found = len(states), []
    states = states[None].repeat(paths, axis=1)
    for _ in range(steps):
        normals = balanced_normals(rng, origins, paths + paths % 2, states.shape[-1])
        states = process.dynamics.step(states, normals[:, :paths].reshape(states.shape))
        found.append(np.stack(process.ingredients(process.drivers(states))[:3], axis=-2)[0, :, 0])
    return np.stack(found, axis=1).reshape(origins, paths, steps, 3, -1)


def simulated_residuals(
    process: PointInTimeProcess,
    counts: Counts,
    horizons: list[int],
    band: Band,
    matrices: Floats,
    rng: np.random.Generator,
) -> Floats:
    """M − S for a new history with the cohorts of `counts`, under the `matrices` A and B."""
    check_stop()
    process = replace(process, weight=matrices[None, 0], sensitivity=matrices[None, 1])
    path, pooled = process.dynamics.draw_path(rng, len(counts.periods)), counts.pooled()
    rows = process.probabilities(process.drivers(path), np.empty(0))[0]
    moves, kept = rng.multinomial(outcome_counts(pooled).sum(axis=-1), rows), len(counts.states)
    withdrawn = moves[..., kept] if process.shows_exits else None
    history = replace(pooled, moves=moves[..., :kept], withdrawn=withdrawn, exposure=None)
    futures = futures_from(process, path[0, :-1], _PATHS, max(horizons), rng)
    panel = Panel(counts.ratings, horizons, realised_matrices(history, horizons), futures)
    return np.nan_to_num(panel.realised - panel.spot(band, *matrices))


def widened(
    positions: Floats,
    whole: Search,
    few: Panel,
    rng: np.random.Generator,
    cores: int | None,
) -> Floats:
    """Eq. 7's draws, each moved as the mode moves when simulated residuals are taken off the data.

    Where the data leaves an entry open its draws are wide already, and elsewhere the moves decide.
    A cell whose own residuals are larger than the simulated ones has these scaled up to match.
    `whole` is at the mode on its panel, and `few` is that panel thinned there.
    """
    panel = whole.panel
    assert panel.simulate
    band, matrices = whole.band, whole.at(whole.position)[1]
    simulate = partial(panel.simulate, band, matrices)
    residuals = np.array(in_threads(simulate, cores, rng.spawn(REPLICATES)))
    seen = np.nan_to_num(panel.realised - panel.spot(band, *matrices))
    first = np.argmin(panel.horizons)
    squares = (seen[:, first] ** 2).mean(axis=0), (residuals[:, :, first] ** 2).mean(axis=(0, 1))
    excess = np.divide(*squares, out=np.ones_like(squares[0]), where=squares[1] > 0)
    residuals *= np.sqrt(excess.clip(1, _MOST_EXCESS))
    quick = Search(whole.model, band, few, like=panel)
    quick.axes = whole.axes
    start = quick.optimised(whole.position)

    def shift(own: Floats) -> Floats:
        check_stop()
        return quick.optimised(start, offset=-own) - start

    shifts = np.array(in_threads(shift, cores, residuals))
    picks = rng.permutation(positions[..., 0].size).reshape(positions.shape[:-1])
    return positions + shifts[picks % REPLICATES]
