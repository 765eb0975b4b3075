"""A scenario checked against a fit, and resolved into values of its economy."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from migrato.arrays import Floats
from migrato.data import periods
from migrato.data.lengths import whole_periods
from migrato.data.series import Series
from migrato.diagnostics.cycle import factor_places
from migrato.diagnostics.timing import position
from migrato.errors import InputError, listing
from migrato.inference.derived import Sample
from migrato.inference.needs import Need
from migrato.inference.settled import settled_values
from migrato.models import cycle
from migrato.models.covariates import Scaling, known_ahead
from migrato.models.forecast_origin import ForecastOrigin
from migrato.models.process import SeriesInState
from migrato.risk import horizons
from migrato.risk.scenarios.effects import Effects, cycle_beside_its_parts
from migrato.risk.scenarios.history import History
from migrato.risk.scenarios.names import match_series
from migrato.risk.scenarios.periods import line_up
from migrato.risk.scenarios.resolved import CYCLE, SHIFT, ResolvedScenario
from migrato.risk.scenarios.scenario import Scenario
from migrato.risk.scenarios.units import FAR_SDS, in_fitted_units, unit_doubts

_REVIEWED_DRAWS = 100


def resolve(scenario: Scenario, sample: Sample, start: int | None) -> ResolvedScenario:
    """Resolve for a forecast from the end of the period at `start`, or through the cycle."""
    resolved = _as_stated(scenario, sample, start)
    if scenario.is_baseline:
        return replace(resolved, cautions=tuple(_settled_signs(sample, start)))
    return replace(
        resolved, cautions=(*resolved.cautions, *against_the_settled(resolved, sample, start))
    )


def _settled_signs(sample: Sample, start: int | None) -> list[str]:
    """A caution where a known value is adverse, and yet lowers the baseline's PDs."""
    counts, settled = sample.fit.data, settled_values(sample.fit, start)
    if start is None or counts.default is None or not any(settled.values()):
        return []
    process = sample.fewer(_REVIEWED_DRAWS).process()
    if not cycle.exists(process, counts):
        return []
    scaling, latent = Scaling.of(counts), process.dynamics.size
    centred = np.nan_to_num(known_ahead(counts, start) - scaling.mean)
    weights = cycle.cycle_weights(process, counts).mean(axis=0)[latent:]
    places = {name: counts.covariate_names.index(name) for name in settled}
    return Effects(
        periods=periods.following(counts.periods[start], len(centred)),
        parts={name: centred[:, at] * weights[at] for name, at in places.items()},
        departures={name: centred[:, at] / scaling.sd[at] for name, at in places.items()},
        given=list(places),
    ).offsetting(counts, signs_only=True)


def against_the_settled(resolved: ResolvedScenario, sample: Sample, start: int | None) -> list[str]:
    """Cautions where a replay or a level of the cycle undoes covariates that are known."""
    counts = sample.fit.data
    if start is None or not (resolved.replayed or CYCLE in resolved.values):
        return []
    if not sample.fit.model.uses_covariates or np.isnan(known_ahead(counts, start)).all():
        return []
    few = sample.fewer(_REVIEWED_DRAWS)
    origin = ForecastOrigin.as_of(few.process(), counts, start)
    known = ~np.isnan(origin.settled)
    labels = np.array(periods.following(counts.periods[start], len(known)))
    names = np.array(counts.covariate_names)
    series = ResolvedScenario(
        resolved.name, {at: given for at, given in resolved.values.items() if at >= 0}
    )
    if (lost := known & resolved.covers(origin) & ~series.covers(origin)).any():
        why = (
            "replayed values take"
            if resolved.replayed
            else "nothing else moves the cycle, which takes"
        )
        return [
            f"what is known of {listing(names[lost.any(axis=0)])} for "
            f"{listing(labels[lost.any(axis=1)])} is set aside: {why} its place"
        ]
    if resolved.replayed or series.values:  # Series beside the cycle have a caution of their own.
        return []
    weights = cycle.cycle_weights(origin.process, counts)[:, None]
    given, free = (
        np.vecdot(own.expected(origin, len(known)), weights).mean(axis=0)[: len(known)]
        for own in (resolved, series)
    )
    milder = known.any(axis=1) & (resolved.gives(CYCLE, len(known)) < 0) & (given > free)
    return [
        f"it is milder than the baseline in {labels[at]}, where what is known of "
        f"{listing(names[known[at]])} already puts the expected cycle at {free[at]:.2g}, against "
        f"its {given[at]:.2g}. To add stress on top, use a file with a column cycle_shift"
        for at in np.flatnonzero(milder)[:1]
    ]


