"""Borrowing from a longer history: its cycles, and priors for what a short sample cannot tell.

The reference's fitted cycles become covariates over its whole span, in which the portfolio's own
periods lie between empty ones. What the posterior means leave out of those cycles is uncorrelated
with them, so the portfolio's own factors take it up.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from migrato.arrays import Floats, Tensor
from migrato.data import Counts, agencies
from migrato.data.spanning import spanning_series
from migrato.errors import InputError, listing
from migrato.models.contract import Model, Reference
from migrato.models.covariates import Scaling
from migrato.models.moves import DEFAULT, MoveSequence
from migrato.models.parts import CovariateEffect
from migrato.models.parts.baselines import baseline_prior
from migrato.models.parts.scope import Scope
from migrato.models.priors import Prior
from migrato.models.process import covariate_values

if TYPE_CHECKING:
    import xarray as xr

_PREFIX = "reference_"
_SAMPLE = ("chain", "draw")
_NARROWER = 0.5
"""Borrowed baselines have prior sds of this share of the usual ones."""
_WEAK_CORRELATION, _WEAK_WEIGHT = 0.5, 0.75
_SUBSTANTIAL = 3
"""Of a Bayes factor, on Jeffreys's scale."""
_NOTCHES_BEYOND = 3
"""The worst letter grade stands for this many notches below its own."""


def _followed(counts: Counts) -> Floats:
    """[direction, series]: one for a direction's own cycle, or else for the worst there is."""
    names = counts.covariate_names
    own = (_PREFIX + direction for direction in MoveSequence.of(counts).directions)
    return np.eye(len(names))[[names.index(name) if name in names else 0 for name in own]]


class SharedCycle(CovariateEffect):
    """Each direction follows one of the reference's cycles."""

    def effect_of_one_sd(self, slot: str, scope: Scope) -> Tensor:
        import pymc as pm

        from migrato.models.graph.variables import fixed, from_prior

        weight = from_prior(scope.model, "reference_weight", self.dims, "reference_weight_raw")
        pm.Deterministic("reference_correlation", weight / (1 + weight**2) ** 0.5, dims=self.dims)
        return weight[:, None] * fixed(_followed(scope.counts))


def check(counts: Counts) -> None:
    names = counts.covariate_names
    if not names or not all(name.startswith(_PREFIX) for name in names):
        raise InputError(
            f"{counts.source}: this model borrows from a reference whose cycles the counts do not "
            "hold; fit directional anew, with the reference"
        )


def _cycles(fitted: Reference, directions: tuple[str, ...]) -> pd.DataFrame:
    """Posterior means, with the part of any covariates."""
    cycles = fitted.posterior["factor"].mean(_SAMPLE).to_pandas()
    assert isinstance(cycles, pd.DataFrame)
    if "coefficient" in fitted.posterior:
        centred = covariate_values(fitted.counts) - Scaling.of(fitted.counts).mean
        cycles += centred @ fitted.posterior["coefficient"].mean(_SAMPLE).to_numpy().T
    followed = [name for name in cycles if name in directions or name == cycles.columns[0]]
    return cycles[followed].add_prefix(_PREFIX)


def _typical_logs(counts: Counts, sizes: Floats) -> dict[str, Floats]:
    """By kind, [draw]: the mean over ratings of log sizes [draw, move], in log-odds."""
    sequence = MoveSequence.of(counts)
    return {
        kind: np.log(own / unit).mean(axis=-1)
        for kind, unit in zip(sequence.kinds, sequence.units, strict=True)
        if (own := sizes[:, sequence.is_kind(kind)]).all()
    }


