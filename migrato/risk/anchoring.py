"""Moving a fit's long-run PDs to a level that is known from elsewhere."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from migrato.arguments import check_choice
from migrato.arrays import Floats
from migrato.data.options import Source
from migrato.errors import InputError, listing
from migrato.inference.derived import structure
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.models.shifted import shift_defaults
from migrato.risk.incidence import cumulative_incidence
from migrato.risk.level import long_run_draws, require_default, sample_rates
from migrato.risk.pd_scales import read_pd_scale
from migrato.risk.projection import Exits, Projection
from migrato.risk.withdrawals import are_counted

type Withdrawals = Literal["competing", "adjusted"]

_ROUNDS, _CLOSE = 8, 2e-3
_LARGEST_SHIFT = 4.0
_RIDGE = 0.1
"""Migration alone can take a good rating past a table's later rates, whatever its own PD."""
_MISSED, _LARGE, _ENOUGH_DEFAULTS = 0.25, 3.0, 5


class _Target(NamedTuple):
    name: str
    years: Floats
    pds: Floats
    """[group, horizon], NaN where none is given."""
    groups: Floats
    """[group, rating]: weights."""
    spread: Floats
    """[rating, group]: from the groups' shifts to the ratings'."""
    exits: Exits = True
    cautions: tuple[str, ...] = ()


def _of_all(name: str, years: float, level: float, obligors: Any) -> _Target:
    weights = np.array(obligors / obligors.sum(), ndmin=2)
    return _Target(name, np.array([years]), np.array([[level]]), weights, np.ones(weights.T.shape))


def _exits(fit: Fit, is_long: bool, withdrawals: Withdrawals | None, source: str) -> Exits:
    if withdrawals is None and is_long and are_counted(fit.data):
        raise InputError(
            f"{source}: say how its cumulative rates treat withdrawals, with "
            "--pd-anchor-withdrawals: competing, if leavers stay in the cohort as in S&P's tables, "
            "or else adjusted"
        )
    conventions: dict[Any, Exits] = {None: True, "competing": "observed", "adjusted": False}
    return conventions[withdrawals]


def _target(fit: Fit, to: Any, withdrawals: Withdrawals | None) -> _Target:
    counts = fit.data
    if isinstance(to, str) and to == "sample":
        fit.require(Need.DATA)
        rates = sample_rates(fit)
        if withdrawals or not (defaults := rates["defaults"].sum()):
            why = "treats withdrawals as the model does" if withdrawals else "has no default"
            raise InputError(f"{counts.source} {why}, so anchor to a rate or a table instead")
        name, level = f"the sample's {defaults:,} defaults", defaults / rates["obligors"].sum()
        return _of_all(name, counts.period_years, level, rates["obligors"])
    if isinstance(to, Real):
        if not 0 < float(to) < 1:
            raise InputError(f"a central tendency lies between 0 and 1, such as 0.02, not {to}")
        last = np.flatnonzero(counts.cohorts.any(axis=(1, 2)))[-1]
        name = f"a one-year PD of {100 * float(to):.4g}% for the obligors of {counts.periods[last]}"
        target = _of_all(name, 1, float(to), counts.cohorts[last].sum(axis=0))
        return target._replace(exits=_exits(fit, False, withdrawals, name))
    if isinstance(to, str) and not Path(to).exists():
        raise InputError(f"the anchor '{to}' is not sample, a rate such as 2.5%, or a file")
    pds, source, cautions = read_pd_scale(to, counts)
    given, places = pds.notna().any(axis=1).to_numpy(), np.arange(len(pds))
    if not given.all():
        cautions.append(
            f"{source} lacks {listing(pds.index[~given])}, which move as their neighbours do."
        )
    spread = np.transpose([np.interp(places, places[given], one) for one in np.eye(given.sum())])
    years, exits = pds.columns.to_numpy(float), _exits(fit, max(pds) > 1, withdrawals, source)
    name = source + f", with withdrawals {withdrawals}" * bool(withdrawals)
    groups = np.eye(len(pds))[given]
    return _Target(name, years, pds.to_numpy()[given], groups, spread, exits, tuple(cautions))


def _shifted(fit: Fit, shift: Floats, *cautions: str) -> Fit:
    recorded = {"shift": shift.tolist(), "cautions": list(cautions)}
    return replace(fit, settings={**fit.settings, "anchor": recorded})


def _long_run(fit: Fit, target: _Target) -> Floats:
    """[rating, horizon]: posterior means, just as results through the cycle give them."""
    if target.exits is True and target.years.tolist() == [fit.data.period_years]:
        return long_run_draws(fit).mean(("chain", "draw")).to_numpy()[:, None]
    projection = Projection(fit, "ttc", needs=[], exits=target.exits)
    incidence = cumulative_incidence(projection, target.years, projection.mix()[None], False)
    return incidence.expected[0, :, 0, ..., 0].mean(axis=0)


def _approximation(fit: Fit, target: _Target) -> Callable[[Floats], Floats]:
    """A quick `_long_run` for any shifts, from powers of the mean matrix."""
    projection = Projection(fit, "ttc", needs=[], exits=target.exits, draws=200)
    spots = projection.spots(projection.scenarios[0], 1, projection.mix()[None])
    rows, ratings = np.concatenate([s.single[:, 0] for s in spots]).mean(axis=0), projection.ratings
    periods = np.maximum(np.round(target.years / fit.data.period_years), 1).astype(int)

    def pds(shift: Floats) -> Floats:
        matrix = np.eye(rows.shape[-1])
        matrix[:ratings] = shift_defaults(rows, shift, ratings)
        powers = [np.linalg.matrix_power(matrix, n)[:ratings, ratings] for n in periods]
        return np.maximum(np.transpose(powers), 1e-300)

    return pds


