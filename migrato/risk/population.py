"""A population in which each obligor who defaults is replaced: Gagliardini and Gouriéroux's 5.3."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import InputError
from migrato.inference.derived import Sample, if_given, row_flags
from migrato.inference.estimators.totals.regression import entry_shares
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.matrices import stationary
from migrato.risk.level import require_default, with_level
from migrato.risk.matrix import transition_matrix

_TOLERATED = 0.25
"""Obligors who vanish between two periods, as a share of those who enter, beyond which
the cohorts are not one population followed through time."""


@dataclass(frozen=True, eq=False)
class Renewal:
    """Posterior draws for a population whose defaulters are replaced."""

    matrix: xr.DataArray
    """Between ratings, where a defaulter moves to the rating of its replacement."""
    entry: xr.DataArray
    """Where new obligors start: the paper's μ."""
    mix: xr.DataArray
    """The long-run share of each rating."""
    default_rate: xr.DataArray
    """Of the population with that mix, a period."""


def _entrants(counts: Counts) -> tuple[Floats, list[str]]:
    """[period, rating]: a cohort's excess over those who ended the period before in its rating."""
    starting = counts.cohorts.sum(axis=1)
    if counts.withdrawn is not None:
        starting = starting + counts.withdrawn.sum(axis=1)
    arrived, watched = counts.moves.sum(axis=(1, 2))[:, : len(counts.ratings)], starting.any(axis=1)
    excess = (starting[1:] - arrived[:-1])[watched[1:] & watched[:-1]].astype(float)
    entered, vanished = np.maximum(excess, 0), -np.minimum(excess, 0).sum()
    if entered.any(axis=1).sum() < 2 or vanished > _TOLERATED * entered.sum():
        raise InputError(
            f"{counts.source}: its cohorts do not show where new obligors start "
            f"({entered.sum():,.0f} appear between periods, and {vanished:,.0f} vanish); "
            "give the shares with --entry"
        )
    notes = [f"Entry is estimated from {entered.sum():,.0f} obligors who appear between periods."]
    return entered, notes + [f"The {vanished:,.0f} who vanish are ignored."] * bool(vanished)


def renewal(
    fit: Fit, entry: Mapping[str, float] | None = None, *, draws: int | None = None
) -> Renewal:
    """The renewed chain of the through-the-cycle matrix. `entry` gives shares by rating.

    Without it the shares are estimated from the data, with periods reweighted at random, since
    entry has a cycle of its own. Where a model has other exits, those are replaced too.
    """
    require_default(fit)
    counts, ratings = fit.data, len(fit.data.ratings)
    sample = Sample(fit, draws, needs=if_given(fit, Need.DYNAMICS))
    if counts.defaults_only:
        raise InputError(f"{counts.source} records only defaults, and renewal needs migrations")
    if entry is None:
        (entered, notes), rng = _entrants(counts), sample.rng()
        weighted = rng.standard_exponential((sample.size, len(entered))) @ entered
        weighted += rng.gamma(0.5, size=weighted.shape)
        shares = weighted / weighted.sum(axis=-1, keepdims=True)
    else:
        shares, notes = np.tile(entry_shares(entry, counts.ratings), (sample.size, 1)), []
    found = transition_matrix(fit, draws=draws)
    rows = found.to_numpy().reshape(sample.size, *found.shape[2:])[:, :ratings]
    matrix = rows[..., :ratings] + rows[..., ratings:].sum(axis=-1)[..., None] * shares[:, None]
    mix = stationary(matrix)

    notes += found.attrs["notes"]
    long_run = notes.copy()
    if not fit.gives(Need.DYNAMICS) or sample.first.dynamics.transition.any():
        long_run.append("The long run is that of the mean matrix, without the cycle's persistence.")
    by_rating, flags = {"rating": counts.ratings}, row_flags(fit, np.ones(ratings), "")
    between = {"from": counts.ratings, "to": counts.ratings}
    parts = (
        sample.label(matrix, "probability", between, notes, flags[:, None]),
        sample.label(shares, "entry share", by_rating, notes),
        sample.label(mix, "long-run share", by_rating, long_run, flags),
        sample.label(np.vecdot(mix, rows[..., ratings]), "long-run default rate", {}, long_run),
    )
    return Renewal(*(with_level(part, fit) for part in parts))