def _as_stated(scenario: Scenario, sample: Sample, start: int | None) -> ResolvedScenario:
    fit, name = sample.fit, scenario.name
    now = fit.data.periods[-1 if start is None else start]
    if scenario.is_baseline:
        return ResolvedScenario(name)
    if scenario.replayed:
        if sample.first.path is None:
            raise InputError("this fit holds no path of the cycle, so there is nothing to replay")
        first = position(fit.data, scenario.replayed[0], first=True)
        last = position(fit.data, scenario.replayed[1])
        if first > last:
            raise InputError(f"scenario {name}: its first period is after its last")
        drifts = bool(sample.first.drifting) and not fit.is_anchored
        said = f"the factors, shocks{', rating drift' * drifts} and covariates of "
        said += listing(fit.data.periods[first : last + 1])
        return ResolvedScenario(name, replayed=range(first, last + 1)).described(said, now)
    if scenario.return_period:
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
        return ResolvedScenario(name, values, True).described(said, now, cycle.DEFINITION)
    return _from_series(scenario, sample, start, now)


def shared_cautions(scenarios: Sequence[ResolvedScenario]) -> list[str]:
    """Each caution once, after the names of the scenarios that it is about."""
    about = _subjects({resolved.name: resolved.cautions for resolved in scenarios})
    return [
        f"Scenario{'s' * (len(names) > 1)} {listing(names)}: {text.removesuffix('.')}"
        + "." * (not text.endswith("?"))
        for text, names in about.items()
    ]