def _draws(posterior: "xr.Dataset", name: str) -> Floats:
    values = posterior[name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def _whole_loadings(counts: Counts, posterior: "xr.Dataset") -> Floats:
    """[draw, move]: on the factor and the covariates together."""
    loading = _draws(posterior, "loading")
    if "coefficient" not in posterior:
        return loading
    variance = (_draws(posterior, "coefficient") @ covariate_values(counts).T).var(axis=-1)
    return loading * np.sqrt(1 + variance)[:, MoveSequence.of(counts).factor]


def _ranks(counts: Counts) -> Floats | None:
    """Of each rating among the agencies' notches, if all are an agency's."""
    if not agencies.is_agency_scale(counts.ratings):
        return None
    ranks = np.array([agencies.rank(rating) for rating in counts.ratings], float)
    return ranks if (np.diff(ranks) > 0).all() else None


def _log_odds(counts: Counts, fitted: Reference) -> Floats:
    """[move]: the reference's, over the portfolio's period, or NaN where it has no like.

    Moves carry over within one scale, and PDs between any two agency scales that it covers.
    """
    own, theirs = MoveSequence.of(counts), MoveSequence.of(fitted.counts)
    known = _draws(fitted.posterior, "baseline").mean(axis=0)
    found = np.full(len(own.moves.labels), np.nan)
    wanted, given = _ranks(counts), _ranks(fitted.counts)
    is_same = own.ratings == theirs.ratings
    if wanted is not None and given is not None:
        is_same |= np.array_equal(wanted, given)
        covers = given[0] <= wanted[0] and wanted[-1] <= given[-1] + _NOTCHES_BEYOND
        if own.has_default and theirs.has_default and covers:
            found[own.is_kind(DEFAULT)] = np.interp(wanted, given, known[theirs.is_kind(DEFAULT)])
    for kind in {*own.kinds} & {*theirs.kinds} if is_same else ():
        found[own.is_kind(kind)] = known[theirs.is_kind(kind)]
    is_rate = own.is_kind(*own.directions)
    return found + is_rate * math.log(counts.period_years / fitted.counts.period_years)


def _persistence(draws: Floats) -> Prior:
    """A Beta over (−1, 1), with the draws' mean and twice their variance."""
    mean, variance = float(draws.mean() + 1) / 2, float(draws.var()) / 2
    size = max(mean * (1 - mean) / variance - 1, 5)
    return Prior("Beta", alpha=round(mean * size, 3), beta=round((1 - mean) * size, 3))


def _priors(model: Model, counts: Counts, fitted: Reference) -> tuple[Model, list[str]]:
    """The model with what it borrows, and words for that. Priors that the user set are kept."""
    sequence, posterior = MoveSequence.of(counts), fitted.posterior
    usual = {name for name, slot in model.slots().items() if model.priors[name] == slot.default}
    shifts, priors, told = {"loading": np.zeros(len(sequence.kinds))}, {}, []
    sizes = _whole_loadings(fitted.counts, posterior), _draws(posterior, "shock_sd")
    for name, draws in zip(("loading", "shock_sd"), sizes, strict=True):
        if name in usual:
            logs, mean = _typical_logs(fitted.counts, draws), model.priors[name].values[0]
            shifts[name] = np.array([np.mean(logs.get(k, mean)) - mean for k in sequence.kinds])
            told.append(f"{name.replace('_', ' ')}s")
    if counts.period_years == fitted.counts.period_years:
        for name in sorted(usual & {"persistence", "shock_persistence"}):
            priors[name] = _persistence(_draws(posterior, name))
        told += ["persistence"] * bool(priors)
    log_odds = _log_odds(counts, fitted)
    levels = {"default_level", "default_span", "move_level", "roughness"}
    if levels <= usual and (known := ~np.isnan(log_odds)).any():
        mean = baseline_prior(sequence, model.priors, counts.period_years)[0]
        shifts["baseline"] = np.where(known, log_odds - mean, 0)
        narrowed = (
            {"default_level", "default_span"} if known[sequence.is_kind(DEFAULT)].any() else set()
        )
        for name in levels if known.all() else narrowed:
            prior = model.priors[name]
            priors[name] = Prior(
                prior.family, **{**prior.parameters, "sigma": _NARROWER * prior.values[-1]}
            )
        told.append("baselines" if known.all() else "some baselines")
    borrowed = tuple((name, tuple(shift.round(4).tolist())) for name, shift in shifts.items())
    return model.with_options(borrowed=borrowed).with_priors(**priors), told


def borrow(
    model: Model, counts: Counts, fitted_by: Callable[[Model], Reference]
) -> tuple[Model, Counts]:
    """`Model.with_reference`."""
    if counts.covariate_names:
        raise InputError(
            f"{counts.source}: with a reference, the cycle comes from there, and not from the "
            f"covariates {listing(counts.covariate_names)}; leave them out, or give them to the "
            "reference's own fit"
        )
    fitted = fitted_by(type(model)(name=model.name))
    source, cycles = fitted.counts.source, _cycles(fitted, MoveSequence.of(counts).directions)
    whole = spanning_series(counts, cycles, source)
    model, told = _priors(model, counts, fitted)
    note = f"The reference, {source}, gives its cycles"
    note += f", and the priors of {listing(told)}." if told else "."
    cautions = (f"In the reference, {source}: {text}" for text in fitted.cautions)
    return model, replace(whole, notes=(*whole.notes, note), cautions=(*whole.cautions, *cautions))


def _share_of_prior(model: Model, posterior: "xr.Dataset", counts: Counts) -> float:
    """The posterior's variance over the prior's, for the first direction's sensitivity."""
    first, normals = MoveSequence.of(counts).directions[0], np.random.default_rng(0).normal
    (mean, sd), shift = model.priors["loading"].values, dict(model.options["borrowed"])["loading"]
    weight = normals(*model.priors["reference_weight"].values[:2], size=20_000)
    before = np.exp(normals(mean + shift[0], sd, 20_000)) * weight / np.hypot(1, weight)
    whole = np.exp(_typical_logs(counts, _whole_loadings(counts, posterior))[first])
    after = whole * _draws(posterior, "reference_correlation")[:, 0]
    return min(after.var() / before.var(), 1)


def remarks(model: Model, posterior: "xr.Dataset", counts: Counts) -> list[str]:
    """How much was borrowed, and whether the portfolio follows the reference at all."""
    directions = MoveSequence.of(counts).directions
    draws = _draws(posterior, "reference_correlation")
    table: Any = np.quantile(draws, [0.5, 0.05, 0.95], axis=0).T
    told = {
        d: f"{d}s {m:.2f} ({a:.2f} to {b:.2f})"
        for d, (m, a, b) in zip(directions, table, strict=True)
    }
    own = int(counts.cohorts.any(axis=(1, 2)).sum())
    found = [
        f"The cycle is borrowed from a reference: the portfolio has counts for {own} of "
        f"{len(counts.periods)} periods. Its correlations with the reference, with 90% intervals, "
        f"are {', '.join(told.values())}. The sensitivity of its {directions[0]}s to that cycle "
        f"rests {_share_of_prior(model, posterior, counts):.0%} on the prior."
    ]
    return found + _doubts(model, posterior, directions)


def _doubts(model: Model, posterior: "xr.Dataset", directions: tuple[str, ...]) -> list[str]:
    """By the Bayes factor for weights whose mean is under half the usual, or by one direction."""
    mean, sd = model.priors["reference_weight"].values
    correlations = _draws(posterior, "reference_correlation")
    weights = _draws(posterior, "reference_weight_raw").mean(axis=1)
    before = special.log_ndtr(
        (_WEAK_WEIGHT - mean) / sd * math.sqrt(len(directions)) * np.r_[1, -1]
    )
    after = ((weights < _WEAK_WEIGHT).sum() + 0.5) / (len(weights) + 1)
    evidence = special.logit(after) - (before[0] - before[1])
    weak = np.array(directions)[np.median(correlations, axis=0) < _WEAK_CORRELATION]
    if len(weak) or evidence > math.log(_SUBSTANTIAL):
        moves = listing(f"{direction}s" for direction in weak) or "moves"
        return [
            f"The portfolio and the reference DISAGREE: its {moves} follow the reference's cycle "
            "less than a like portfolio's would. Do not rely on replays or on long-run PDs."
        ]
    doubt = "The counts do not confirm that the portfolio follows the reference: that is assumed."
    return [doubt] * bool(evidence > -math.log(_SUBSTANTIAL))
