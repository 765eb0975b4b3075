"""Transition matrices between any two dates, for models in continuous time."""

import math
from collections.abc import Iterator
from datetime import date
from typing import Literal

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.data import Counts, clock
from migrato.data.lengths import LONGEST_YEARS
from migrato.data.periods import parse_all
from migrato.errors import InputError
from migrato.inference.derived import Sample, covariate_note, row_flags
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.settled import with_settled
from migrato.matrices.shapes import with_absorbing_rows
from migrato.models.forecast_origin import ForecastOrigin
from migrato.models.process import Process, covariate_values
from migrato.risk.level import with_level
from migrato.risk.projection import check_seed

type When = str | date | float

_PATHS = 64


def matrix_between(
    fit: Fit,
    start: When,
    end: When,
    *,
    cycle: Literal["fitted", "integrated"] = "fitted",
    draws: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """The matrix from the end of the day `start` to the end of the day `end`.

    It is a product of exponentials, one for each period or part of one: Cousin and Kheliouen's
    eq. 5. Within the data they follow the fitted cycle and the covariates, and after it they are
    averaged over what could come next. With `cycle="integrated"` nothing is known of either, which
    gives eq. 4. Where periods are numbered, times are numbers, and period n runs from n − 1 to n.
    """
    check_seed(seed)
    counts, probe = fit.data, Sample(fit, 1, needs=[]).first
    calm = probe.drivers(np.zeros((1, 1, probe.dynamics.size)))
    if probe.rows_over(counts.period_years, calm, covariate_values(counts)[0]) is None:
        raise InputError(
            f"{fit.name} moves in whole periods, so it has no matrix between any two dates; fit "
            "intensity or intensity-latent, or use 'migrato matrix --at PERIOD'"
        )
    if cycle not in ("fitted", "integrated"):
        raise InputError(f"the cycle must be fitted or integrated, not {cycle}")
    since, until = _position(counts, start), _position(counts, end)
    if until < since:
        raise InputError(f"the end, {end}, is before the start, {start}")
    first, stop = math.floor(since), max(math.ceil(until), math.floor(since) + 1)
    shares = np.diff(np.clip(np.arange(first, stop + 1), since, until)).tolist()
    known = len(counts.periods) if cycle == "fitted" else 0
    steps_on = stop > known if known else stop > first + 1
    sample = Sample(fit, draws, needs=[Need.CYCLE] * bool(known) + [Need.DYNAMICS] * steps_on)
    if cycle == "fitted" and sample.first.path is None:
        raise InputError("this fit holds no path of the cycle; integrate over it instead")
    varies = sample.first.dynamics.size or covariate_note(fit, "vary")
    paths = sample.points(_PATHS) if varies and stop > known else 1

    def economy_path(process: Process, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
        if cycle == "integrated":
            yield from ForecastOrigin.through_the_cycle(process, counts).futures(rng, paths)
        assert process.path is not None
        for period in range(first, known):
            yield process.path[:, [period]], covariate_values(counts)[period]
        origin = ForecastOrigin.after(process, counts, max(first - known, 0) + 1)
        yield from origin.futures(rng, paths)

    def compute(process: Process, rng: np.random.Generator) -> Floats:
        matrix = np.eye(len(counts.states))
        for share, (states, covariates) in zip(shares, economy_path(process, rng), strict=False):
            years = share * counts.period_years
            rows = process.rows_over(years, process.drivers(states), covariates)
            assert rows is not None
            matrix = matrix @ with_absorbing_rows(rows)
        return matrix.mean(axis=(1, 2))

    notes = []
    if varies and stop > known:
        which = f"After {counts.periods[-1]}, the" if known else "The"
        notes = [f"{which} cycle is integrated out.", *covariate_note(fit, "vary")]
    flags = row_flags(fit, counts.moves.sum(axis=(0, 1)), "never observed")
    flags = np.pad(flags, [(0, len(counts.states) - len(flags)), (0, 0)], constant_values="")
    coords = {"from": counts.states, "to": counts.states}
    matrix = sample.map(compute, paths, seed=seed)
    result = sample.label(matrix, "probability", coords, notes, flags)
    result = with_level(result, fit) if stop > known else result
    return with_settled(result, fit, known - 1 if 0 < known < stop else None)


def _position(counts: Counts, when: When) -> float:
    """How many periods lie between the start of the data and `when`."""
    first = parse_all(counts.periods)[0]
    most = len(counts.periods) + math.ceil(LONGEST_YEARS / counts.period_years)
    try:
        if first.months is None:
            begins: object = first.position - 1
            position = float(str(when)) - (first.position - 1)
        else:
            begins = first.start
            day = when if isinstance(when, date) else date.fromisoformat(str(when).strip())
            edges = clock.to_ticks([first.shifted(step).end for step in range(-1, most)])
            position = np.interp(clock.to_ticks([day]), edges, np.arange(most + 1), -1, np.inf)[0]
    except ValueError:
        need = "a date such as 2020-03-31" if first.months else "a number, as the periods are"
        raise InputError(f"'{when}' is not {need}") from None
    if not 0 <= position <= most:
        raise InputError(
            f"{when} is not between the start of the data, {begins}, and {LONGEST_YEARS} years "
            "after its end"
        )
    return float(position)
