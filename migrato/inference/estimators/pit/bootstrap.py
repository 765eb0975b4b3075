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
_FLOORS, _TRIALS = (0.0, 0.1, 0.2, 0.4, 0.8), 12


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


def _at_least(matrices: Floats, band: Band, floor: Floats | float) -> Floats:
    """A and B with no |B| in the band below `floor`, and the same odds at the mean default rate."""
    weight, sensitivity = matrices
    sign = np.sign(band.distances) * (np.abs(band.distances) <= band.width)
    raised = sign * np.maximum(np.abs(sensitivity), floor)
    return np.array([weight * np.exp(sensitivity - raised), raised])


def _squares(panel: Panel, residuals: Floats) -> Floats:
    """[from, to]: the mean square at the shortest horizon, of [..., horizon, from, to]."""
    first = residuals[..., np.argmin(panel.horizons), :, :]
    return (first.reshape(-1, *first.shape[-2:]) ** 2).mean(axis=0)


def _residuals(whole: Search, rng: np.random.Generator, cores: int | None) -> Floats:
    """[replicate, origin, horizon, from, to], as large in each cell as the data's own.

    Eq. 7 sees B only through what can be forecast, and often finds it near zero. Residuals from
    such a B lack the cycle, which is what moves the mode most. So a cell's B is first raised until
    it explains the data's residuals, and whatever is still missing is made up by scaling.
    """
    panel, band, mode = whole.panel, whole.band, whole.at(whole.position)[1]

    def simulated(floor: Floats | float, count: int) -> Floats:
        assert panel.simulate
        simulate = partial(panel.simulate, band, _at_least(mode, band, floor))
        return np.array(in_threads(simulate, cores, rng.spawn(count)))

    seen = _squares(panel, np.nan_to_num(panel.realised - panel.spot(band, *mode)))
    tried = np.maximum.accumulate([_squares(panel, simulated(f, _TRIALS)) for f in _FLOORS])
    floor = np.zeros(mode[1].shape)
    for cell in zip(*band.cells, strict=True):
        floor[cell] = np.interp(seen[cell] ** 0.5, tried[:, *cell] ** 0.5, _FLOORS)
    residuals = simulated(floor, REPLICATES)
    reached = _squares(panel, residuals)
    excess = np.divide(seen, reached, out=np.ones_like(seen), where=reached > 0)
    return residuals * np.sqrt(excess.clip(1, _MOST_EXCESS))


def widened(
    positions: Floats,
    whole: Search,
    few: Panel,
    rng: np.random.Generator,
    cores: int | None,
) -> Floats:
    """Eq. 7's draws, each moved as the mode moves when simulated residuals are taken off the data.

    Where the data leaves an entry open its draws are wide already, and elsewhere the moves decide.
    `whole` is at the mode on its panel, and `few` is that panel thinned there.
    """
    quick = Search(whole.model, whole.band, few, like=whole.panel)
    quick.axes = whole.axes
    start = quick.optimised(whole.position)

    def shift(own: Floats) -> Floats:
        check_stop()
        return quick.optimised(start, offset=-own) - start

    shifts = np.array(in_threads(shift, cores, _residuals(whole, rng, cores)))
    picks = rng.permutation(positions[..., 0].size).reshape(positions.shape[:-1])
    return positions + shifts[picks % REPLICATES]
