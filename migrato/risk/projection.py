"""The periods ahead of a fit: one simulation behind PD curves, expected loss and portfolio loss."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from itertools import accumulate, islice
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import xarray as xr

from migrato.arguments import check_choice, check_count
from migrato.arrays import Floats
from migrato.diagnostics.timing import is_through_the_cycle, position
from migrato.errors import InputError
from migrato.inference.derived import (
    USUAL_DRAWS,
    Sample,
    covariate_note,
    if_given,
    sector_weights,
    structure,
)
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.settled import settled_cautions, settled_notes, unused_cautions
from migrato.matrices.shapes import with_absorbing_rows
from migrato.models.covariates import lags
from migrato.models.forecast_origin import ForecastOrigin
from migrato.models.process import Process
from migrato.risk import withdrawals
from migrato.risk.level import drift_cautions, level_cautions, require_default
from migrato.risk.scenarios.resolution import resolve, shared_cautions
from migrato.risk.scenarios.resolved import ResolvedScenario
from migrato.risk.scenarios.scenario import WEIGHTED, Scenarios, read_scenarios

PATHS = 64

type Exits = bool | Literal["observed"]
"""Whether withdrawals compete with default: where the model has them, never, or in any model."""

_CELLS_A_YEAR = 225
"""Models with more probabilities to work out than this use fewer draws, down to a fifth."""


def holding_note(fit: Fit, periods: int) -> tuple[str, ...]:
    if fit.data.defaults_only and periods > 1:
        return ("The data has no migrations, so survivors are taken to keep their rating.",)
    return ()


def check_seed(seed: int | None) -> None:
    if seed is not None:
        check_count("the seed", seed, 0)


class Spot(NamedTuple):
    """One period of one chunk of draws, for groups of obligors. Only ratings have rows."""

    draws: slice
    period: int
    """From 0, the first of the forecast."""
    reached: Floats
    """[draw, group, from, state]: the expected matrix from the start to the period's end."""
    single: Floats
    """The same over the period alone."""
    absorbed: Floats
    """[draw, path, group, from, absorbing state]: what `reached` averages, on the first paths."""


