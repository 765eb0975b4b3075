"""What a scenario fixes in a fit's economy, and the paths that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.data.periods import following
from migrato.errors import InputError
from migrato.models import cycle
from migrato.models.covariates import Scaling
from migrato.models.dynamics import Dynamics
from migrato.models.forecast_origin import ForecastOrigin
from migrato.models.process import Process, covariate_values
from migrato.risk.horizons import periods_in_a_year
from migrato.risk.scenarios.conditioning import Condition, corrections

CYCLE = -1
"""Stands for the cycle where the others are places in the economy."""
SHIFT = -2
"""Likewise for a move of the cycle, made by the latent state after all else is fixed."""

_SLACK = 0.01


@dataclass(frozen=True)
class ResolvedScenario:
    """What a scenario fixes in each period of a forecast."""

    name: str
    values: dict[int, Floats] = field(default_factory=dict)
    """By place in the economy: [period] or [draw, period], NaN where it is left open."""
    yearly: bool = False
    """The cycle's values count in sds of its yearly average."""
    combinations: dict[int, Floats] = field(default_factory=dict)
    """Where a place's values are of a combination of the state's first components: its weights."""
    replayed: range = range(0)
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    """Clauses that follow the scenario's name, so that scenarios can share them."""

    @property
    def periods(self) -> int:
        return max([len(self.replayed), *(values.shape[-1] for values in self.values.values())])

    def described(self, said: str, now: str, *notes: str) -> Self:
        """With a note of what it assumes, and when that ends for a forecast from `now`."""
        note = (
            f"Scenario {self.name}: {said}. It ends with {following(now, self.periods)[-1]}; from "
            "there the model's own dynamics take over, and the cycle reverts to its mean."
        )
        return replace(self, notes=(note, *notes))

    def gives(self, place: int, periods: int) -> Floats:
        """[period]: the first values in one place, or those of its first draw."""
        given = np.atleast_2d(self.values.get(place, np.zeros(0)))[0, :periods]
        return np.pad(given, (0, periods - len(given)), constant_values=np.nan)

    def covers(self, origin: ForecastOrigin) -> NDArray[np.bool_]:
        """Like `origin.settled`: where the scenario decides a covariate, whatever is known.

        A replay does, and so does a value of the covariate. The cycle does only if nothing that
        is still open can move it.
        """
        (periods, series), latent = origin.settled.shape, origin.process.dynamics.size
        given = [self.gives(latent + at, periods) for at in range(series)]
        covered = ~np.isnan(np.reshape(given, (series, periods)).T)
        covered[: len(self.replayed)] = True
        if covered.size and CYCLE in self.values:
            moves = cycle.cycle_weights(origin.process, origin.counts).any(axis=0)
            free = (np.isnan(origin.settled) & ~covered & moves[latent:]).any(axis=1)
            covered[~np.isnan(self.gives(CYCLE, periods)) & ~free & ~moves[:latent].any()] = True
        return covered

    def _with_settled(self, origin: ForecastOrigin) -> tuple[Self, ForecastOrigin]:
        """Move the settled values from the origin to the scenario, to meet all together."""
        if np.isnan(origin.settled).all():
            return self, origin
        settled = np.where(self.covers(origin), np.nan, origin.settled)
        centred, values = settled - Scaling.of(origin.counts).mean, dict(self.values)
        for place, known in enumerate(centred.T, origin.process.dynamics.size):
            if len(steps := np.flatnonzero(~np.isnan(known))):
                values[place] = self.gives(place, max(self.periods, len(known)))
                values[place][steps] = known[steps]
        return replace(self, values=values), origin.unaware()

    def expected(self, origin: ForecastOrigin, periods: int) -> Floats:
        """[draw, period, economy]: the mean of `futures`, for no fewer periods than are fixed."""
        resolved, origin = self._with_settled(origin)
        return resolved._expected(origin, periods)[:, : max(periods, self.periods, 1)]

    def _expected(self, origin: ForecastOrigin, periods: int) -> Floats:
        dynamics = cycle.economy(origin.process, origin.counts)
        centred = origin.covariates.mean - Scaling.of(origin.counts).mean
        centred = np.broadcast_to(centred, (origin.process.draws, centred.shape[-1]))
        path = [np.concatenate([origin.state.mean, centred], axis=-1)[:, None]]
        while len(path) < max(self.periods, periods):
            path.append(path[-1] @ dynamics.transition.mT)
        if self.periods:
            shifts = self._shifts(origin, dynamics, path[: self.periods])
            while len(shifts) < len(path):
                shifts.append(_carried(shifts[-1], origin, dynamics))
            path = list(map(np.add, path, shifts))
        return np.concatenate(path, axis=1)

    def futures(
        self, origin: ForecastOrigin, rng: np.random.Generator, paths: int
    ) -> Iterator[tuple[Floats, Floats]]:
        """As `ForecastOrigin.futures`, given the scenario. All use the same random numbers."""
        if not self.periods:
            yield from origin.futures(rng, paths)
        resolved, origin = self._with_settled(origin)
        free = origin.futures(rng, paths)
        process, usual = origin.process, Scaling.of(origin.counts).mean
        dynamics, latent = cycle.economy(process, origin.counts), process.dynamics.size
        opening = [np.concatenate([z, x - usual], -1) for z, x in islice(free, resolved.periods)]
        shifts = resolved._shifts(origin, dynamics, opening)
        for states, shift in zip(opening, shifts, strict=True):
            yield (states + shift)[..., :latent], (states + shift)[..., latent:] + usual
        for states, covariates in free:
            shift = _carried(shift, origin, dynamics)
            yield states + shift[..., :latent], covariates + shift[..., latent:]

    def _shifts(
        self, origin: ForecastOrigin, dynamics: Dynamics, free: list[Floats]
    ) -> list[Floats]:
        process, counts = origin.process, origin.counts
        conditions = self._conditions(origin, dynamics)
        slack = _slack(origin, dynamics)
        loose = Dynamics(dynamics.transition, dynamics.innovation + slack)
        if self.replayed and process.path is not None:
            centred = covariate_values(counts) - Scaling.of(counts).mean
            known = np.broadcast_to(centred, (process.draws, *centred.shape))
            past = np.concatenate([process.path, known], axis=-1)
            path = [past[:, [at]] for at in self.replayed]
            end = len(path)
            for before, states in pairwise(free[end - 1 :]):
                path.append(states + _carried(path[-1] - before, origin, dynamics))
            if after := path[end:]:  # Settled values outlast the replay.
                moves = corrections(loose, loose.innovation, after, conditions[end:])
                path[end:] = map(np.add, after, moves)
            return list(map(np.subtract, path, free))

        latent, covariance = process.dynamics.size, np.zeros_like(dynamics.innovation)
        covariance[:, :latent, :latent] = origin.state.covariance
        covariance[:, latent:, latent:] = origin.covariates.covariance
        shifts = corrections(loose, covariance + slack, free, conditions)
        if step := _first_missed(conditions, list(map(np.add, free, shifts))):
            raise InputError(
                f"scenario {self.name} cannot happen in this model: its series contradict "
                f"each other in its period {step}; give the cycle or its parts, not both"
                + ", and further stress as cycle_shift"
                * bool(latent)
            )
        return list(map(np.add, shifts, self._further(origin))) if SHIFT in self.values else shifts

    def _conditions(self, origin: ForecastOrigin, dynamics: Dynamics) -> list[Condition]:
        process, counts = origin.process, origin.counts
        places = {place: given for place, given in self.values.items() if place != SHIFT}
        weights = np.zeros((process.draws, len(places), dynamics.size))
        values = np.full((process.draws, len(places), self.periods), np.nan)
        for row, (place, given) in enumerate(places.items()):
            if place == CYCLE:
                weights[:, row] = cycle.cycle_weights(process, counts)
                scale = yearly_sd(process, counts, weights[:, row])[:, None] if self.yearly else 1
            else:
                own = self.combinations.get(place, np.eye(place + 1)[place])
                own = np.pad(own, (0, dynamics.size - len(own)))
                scale = 1 / np.sqrt(dynamics.stationary.covariance @ own @ own)[:, None]
                weights[:, row] = scale * own
            values[:, row, : given.shape[-1]] = given * scale
        fixed = ~np.isnan(values[0]).T
        return [Condition(weights[:, rows], values[:, rows, t]) for t, rows in enumerate(fixed)]

    def _further(self, origin: ForecastOrigin) -> list[Floats]:
        """[draw, 1, economy] by period: the likeliest move of the state that gives the shift."""
        process, given = origin.process, self.values[SHIFT]
        latent = process.dynamics.size
        weights = cycle.cycle_weights(process, origin.counts)[:, None]
        observed, weights = weights.shape[-1] - latent, weights[..., :latent]
        conditions = []
        for step in range(self.periods):
            value = given[step : step + 1]
            value = value[~np.isnan(value)]
            conditions.append(Condition(weights[:, : len(value)], value[None]))
        still = [np.zeros((process.draws, 1, latent))] * self.periods
        moves = corrections(process.dynamics, origin.state.covariance, still, conditions)
        if _first_missed(conditions, moves) is not None:
            raise InputError(
                f"scenario {self.name}: this model's default rate moves only with its covariates, "
                "so there is no cycle to shift; stress the covariates"
            )
        return [np.pad(move, ((0, 0), (0, 0), (0, observed))) for move in moves]


