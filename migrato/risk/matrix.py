"""Transition matrices with the cycle integrated out."""

from itertools import islice

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.inference.derived import Sample, covariate_note, row_flags, sector_weights
from migrato.inference.record import Fit
from migrato.inference.settings import check_count
from migrato.models.outlook import Covariates, Outlook, square
from migrato.models.process import Process

PATHS = 64
_ONE_PERIOD_POINTS = 256


def outlook_from(fit: Fit, process: Process, period: str | int | None) -> Outlook:
    """Start in a fitted period, or with the cycle at an unknown point."""
    if period is None:
        return Outlook.through_the_cycle(process, fit.data)
    fit.require("cycle")
    return Outlook.at(process, fit.data, fit.data.position(period))


def transition_matrix(
    fit: Fit,
    horizon: int = 1,
    *,
    at: str | int | None = None,
    sector: str | None = None,
    covariates: Covariates = "vary",
    draws: int | None = None,
) -> xr.DataArray:
    """The matrix over `horizon` periods, with dims `from` and `to`.

    It is through the cycle unless it starts `at` a fitted period. Then the first period has that
    period's state of the cycle, and later ones are integrated over what could follow it. Sectors
    are mixed as in the data, unless one is named.
    """
    check_count("the horizon, in periods,", horizon, 1)
    if horizon > 1:
        fit.require("dynamics")
    counts, sample = fit.data, Sample(fit, draws)
    weights = sector_weights(fit, sample.first, sector)
    points = sample.points(_ONE_PERIOD_POINTS if horizon == 1 else PATHS)

    def compute(process: Process, rng: np.random.Generator) -> Floats:
        outlook = outlook_from(fit, process, at).holding(covariates)
        if horizon == 1:
            rows = outlook.rows(rng, points)
        else:
            rows = next(islice(outlook.walk(rng, points), horizon - 1, None)).mean(axis=1)
            if counts.defaults_only:
                survived, left = np.split(rows, [len(counts.ratings)], axis=-1)
                rows = np.concatenate([survived.sum(axis=-1, keepdims=True), left], axis=-1)
        return np.einsum("dsft,sf->dft", rows, weights)

    rows = sample.map(compute, points)
    outcomes = fit.model.outcomes(counts)
    seen = counts.to_xarray().sel(to=list(outcomes))
    flags = row_flags(fit, seen.sum(seen.dims[:-2]).to_numpy(), "never observed" * (horizon == 1))
    notes = covariate_note(fit, covariates) + holding_note(fit, horizon)
    starts = counts.ratings
    if not counts.defaults_only:
        rows, starts = square(rows), outcomes
        flags = np.pad(flags, [(0, len(outcomes) - len(flags)), (0, 0)], constant_values="")
    return sample.label(rows, "probability", {"from": starts, "to": outcomes}, notes, flags)


def holding_note(fit: Fit, periods: int) -> tuple[str, ...]:
    if fit.data.defaults_only and periods > 1:
        return ("The data has no migrations, so survivors are taken to keep their rating.",)
    return ()
