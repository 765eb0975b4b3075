"""PD term structures."""

import math
from itertools import islice

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.errors import InputError
from migrato.inference.derived import Sample, covariate_note, row_flags, sector_weights
from migrato.inference.record import Fit
from migrato.models.process import Process
from migrato.risk.matrix import PATHS, holding_note, outlook_from

_LONGEST_YEARS = 100


def default_curve(
    fit: Fit, horizon: float = 5, *, sector: str | None = None, draws: int | None = None
) -> xr.DataArray:
    """Cumulative PD by `rating` and `horizon` in years, from the end of the last period on."""
    counts, sample = fit.data, Sample(fit, draws)
    fit.require("dynamics")
    if counts.default is None:
        raise InputError(f"{counts.source} has no default state, so it has no PDs")
    if not 0 < horizon <= _LONGEST_YEARS:
        raise InputError(f"the horizon must be above 0 and at most {_LONGEST_YEARS} years")
    steps = math.ceil(horizon / counts.period_years - 1e-9)
    weights, paths = sector_weights(fit, sample.first, sector), sample.points(PATHS)

    def compute(process: Process, rng: np.random.Generator) -> Floats:
        walk = outlook_from(fit, process, counts.periods[-1]).later().walk(rng, paths)
        defaulted = [
            reached[..., len(counts.ratings)].mean(axis=1) for reached in islice(walk, steps)
        ]
        return np.einsum("hdsf,sf->dfh", defaulted, weights)

    years = np.round(counts.period_years * np.arange(1, steps + 1), 10)
    flags = row_flags(fit, counts.moves[..., -1].sum(axis=(0, 1)), "no default observed")
    return sample.label(
        sample.map(compute, paths),
        "cumulative PD",
        {"rating": counts.ratings, "horizon": years.tolist()},
        covariate_note(fit, "vary") + holding_note(fit, steps),
        flags[:, None],
    )