def _without_drift(fit: Fit) -> Floats:
    """The shifts that keep each rating's long-run PD as it is, once the drift is taken out."""
    none = np.zeros(len(fit.data.ratings))
    if not structure(fit).has_drift:
        return none
    pds = (long_run_draws(one).mean(("chain", "draw")) for one in (fit, _shifted(fit, none)))
    return np.subtract(*(special.ndtri(own.to_numpy()) for own in pds))


def _solve(fit: Fit, target: _Target) -> tuple[Floats, Floats, Floats]:
    """The ratings' shifts, and the long-run PDs before and after them.

    Each round solves the approximation, corrected by its error at the last round's shifts.
    """
    from scipy.optimize import least_squares

    start, given = _without_drift(fit), ~np.isnan(target.pds)
    rough = _approximation(_shifted(fit, start), target)
    ridge, shifts = _RIDGE * (len(target.years) > 1), np.zeros(len(target.groups))
    before = _long_run(fit, target)
    after = _long_run(_shifted(fit, start), target) if start.any() else before

    def errors(trial: Floats, correction: Floats) -> Floats:
        pds = target.groups @ np.maximum(correction * rough(target.spread @ trial), 1e-300)
        return np.concatenate([np.log(pds / target.pds)[given], ridge * trial])

    bounds = -_LARGEST_SHIFT, _LARGEST_SHIFT
    for _ in range(_ROUNDS):
        correction = after / rough(target.spread @ shifts)
        found = least_squares(errors, shifts, bounds=bounds, args=(correction,))
        if np.abs(found.fun - errors(shifts, correction)).max() < _CLOSE:
            break
        shifts = found.x
        after = _long_run(_shifted(fit, start + target.spread @ shifts), target)
    return start + target.spread @ shifts, before, after


def _described(fit: Fit, target: _Target, before: Floats, after: Floats) -> list[str]:
    ratings, ratios = fit.data.ratings, after[:, 0] / np.maximum(before[:, 0], 1e-300)
    moved = ", ".join(f"{rating} {r:.2f}" for rating, r in zip(ratings, ratios, strict=True))
    found = [
        f"The PDs are anchored to {target.name}. That multiplies their long-run level by: {moved}. "
        "Intervals keep the fit's uncertainty, and add none for the anchor. Parameters, checks and "
        "comparisons are those of the fit without it."
        + " The anchor takes the place of the ratings' fitted drift."
        * structure(fit).has_drift,
        *target.cautions,
    ]
    overall = target.groups @ after[:, 0] / np.maximum(target.groups @ before[:, 0], 1e-300)
    if abs(np.log(typical := np.median(overall))) > np.log(_LARGE):
        found.append(f"The anchor is about {typical:.3g} times the fitted level: check its units.")
    elif len(overall) > 1:
        defaulted = target.groups @ fit.data.moves[..., -1].sum(axis=(0, 1)) >= _ENOUGH_DEFAULTS
        if (far := defaulted & (abs(np.log(overall)) > 2 * np.log(_LARGE))).any():
            odd = listing(np.array(ratings)[target.groups[far].argmax(axis=1)])
            found.append(f"For {odd}, the anchor is far from the data: check its units.")
    reached = target.groups @ after
    misses = np.nan_to_num(reached / target.pds - 1)
    group, at = np.unravel_index(np.abs(misses).argmax(), misses.shape)
    if abs(misses[group, at]) > (_MISSED if len(target.years) > 1 else 10 * _CLOSE):
        whose = ratings[target.groups[group].argmax()] if target.groups[group].max() == 1 else "all"
        found.append(
            f"An anchor moves PDs and not migrations, so it cannot meet every figure. The furthest "
            f"is the {target.years[at]:g}-year PD of {whose}: {reached[group, at]:.2%} against "
            f"{target.pds[group, at]:.2%}."
        )
    return found


def anchor(
    fit: Fit,
    to: Literal["sample"] | float | Mapping[str, float] | pd.Series | Source,
    *,
    withdrawals: Withdrawals | None = None,
) -> Fit:
    """The `fit`, with PDs whose posterior means through the cycle are those it is anchored `to`.

    That is `sample`, for the total of the fit's own defaults; or a central tendency, which is the
    one-year PD of the last period's obligors; or a master scale of one-year PDs, as a mapping or a
    table `rating,pd`; or a table of cumulative default rates, with a column for each horizon in
    years. For the last, `withdrawals` says whether they are `competing` with default there, as in
    S&P's tables, or `adjusted` for.

    Each rating's PD moves by a constant on the probit scale, in every draw and every state of the
    cycle, so all results follow and keep their uncertainty. An earlier anchor is replaced.
    """
    require_default(fit)
    check_choice("withdrawals", withdrawals, ("competing", "adjusted", None))
    fit = replace(fit, settings={k: v for k, v in fit.settings.items() if k != "anchor"})
    target = _target(fit, to, withdrawals)
    shift, before, after = _solve(fit, target)
    return _shifted(fit, shift, *_described(fit, target, before, after))