def _subjects(remarks: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
    """From the remarks on each name, to the names that each remark is about."""
    about: dict[str, list[str]] = {}
    for name, texts in remarks.items():
        for text in texts:
            about.setdefault(text, []).append(name)
    return about


def _places(sample: Sample) -> dict[str, int]:
    """What a scenario can fix: the cycle, the fit's factors, and the covariates that it uses."""
    process = sample.process(slice(0, 20))
    places = {"cycle": CYCLE} | ({"cycle_shift": SHIFT} if process.dynamics.size else {})
    places |= {"_".join(["factor", *pick]): at for pick, at in factor_places(sample.fit).items()}
    for at, name in enumerate(sample.fit.data.covariate_names):
        if cycle.responds_to(process, sample.fit.data, at):
            places[name] = process.dynamics.size + at
    return places


def _from_series(
    scenario: Scenario, sample: Sample, start: int | None, now: str
) -> ResolvedScenario:
    fit, places, latent = sample.fit, _places(sample), sample.first.dynamics.size
    histories = {name: History.of(fit.data, name) for name, at in places.items() if at >= latent}
    in_state = fit.model.series_in_state(sample.draws, fit.data)
    places |= {name: series.place for name, series in in_state.items()}
    histories |= {name: History.in_state(fit.data, name, own) for name, own in in_state.items()}
    matched, cautions = match_series(scenario, fit, list(places), histories)
    values, said, remarks = {}, [], {}
    notes: list[str] = []
    settled = settled_values(fit, start)
    for name, given in matched.items():
        history = histories.get(name)
        if history is None:
            fit.require(Need.CORRELATIONS)
            series, doubts = given, _check_latent(given, places[name])
        else:
            series, doubts = in_fitted_units(given, history, scenario.ahead)
        lined, remarks[name] = line_up(
            series,
            periods.parse(now),
            fit.data.periods,
            history,
            scenario.ahead,
            settled.get(name, ()),
        )
        if history and name in in_state:
            values[places[name]] = _as_state(lined, history, in_state[name], series.source)
        else:
            values[places[name]] = (history.centred(lined) if history else lined).to_numpy()
        cautions += [*series.cautions, *doubts]
        cautions += unit_doubts(lined, history, series.outsized) if history else []
        notes += [f"{series.source}: {note}" for note in series.notes]
        lag = f" (after its lag of {history.lag})" if history and history.lag else ""
        said.append(f"{name} is {_by_period(lined, 4)}{lag}")
    if open_names := [name for name in histories if name not in matched]:
        unless = " where not known" * any(settled.get(name) for name in open_names)
        said.append(f"{listing(open_names)}: not given, and drawn to fit the rest{unless}")
    said += _shared({name: own.notes for name, own in remarks.items()})
    cautions += _shared({name: own.cautions for name, own in remarks.items()})

    combinations = {own.place: own.weights for own in in_state.values()}
    resolved = ResolvedScenario(scenario.name, values, combinations=combinations)
    few = sample.fewer(_REVIEWED_DRAWS)
    origin = ForecastOrigin.as_of(few.process(), fit.data, start)
    if (matched.keys() - {"cycle"}) and cycle.exists(origin.process, fit.data):
        expected_cycle, undone = _review(resolved, origin, places, matched, histories, now)
        said.append(f"the expected cycle is then {_by_period(expected_cycle.round(1) + 0, 2)}")
        cautions += undone
        notes.insert(0, cycle.DEFINITION)
    notes[:0] = [cycle.DEFINITION] * (CYCLE in values)
    resolved = replace(resolved, cautions=tuple(dict.fromkeys(cautions)))
    return resolved.described("; ".join(said), now, *dict.fromkeys(notes))


def _as_state(lined: pd.Series, history: History, series: SeriesInState, source: str) -> Floats:
    values = (lined.to_numpy() - history.centre) / history.spread
    if series.is_probability and ((values <= 0) | (values >= 1)).any():
        raise InputError(
            f"{source}: {history.name} is a probability, above 0 and below 1, and here runs from "
            f"{lined.min():g} to {lined.max():g}"
        )
    return (special.logit(values) if series.is_probability else values) - series.offset


def _check_latent(series: Series, place: int) -> list[str]:
    if series.percent_signs:
        raise InputError(f"{series.source}: {series.name} has % signs, but is no percentage")
    if series.scale is not None:
        raise InputError(f"{series.source}: only a covariate takes a scale, and not {series.name}")
    far = place in (CYCLE, SHIFT) and series.values.abs().max() > FAR_SDS
    return [f"{series.name} counts in sds, and goes beyond {FAR_SDS}"] * bool(far)


def _by_period(values: pd.Series, digits: int) -> str:
    return listing(f"{value:.{digits}g} in {period}" for period, value in values.dropna().items())


def _shared(remarks: Mapping[str, list[str]]) -> list[str]:
    return [f"for {listing(names, 4)}, {text}" for text, names in _subjects(remarks).items()]


def _review(
    resolved: ResolvedScenario,
    origin: ForecastOrigin,
    places: Mapping[str, int],
    given: Mapping[str, Series],
    histories: Mapping[str, History],
    now: str,
) -> tuple[pd.Series, list[str]]:
    """The expected cycle in each period of the scenario, and cautions where stress is undone."""
    counts, latent = origin.counts, origin.process.dynamics.size
    labels = periods.following(now, resolved.periods)
    weights = cycle.cycle_weights(origin.process, counts)[:, None]

    def expected(left_out: Iterable[int] = ()) -> Floats:
        kept = {place: given for place, given in resolved.values.items() if place not in left_out}
        return replace(resolved, values=kept).expected(origin, resolved.periods)

    def padded(place: int) -> Floats:
        return resolved.gives(place, resolved.periods)

    economy = expected()
    expected_cycle = np.vecdot(economy, weights).mean(axis=0)
    unshifted = expected([SHIFT]) if SHIFT in resolved.values else economy
    added = (unshifted * weights).mean(axis=0)
    observed = {name: places[name] for name in histories}
    sd = np.r_[np.ones(latent), Scaling.of(counts).sd]
    parts = {name: added[:, places[name]] for name in (*given, *observed) if places[name] >= 0}
    if SHIFT in resolved.values:
        parts["cycle_shift"] = np.nan_to_num(padded(SHIFT))
    effects = Effects(
        periods=labels,
        parts=parts,
        departures={
            name: economy[..., place].mean(axis=0) / sd[place]
            for name, place in observed.items()
            if name in counts.covariate_names
        },
        given=[name for name in given if name in parts],
    )
    cautions = effects.offsetting(counts)

    whole = padded(CYCLE)
    beside = {name: ~np.isnan(padded(places[name]) + whole) for name in given if places[name] >= 0}
    if others := [name for name, both in beside.items() if both.any()]:
        without = np.vecdot(expected([CYCLE, SHIFT]), weights).mean(axis=0)
        whole = np.where(np.any(list(beside.values()), axis=0), whole, np.nan)
        column = "" if SHIFT in resolved.values else str(given["cycle"].values.name or "")
        cautions.insert(0, cycle_beside_its_parts(column, whole, without, others, labels))
    return pd.Series(expected_cycle, labels), cautions