def _carried(shift: Floats, origin: ForecastOrigin, dynamics: Dynamics) -> Floats:
    """What is left of a scenario's shift a period later. After a replay, ratings mean what they
    would have meant without it, or a past drift would stay for decades."""
    left = shift @ dynamics.transition.mT
    left[..., origin.process.drifting] = 0
    return left


def _slack(origin: ForecastOrigin, dynamics: Dynamics) -> Floats:
    """A little variance for the combinations of covariates to which their AR(1) gives none.

    Closely related series have such combinations, but a scenario may give them any values.
    """
    latent, sd = origin.process.dynamics.size, Scaling.of(origin.counts).sd
    scale = np.outer(*[np.where(sd > 0, sd, 1)] * 2)
    values, vectors = np.linalg.eigh(dynamics.innovation[0, latent:, latent:] / scale)
    stiff = vectors[:, values < 1e-8]
    return np.pad(_SLACK * stiff @ stiff.T * scale, (latent, 0))


def _first_missed(conditions: list[Condition], states: list[Floats]) -> int | None:
    """The first period, from 1, whose conditions do not hold."""
    for step, (condition, own) in enumerate(zip(conditions, states, strict=True), 1):
        if abs(condition.missed_by(own)).max(initial=0) > 1e-3:
            return step
    return None


def yearly_sd(process: Process, counts: Counts, weights: Floats) -> Floats:
    """[draw]: the long-run sd of the cycle's average over a year. It is 1 for annual data."""
    dynamics, periods = cycle.economy(process, counts), periods_in_a_year(counts.period_years)
    carried = np.matvec(dynamics.stationary.covariance, weights)
    total = np.full(process.draws, float(periods))
    for lag in range(1, periods):
        carried = np.matvec(dynamics.transition, carried)
        total += 2 * (periods - lag) * np.vecdot(weights, carried)
    return np.sqrt(total) / periods
