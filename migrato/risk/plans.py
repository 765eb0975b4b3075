"""A scenario checked against a fit, and the paths of the economy that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, product

import numpy as np
import pandas as pd
from scipy import special

from migrato.arrays import Floats
from migrato.data import periods
from migrato.data.covariates import Series
from migrato.data.lengths import whole_periods
from migrato.data.table import name_key
from migrato.diagnostics.timing import position
from migrato.errors import InputError, listing
from migrato.inference.derived import Sample
from migrato.models.covariates import Scaling
from migrato.models.dynamics import Dynamics
from migrato.models.outlook import Outlook
from migrato.models.process import covariate_values
from migrato.risk import cycle, horizons
from migrato.risk.conditioning import Condition, corrections
from migrato.risk.scenario_files import SeriesRecipe, line_up
from migrato.risk.scenarios import Scenario

CYCLE = -1
"""Stands for the cycle where the others are places in the economy."""

_FAR_SDS = 6


@dataclass(frozen=True)
class Plan:
    """What a scenario fixes in each period of a forecast."""

    name: str
    values: dict[int, Floats] = field(default_factory=dict)
    """By place in the economy: [period] or [draw, period], NaN where it is left open."""
    yearly: bool = False
    """The cycle's values count in sds of its yearly average."""
    replayed: range = range(0)
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def periods(self) -> int:
        return max([len(self.replayed), *(values.shape[-1] for values in self.values.values())])

    def futures(
        self, outlook: Outlook, rng: np.random.Generator, paths: int
    ) -> Iterator[tuple[Floats, Floats]]:
        """As `Outlook.futures`, given the plan. Every plan uses the same random numbers."""
        free = outlook.futures(rng, paths)
        if self.periods:
            process, usual = outlook.process, Scaling.of(outlook.counts).mean
            dynamics, latent = cycle.economy(process, outlook.counts), process.dynamics.size
            opening = [np.concatenate([z, x - usual], -1) for z, x in islice(free, self.periods)]
            shifts = self._shifts(outlook, dynamics, opening)
            for states, shift in zip(opening, shifts, strict=True):
                yield (states + shift)[..., :latent], (states + shift)[..., latent:] + usual
            for states, covariates in free:
                shift = shift @ dynamics.transition.mT
                yield states + shift[..., :latent], covariates + shift[..., latent:]
        yield from free

    def _shifts(self, outlook: Outlook, dynamics: Dynamics, free: list[Floats]) -> list[Floats]:
        process, counts = outlook.process, outlook.counts
        if self.replayed and process.path is not None:
            centred = covariate_values(counts) - Scaling.of(counts).mean
            known = np.broadcast_to(centred, (process.draws, *centred.shape))
            past = np.concatenate([process.path, known], axis=-1)
            return [past[:, [at]] - states for at, states in zip(self.replayed, free, strict=True)]

        latent, covariance = process.dynamics.size, np.zeros_like(dynamics.innovation)
        covariance[:, :latent, :latent] = outlook.state.covariance
        covariance[:, latent:, latent:] = outlook.covariates.covariance
        conditions = self._conditions(outlook, dynamics)
        shifts = corrections(dynamics, covariance, free, conditions)
        for step, (condition, states, shift) in enumerate(
            zip(conditions, free, shifts, strict=True)
        ):
            if abs(condition.missed_by(states + shift)).max(initial=0) > 1e-3:
                raise InputError(
                    f"scenario {self.name} cannot happen in this model: its series contradict "
                    f"each other in its period {step + 1}; give the cycle or its parts, not both"
                )
        return shifts

    def _conditions(self, outlook: Outlook, dynamics: Dynamics) -> list[Condition]:
        process, counts = outlook.process, outlook.counts
        weights = np.zeros((process.draws, len(self.values), dynamics.size))
        values = np.full((process.draws, len(self.values), self.periods), np.nan)
        for row, (place, given) in enumerate(self.values.items()):
            if place == CYCLE:
                weights[:, row] = cycle.cycle_weights(process, counts)
                scale = (
                    cycle.yearly_sd(process, counts, weights[:, row])[:, None] if self.yearly else 1
                )
            else:
                scale = 1 / np.sqrt(dynamics.stationary.covariance[:, [place], place])
                weights[:, row, [place]] = scale
            values[:, row, : given.shape[-1]] = given * scale
        fixed = ~np.isnan(values[0]).T
        return [Condition(weights[:, rows], values[:, rows, t]) for t, rows in enumerate(fixed)]


