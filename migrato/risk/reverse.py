"""Reverse stress: how bad the cycle must be for a stated default rate."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special
from scipy.optimize import elementwise

from migrato.arrays import Floats
from migrato.errors import InputError, listing
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.models import cycle
from migrato.models.process import Process
from migrato.risk import horizons
from migrato.risk.level import require_default
from migrato.risk.portfolio.book import PortfolioSource, place
from migrato.risk.projection import Projection
from migrato.risk.scenarios.resolution import against_the_settled
from migrato.risk.scenarios.resolved import CYCLE, ResolvedScenario, yearly_sd

_FURTHEST = 8.0


def _shares(
    projection: Projection, rating: str | None, portfolio: PortfolioSource | None
) -> tuple[Floats, str]:
    """[sector, from]: whose default rate is meant; and that in words."""
    counts = projection.counts
    if rating is not None and portfolio is not None:
        raise InputError("a default rate is that of one rating or of a portfolio, not both")
    if rating is not None:
        if rating not in counts.ratings:
            raise InputError(
                f"there is no rating {rating}; there are {listing(counts.ratings, 30)}"
            )
        return projection.mix() * (np.array(counts.ratings) == rating), f"rating {rating}"
    if portfolio is None:
        return cycle.obligor_shares(projection.sample.first, counts), "the data's mix of obligors"
    book = place(portfolio, projection)
    exposure = np.zeros((len(book.groups), projection.ratings + 1))
    np.add.at(exposure, (book.group, book.rating), book.loans.exposure)
    shares = np.einsum("gf,gsf->sf", exposure[:, :-1], book.groups)
    if not shares.any():
        raise InputError(f"{book.loans.source}: has no exposure that is not in default")
    return shares / shares.sum(), "the portfolio's performing exposure"


def _solve(
    projection: Projection, process: Process, seed: int, shares: Floats, target: float
) -> Floats:
    """[draw]: the level of the cycle, or the nearer limit where none gives the target."""
    periods = horizons.periods_in_a_year(projection.counts.period_years)
    levels = np.zeros(process.draws)

    def excess(tried: Floats, draws: Any) -> Floats:
        levels[draws] = tried
        resolved = ResolvedScenario(
            "reverse stress", {CYCLE: np.repeat(levels[:, None], periods, axis=1)}
        )
        steps = projection.steps(
            process, resolved, np.random.default_rng(seed), projection.paths, periods
        )
        reached = projection.end_of(steps)
        rates = (reached[..., projection.ratings].mean(axis=1) * shares).sum(axis=(1, 2))
        return special.logit(np.clip(rates[draws], 1e-15, 1 - 1e-15)) - special.logit(target)

    found = elementwise.find_root(
        excess,
        (-_FURTHEST, _FURTHEST),
        args=(np.arange(process.draws),),
        tolerances={"xatol": 1e-4},
    )
    worst, best = found.f_bracket
    return np.where(found.success, found.x, np.where((worst > 0) & (best > 0), 1, -1) * _FURTHEST)


def reverse_stress(
    fit: Fit,
    default_rate: float,
    *,
    rating: str | None = None,
    portfolio: PortfolioSource | None = None,
    as_of: str | int | None = None,
    exits: bool = True,
    draws: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """The level of the `cycle` which, held for the next year, gives this expected default rate.

    The rate is that of one rating, of a portfolio's exposure, or else of the data's obligors.
    `probability` is the long-run chance of a year in which the cycle averages that or worse.
    """
    require_default(fit)
    if not 0 < default_rate < 1:
        raise InputError(f"a default rate lies between 0 and 1, such as 0.05, not {default_rate:g}")
    projection = Projection(
        fit, as_of, needs=[Need.CORRELATIONS], exits=exits, draws=draws, paths=paths, seed=seed
    )
    shares, whose = _shares(projection, rating, portfolio)
    chunks = []
    for process, rng in projection.batches():
        sd = yearly_sd(process, fit.data, cycle.cycle_weights(process, fit.data))
        level = _solve(projection, process, int(rng.integers(2**32)), shares, default_rate)
        chunks.append([level, special.ndtr(level / sd)])
    level, chance = np.concatenate(chunks, axis=1)

    beyond = np.mean(abs(level) == _FURTHEST)
    if beyond > 0.5:
        raise InputError(
            f"no level of the cycle within {_FURTHEST:g} sds gives {whose} "
            f"a default rate of {100 * default_rate:g}%"
        )
    periods = horizons.periods_in_a_year(fit.data.period_years)
    notes = [
        f"The cycle is held for {periods * fit.data.period_years * 12:g} months at the level that "
        f"gives {whose} an expected default rate of {100 * default_rate:g}%. A cycle that bad or "
        f"worse comes once in {periods * fit.data.period_years / chance.mean():,.1f} years.",
        cycle.DEFINITION,
        *projection.notes(periods),
    ]
    if beyond:
        notes.append(
            f"In {beyond:.1%} of the draws it lies beyond {_FURTHEST:g} sds, and is put there."
        )
    resolved = ResolvedScenario("reverse stress", {CYCLE: np.zeros(periods)})
    lost = against_the_settled(resolved, projection.sample, projection.period)
    cautions = [*projection.cautions, *(f"In reverse stress, {text}." for text in lost)]
    results = {
        name: projection.label(values[None], name, {}, notes).assign_attrs(cautions=cautions)
        for name, values in {"cycle": level, "probability": chance}.items()
    }
    return xr.Dataset(results, attrs={"notes": notes, "cautions": cautions})
