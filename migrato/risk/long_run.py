"""Forward-looking through-the-cycle PDs beside the historical average: Duan's Table 4."""

from itertools import islice

import numpy as np
import pandas as pd

from migrato.arrays import Floats
from migrato.data.lengths import Length, in_years
from migrato.errors import InputError
from migrato.inference.derived import default_flags
from migrato.inference.record import Fit
from migrato.inference.summary import summarise, with_labels_last
from migrato.matrices.shapes import with_absorbing_rows
from migrato.risk import horizons
from migrato.risk.level import require_default
from migrato.risk.projection import Exits, Projection
from migrato.risk.scenarios.resolved import ResolvedScenario
from migrato.risk.scenarios.scenario import Scenarios


def _yearly(defaulted: Floats, years: float) -> Floats:
    """At a constant hazard, for periods that do not divide a year."""
    return defaulted if abs(years - 1) < 1e-9 else 1 - np.maximum(1 - defaulted, 0) ** (1 / years)


def one_year_pds(
    projection: Projection, resolved: ResolvedScenario, years: int, groups: Floats
) -> Floats:
    """[draw, group, from]: the mean one-year PD of those who hold a rating as a year starts."""
    length = projection.counts.period_years
    each, chunks = horizons.periods_in_a_year(length), []
    windows = max(round(years / (each * length)), 1)
    for process, rng in projection.batches():
        steps = projection.steps(process, resolved, rng, projection.paths, windows * each)
        found = []
        for _ in range(windows):
            reached = projection.end_of(islice(steps, each))
            found.append(reached[..., projection.ratings].mean(axis=1))
        chunks.append(np.einsum("dsf,gsf->dgf", np.mean(found, axis=0), groups))
    return _yearly(np.concatenate(chunks), each * length)


def _historical(projection: Projection, years: int, sector: str | None) -> tuple[Floats, str]:
    """The pooled cohort estimate over the years up to the start, and the periods behind it."""
    counts = projection.counts
    seen = counts.cohorts[: counts.position(projection.now) + 1].any(axis=(1, 2))
    stop = len(seen) - int(seen[::-1].argmax())
    span = slice(max(stop - max(round(years / counts.period_years), 1), int(seen.argmax())), stop)
    moves = counts.moves
    if projection.exits and counts.withdrawn is not None:
        moves = np.concatenate([moves, counts.withdrawn[..., None]], axis=-1)
    sectors = slice(None) if sector is None else [counts.sectors.index(sector)]
    pooled = moves[span].sum(axis=0)[sectors].sum(axis=0)
    obligors = pooled.sum(axis=-1, keepdims=True)
    matrix = with_absorbing_rows(pooled / np.maximum(obligors, 1), counts.defaults_only)
    matrix += np.diag(1 - matrix.sum(axis=-1))
    each, ratings = horizons.periods_in_a_year(counts.period_years), projection.ratings
    defaulted = np.linalg.matrix_power(matrix, each)[:ratings, ratings]
    is_placeholder = not projection.fit.is_estimated and not counts.moves[..., -1].any()
    held = (obligors[:, 0] > 0) & (not is_placeholder)
    rates = np.where(held, _yearly(defaulted, each * counts.period_years), np.nan)
    return rates, f"{counts.periods[span][0]} to {counts.periods[span][-1]}"


def through_the_cycle(
    fit: Fit,
    years: Length = 10,
    *,
    as_of: str | int | None = None,
    scenarios: Scenarios = None,
    sector: str | None = None,
    interval: float = 0.9,
    exits: Exits = True,
    draws: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """One-year PDs averaged over a cycle of `years` ahead, beside those of as many years past.

    `mean`, `lower` and `upper` are the model's, and `historical` is the pooled default rate.
    """
    require_default(fit)
    length = in_years(years, "the cycle's length")
    if length % 1:
        raise InputError(f"a cycle of one-year PDs lasts whole years, and not {years}")
    projection = Projection(
        fit, as_of, scenarios, needs=[], exits=exits, draws=draws, paths=paths, seed=seed
    )
    groups, count = projection.mix(sector)[None], int(length)
    ahead = [
        one_year_pds(projection, resolved, count, groups)[:, 0] for resolved in projection.scenarios
    ]
    historical, span = _historical(projection, count, sector)
    notes = (
        *projection.notes(horizons.covering(count / fit.data.period_years)),
        f"mean is the one-year PD averaged over the next {count} years; historical pools {span}.",
    )
    result = projection.label(
        projection.with_average(ahead),
        "PD",
        {"rating": fit.data.ratings},
        notes,
        default_flags(fit),
    )
    table = summarise(result, interval).drop(columns="sd")
    table["historical"] = np.resize(historical, len(table))
    return with_labels_last(table)