def make_plan(scenario: Scenario, sample: Sample, now: str) -> Plan:
    """The plan for a forecast that starts at the end of the period `now`."""
    fit, name = sample.fit, scenario.name
    if scenario.is_baseline:
        return Plan(name)
    if scenario.replayed:
        fit.require("cycle")
        if sample.first.path is None:
            raise InputError("this fit holds no path of the cycle, so there is nothing to replay")
        first = position(fit.data, scenario.replayed[0], first=True)
        last = position(fit.data, scenario.replayed[1])
        if first > last:
            raise InputError(f"scenario {name}: its first period is after its last")
        said = (
            f"the factors, shocks and covariates of {listing(fit.data.periods[first : last + 1])}"
        )
        return Plan(
            name, replayed=range(first, last + 1), notes=_note(name, now, last + 1 - first, said)
        )
    if scenario.return_period:
        fit.require("correlations")
        length = fit.data.period_years
        steps = horizons.periods_in_a_year(length)
        chance = length * steps / scenario.return_period
        if scenario.years != 1:
            steps = whole_periods(
                f"{12 * scenario.years:.8g}M", length, f"scenario {name}: its length"
            )
        if chance >= 1:
            raise InputError(f"scenario {name}: a period is longer than the return period")
        said = (
            f"the cycle stays at the {100 * chance:.3g}% point of its yearly average's long-run law"
        )
        values = {CYCLE: np.full(steps, special.ndtri(chance))}
        return Plan(name, values, True, notes=(*_note(name, now, steps, said), cycle.DEFINITION))
    return _from_series(scenario, sample, now)


def _note(name: str, now: str, steps: int, said: str) -> tuple[str, ...]:
    return (
        f"Scenario {name}: {said}. It ends with {periods.following(now, steps)[-1]}; from there "
        "the model's own dynamics take over, and revert to through the cycle.",
    )


def _places(sample: Sample) -> dict[str, int]:
    """What a scenario can fix: the cycle, the fit's factors, and the covariates that it uses."""
    fit, process = sample.fit, sample.first
    places = {"cycle": CYCLE}
    if "factor" in sample.draws and process.path is not None:
        factor = fit.posterior["factor"].isel(chain=0, draw=0)
        dims = [dim for dim in factor.dims if dim != "period"]
        for pick in product(*(factor[dim].to_numpy() for dim in dims)):
            path = factor.sel(dict(zip(dims, pick, strict=True))).to_numpy()
            if len(same := np.flatnonzero(np.isclose(process.path[0].T, path).all(axis=-1))):
                places["_".join(["factor", *map(str, pick)])] = int(same[0])
    process = sample.process(slice(0, 20))
    for at, name in enumerate(fit.data.covariate_names):
        if cycle.responds_to(process, fit.data, at):
            places[name] = process.dynamics.size + at
    return places


def _from_series(scenario: Scenario, sample: Sample, now: str) -> Plan:
    fit, places, latent = sample.fit, _places(sample), sample.first.dynamics.size
    known = {name_key(name): name for name in places}
    values: dict[int, Floats] = {}
    said, cautions = [], []
    for series in scenario.series:
        name = series.name if series.name in places else known.get(name_key(series.name))
        if name is None or places[name] in values:
            cause = (
                "repeats" if name else f"is not a series that this fit of {fit.name} responds to"
            )
            raise InputError(
                f"{scenario.origin or series.source}: '{series.name}' {cause}; "
                f"a scenario can give {listing(places, 20)}"
            )
        observed = places[name] >= latent
        made = SeriesRecipe(**fit.data.covariate_recipes.get(name, {}))
        lined, remarks = line_up(series, periods.parse(now), made, scenario.ahead)
        values[places[name]] = lined.to_numpy()
        if observed:
            history = covariate_values(fit.data)[:, places[name] - latent]
            values[places[name]] = (lined.to_numpy() - made.centre) / made.spread - history.mean()
            cautions += _unit_cautions(series, lined, history * made.spread + made.centre)
        else:
            fit.require("correlations")
        if places[name] == CYCLE and lined.abs().max() > _FAR_SDS:
            cautions.append(
                f"{series.source}: the cycle counts in sds, and goes beyond {_FAR_SDS}."
            )
        shown = listing(f"{value:g} in {period}" for period, value in lined.dropna().items())
        said += [
            f"{name} is {shown}" + f" (after its lag of {made.lag})" * (made.lag > 0),
            *remarks,
        ]
        if gaps := list(lined.index[lined.isna()]):
            said.append(f"{name} in {listing(gaps)} is not given, and is drawn to fit the rest")
    steps = max(map(len, values.values()))
    notes = _note(scenario.name, now, steps, "; ".join(dict.fromkeys(said)))
    notes += (cycle.DEFINITION,) * (CYCLE in values)
    notes += tuple(f"{s.source}: {note}" for s in scenario.series for note in s.notes)
    return Plan(scenario.name, values, notes=notes, cautions=tuple(cautions))


def _unit_cautions(series: Series, lined: pd.Series, history: Floats) -> list[str]:
    """Values far outside the history, or all tiny beside it, are usually in other units."""
    far = (lined - history.mean()).abs().max() > _FAR_SDS * history.std()
    tiny = 0 < lined.abs().max() < np.sqrt(np.mean(history**2)) / 25
    doubt = (
        f"{series.source}: {series.name} runs from {lined.min():g} to {lined.max():g}, and in the "
        f"fitted data from {history.min():g} to {history.max():g}: are the units the same?"
    )
    return [doubt] * bool(far or tiny)