class Projection:
    """A fit, a starting point and scenarios, with the draws and paths that stand for them.

    `as_of` is a fitted period, at whose end the forecast starts, or `ttc` for an unknown point in
    the cycle. It defaults to the last period, unless the fit lacks a state that persists.
    Unless `exits`, a model's exits are shared out among the other outcomes in each period. With
    `observed`, a model that has none takes the sample's withdrawal rates.

    `needs` are the result's own. Those of the start, the scenarios and the horizon are added here.
    """

    def __init__(
        self,
        fit: Fit,
        as_of: str | int | None = None,
        scenarios: Scenarios = None,
        *,
        needs: Sequence[Need],
        exits: Exits = True,
        draws: int | None = None,
        paths: int | None = None,
        seed: int | None = None,
    ) -> None:
        self.fit, self.counts, self.seed = fit, fit.data, seed
        self.ratings = len(fit.data.ratings)
        check_seed(seed)
        self.period = self._starting_period(as_of)
        self.now = self.counts.periods[-1 if self.period is None else self.period]
        self.has_exits = len(fit.model.outcomes(fit.data)) > len(fit.data.destinations)
        if isinstance(exits, str):
            check_choice("exits", exits, (True, False, "observed"))
        self.adds_exits = exits == "observed" and not self.has_exits
        if self.adds_exits:
            require_default(fit)
            if not withdrawals.are_counted(fit.data):
                raise InputError(f"{fit.data.source} counts no withdrawals, so none can compete")
        self.exits = bool(exits and self.has_exits) or self.adds_exits
        self.states = (*self.counts.states, *[self.counts.withdrawn_label] * self.exits)

        given = read_scenarios(scenarios)
        if any(not scenario.is_baseline and not scenario.replayed for scenario in given):
            require_default(fit)
        needs = [*needs, *(need for scenario in given for need in scenario.needs)]
        if self.period is not None:
            needs += [Need.DYNAMICS, *if_given(fit, Need.CYCLE)]
        self._choose_sizes(draws, paths, needs)
        self.scenarios = [resolve(scenario, self.sample, self.period) for scenario in given]
        self._first_weight = given[0].weight
        equal = len(given) == 1 or self._first_weight is None
        weights = np.array([1 if equal else s.weight for s in given], float)
        self.weights = weights / weights.sum()

    def _choose_sizes(self, draws: int | None, paths: int | None, needs: Sequence[Need]) -> None:
        shape = structure(self.fit)
        cells = shape.sectors * self.ratings * (self.ratings + 1)
        share = np.clip(_CELLS_A_YEAR * self.counts.period_years / cells, 0.2, 1)
        usual = int(USUAL_DRAWS * share)
        self.sample = Sample(self.fit, usual if draws is None else draws, self.seed, needs=needs)
        if paths is not None:
            check_count("paths", paths, 2)
            if paths > (most := self.sample.most_points):
                raise InputError(f"{paths:,} paths are over the limit of {most:,} for this fit")
            self.paths = paths + paths % 2
        elif shape.state_size or covariate_note(self.fit, "vary"):
            self.paths = self.sample.points(PATHS, PATHS * usual)
        else:
            self.paths = 2

    def _starting_period(self, as_of: str | int | None) -> int | None:
        if is_through_the_cycle(as_of):
            return None
        fit = self.fit
        if as_of is not None:
            fit.require(Need.CYCLE)
            fit.require(Need.DYNAMICS)
            return position(self.counts, as_of)
        if not fit.gives(Need.DYNAMICS) or (not structure(fit).has_path and _persists(fit)):
            return None
        return len(self.counts.periods) - 1

    def pilot(self, draws: int) -> Self:
        """The same forecast on some of the same draws, with other random numbers."""
        used = self.fit.posterior.sel(draw=self.sample.coords["draw"])
        other, idata = copy(self), xr.DataTree.from_dict({"posterior": used})
        other.sample = Sample(replace(self.fit, idata=idata), draws, needs=self.sample.needs)
        other.seed = int(self.sample.rng(self.seed).integers(2**32))
        return other

    def mix(self, sector: str | None = None) -> Floats:
        """[sector, from]: one sector, or each rating's mix of sectors in the data."""
        return sector_weights(self.fit, sector)

    def batches(self) -> Iterator[tuple[Process, np.random.Generator]]:
        """Chunks of draws, each with random numbers that neither scenario nor horizon changes."""
        rng = self.sample.rng(self.seed)
        for process in self.sample.chunks(self.paths):
            yield process, rng.spawn(1)[0]

    def steps(
        self,
        process: Process,
        resolved: ResolvedScenario,
        rng: np.random.Generator,
        paths: int,
        periods: int,
    ) -> Iterator[Floats]:
        """Each period's matrix on each path: [draw, path, sector, state, state]."""
        if max(periods, resolved.periods) > 1:
            self.fit.require(Need.DYNAMICS)
        origin = ForecastOrigin.as_of(process, self.counts, self.period)
        if self.adds_exits:
            leaving = withdrawals.observed_rates(self.fit), withdrawals.share_at_risk(self.fit)
        for states, covariates in islice(resolved.futures(origin, rng, paths), periods):
            rows = process.probabilities(process.drivers(states), covariates)
            if self.adds_exits:
                rows = withdrawals.competing(rows, *leaving)
            elif self.has_exits and not self.exits:
                rows = withdrawals.shared_out(rows, self.counts.defaults_only)
            yield with_absorbing_rows(rows, self.counts.defaults_only)

    def walk(self, steps: Iterable[Floats]) -> Iterator[tuple[Floats, Floats]]:
        """Each period's own rows, and where each rating has got to by its end, path by path."""
        first = slice(self.ratings)
        pairs = ((step, step[..., first, :]) for step in steps)
        for step, reached in accumulate(pairs, lambda old, new: (new[0], old[1] @ new[0])):
            yield step[..., first, :], reached

    def end_of(self, steps: Iterable[Floats]) -> Floats:
        """Where each rating has got to after the last step: [draw, path, sector, from, state]."""
        return deque(self.walk(steps), maxlen=1)[0][1]

    def spots(
        self, resolved: ResolvedScenario, periods: int, groups: Floats, kept: int = 0
    ) -> Iterator[Spot]:
        """Duan's spot matrices, eq. 4, and `kept` paths. `groups` is [group, sector, from]."""

        def mixed(rows: Floats) -> Floats:
            return (groups.transpose(2, 0, 1) @ rows.swapaxes(-3, -2)).swapaxes(-3, -2)

        if kept:
            self.fit.require(Need.CORRELATIONS)
        draws = slice(0, 0)
        for process, rng in self.batches():
            draws = slice(draws.stop, draws.stop + process.draws)
            walk = self.walk(self.steps(process, resolved, rng, self.paths, periods))
            for period, (single, reached) in enumerate(walk):
                so_far, alone = (mixed(rows.mean(axis=1)) for rows in (reached, single))
                absorbed = mixed(reached[:, :kept, ..., self.ratings :])
                yield Spot(draws, period, so_far, alone, absorbed)

    @property
    def labels(self) -> list[str]:
        """The scenarios' names, and then that of their average if there are several."""
        names = [resolved.name for resolved in self.scenarios]
        return names + [WEIGHTED] * (len(names) > 1)

    def with_average(self, results: Sequence[Floats]) -> Floats:
        """Stack each scenario's result in the order of `labels`."""
        stacked = np.stack(results)
        if len(results) == 1:
            return stacked
        return np.concatenate([stacked, np.tensordot(self.weights, stacked, 1)[None]])

    def notes(self, periods: int) -> tuple[str, ...]:
        """What was assumed, a sentence each."""
        if self.period is None:
            found = ["The forecast starts at an unknown point in the cycle: through the cycle."]
        else:
            found = [f"The forecast starts at the end of {self.now}."]
            if self.now != self.counts.periods[-1]:
                found.append("The fit has seen later periods too, so this is no backtest.")
        found += settled_notes(self.fit, self.period)
        found += [note for resolved in self.scenarios for note in resolved.notes]
        if len(self.scenarios) > 1:
            pairs = zip(self.scenarios, self.weights, strict=True)
            found.append(f"Weights: {', '.join(f'{p.name} {w:.3g}' for p, w in pairs)}.")
        if self.adds_exits:
            found.append(withdrawals.COMPETING + withdrawals.AT_OBSERVED_RATES)
        elif self.exits:
            found.append(withdrawals.COMPETING)
        elif self.has_exits or withdrawals.are_counted(self.counts):
            found.append(withdrawals.adjusted_note(self.counts))
        found += [*covariate_note(self.fit, "vary"), *holding_note(self.fit, periods)]
        return tuple(dict.fromkeys(found))

    @property
    def cautions(self) -> tuple[str, ...]:
        found = [*self.fit.cautions, *self._unsettled(), *self._unused()]
        found += level_cautions(self.fit) + drift_cautions(self.fit, self.period)
        found += shared_cautions(self.scenarios)
        if self._first_weight is None and len(self.scenarios) > 1:
            found.append("The scenarios have no weights, so they count equally.")
        if self._first_weight not in (None, 1) and len(self.scenarios) == 1:
            found.append(
                f"Scenario {self.scenarios[0].name} is used alone, so it counts in full and not by "
                f"its weight of {self._first_weight:g}."
            )
        return tuple(dict.fromkeys(found))

    def _unsettled(self) -> list[str]:
        """Cautions on past covariates that the fit lacks, unless every scenario supplies them."""
        if not (cautions := settled_cautions(self.fit, self.period)):
            return []
        origin = ForecastOrigin.as_of(self.sample.first, self.counts, self.period)
        supplied = np.all([resolved.covers(origin) for resolved in self.scenarios], axis=0)
        drawn = np.isnan(origin.settled) & ~supplied
        series = zip(self.counts.covariate_names, drawn.T, lags(self.counts), strict=True)
        return [cautions[name] for name, own, lag in series if name in cautions and own[:lag].any()]

    def _unused(self) -> list[str]:
        """Likewise on known values that the model draws, though it has them."""
        if not (cautions := unused_cautions(self.fit, self.period)):
            return []
        in_state = self.fit.model.series_in_state(self.sample.draws, self.counts)
        return [
            cautions[name]
            for name, lag in zip(self.counts.covariate_names, lags(self.counts), strict=True)
            if name in cautions
            and name in in_state
            and np.isnan([own.gives(in_state[name].place, lag) for own in self.scenarios]).any()
        ]

    def label(
        self,
        values: Floats,
        name: str,
        coords: Mapping[str, Sequence[Any]],
        notes: Iterable[str],
        flags: Any = None,
    ) -> xr.DataArray:
        """Give [scenario, draw, ...] its dims. A single scenario gets none."""
        scenarios = {"scenario": self.labels} if len(self.scenarios) > 1 else {}
        result = self.sample.label(
            values.swapaxes(0, 1), name, scenarios | dict(coords), notes, flags
        )
        return result.assign_attrs(cautions=list(self.cautions))


def _persists(fit: Fit) -> bool:
    return bool(Sample(fit, 1, needs=[Need.DYNAMICS]).first.dynamics.transition.any())
