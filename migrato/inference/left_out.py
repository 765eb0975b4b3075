"""A fit's posterior with one period left out, reached from the fit's own draws on its own graph."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import InputError
from migrato.inference import bridge_sampling, hmc, nuts
from migrato.inference.density import Density
from migrato.inference.mixing import mixing
from migrato.inference.warm_start import POINTS, WarmStart, dense_block
from migrato.models.contract import Model, is_shipped
from migrato.models.coordinates.log_density import LogDensity
from migrato.threads import graph_work, single_threaded_blas

_MOVES, _SOME = 8, 8
_APART = 1.5
"""An R-hat at which even the chains of a short run plainly disagree."""


@graph_work()
def _reads_outcomes_once(model: Model, counts: Counts) -> bool:
    """Whether other outcomes in the last period would change nothing but its own term.

    A prior that is centred on the pooled rates, say, still holds a period whose term is left out.
    """
    if is_shipped(type(model)):
        return not model.empirical_bayes
    last, pooled = np.flatnonzero(counts.cohorts.any(axis=(1, 2)))[-1], counts.moves.sum((0, 1))
    rarest, moves = np.where(pooled, pooled, np.inf).argmin(axis=-1), counts.moves.copy()
    moves[last] = counts.cohorts[last, ..., None] * np.eye(moves.shape[-1], dtype=int)[rarest]
    try:
        graphs = [model.build(own) for own in (counts, replace(counts, moves=moves))]
    except InputError:
        return False
    densities = [Density(LogDensity.of(g), gradient=False, adjustable=True) for g in graphs]
    if densities[0].shapes != densities[1].shapes:
        return False
    points = densities[0].scattered(np.random.default_rng(0), _SOME)
    with np.errstate(invalid="ignore"):
        rest = [d.program.flat(points)[:, 0] - d.log_likelihood(points)[:, last] for d in densities]
        gaps = np.subtract(*rest)
    return len(gaps := gaps[np.isfinite(gaps)]) > 1 and bool(np.ptp(gaps) < 1e-4)


class Posterior:
    """Threads may share one. Its density is derived once, and then only given other numbers."""

    def __init__(
        self, model: Model, counts: Counts, start: WarmStart | None, settings: dict[str, Any]
    ) -> None:
        """Unless `start` is this posterior's own, a short run makes one."""
        self._model, self._counts, self._seed = model, counts, settings["seed"]
        target = model.log_density(counts)
        self.has_terms = target.included is not None and _reads_outcomes_once(model, counts)
        """Whether each period enters by a term of its own alone. If not, none can be left out."""
        self._has_mixed = True
        self._density = density = Density(target, adjustable=self.has_terms)
        self.is_like_start = start is not None and start.has_parameters_of(density)
        if start is None or len(start.positions) < POINTS or not start.belongs_to(density):
            start = nuts.first_draws(model, density, settings, start)
            chains = start.positions.reshape(nuts.FIRST_CHAINS, -1, start.positions.shape[-1])
            self._has_mixed = bool(mixing(np.moveaxis(chains, -1, 0)).rhat.max() < _APART)
        self.start, flat = start, density.program.flat
        positions, rng = start.positions.astype(float), np.random.default_rng(self._seed)
        metric = hmc.Metric.of(positions, flat(positions)[:, 1:], dense_block(density))
        draws, _ = bridge_sampling.walk(flat, positions, metric, start.step_size, rng, _MOVES)
        metric = hmc.Metric.of(draws.positions, draws.flat[..., 1:], metric.block)
        self._draws = draws._replace(metric=metric)

    def some_draws(self) -> tuple[xr.Dataset, Floats]:
        """The variables of a few draws, and the graph's log-likelihood [draw, period] at them."""
        positions = self._draws.positions[None, :_SOME, -1]
        return self._density.variables(positions), self._density.log_likelihood(positions[0])

    def log_predictive(self, period: int) -> bridge_sampling.LogRatio:
        """Of the graph's terms in a period, given all the other periods."""
        target, rest = self._density.target, self._counts.without(self._counts.periods[period])
        values = target.leaving_out(period, lambda: self._model.coordinates(target.graph, rest))
        rng = np.random.default_rng([self._seed, period])
        with single_threaded_blas():
            found = bridge_sampling.log_ratio(
                self._draws, self._density.adjusted(values).program.flat, rng
            )
        return found._replace(value=-found.value, converged=found.converged and self._has_mixed)
