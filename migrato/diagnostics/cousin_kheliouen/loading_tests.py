"""Likelihood-ratio tests of the probit model's latent factor: Cousin and Kheliouen's Table 18."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import InputError
from migrato.inference.estimators.cumulative.maximum import maximum_likelihood
from migrato.inference.estimators.probit.space import ProbitSpace, no_maximum
from migrato.inference.settings import Settings
from migrato.models.families.probit.specification import Probit

ONLY_LOADING = "only loading"

_FEWEST_DRAWS = Settings(seed=0, chains=1, draws=4, progress=False)
_ROUNDING = 1e-3
"""In a statistic: what two searches for the same maximum may differ by."""
_LEVEL = 0.05


class _SomeLoadings(ProbitSpace):
    """One factor, which acts on the `loaded` ratings alone."""

    def __init__(self, model: Probit, counts: Counts, loaded: np.ndarray) -> None:
        super().__init__(model, counts)
        self.basis, self.free = np.eye(len(loaded)), loaded[:, None, None]
        held = int((~loaded).sum())
        del self.names[self.ends[0] : self.ends[0] + held]
        self.ends[1:] -= held

    def patterns(self, cuts: Floats, factors: int) -> list[Floats]:
        """Also a plain guess, since the others may rest wholly on a rating that is held."""
        return [*super().patterns(cuts, factors), np.full((len(self.basis), 1), 0.2)]


@dataclass(frozen=True)
class _Best:
    log_likelihood: float
    converged: bool


def _best(layout: ProbitSpace) -> _Best:
    found = maximum_likelihood(layout, _FEWEST_DRAWS)
    return _Best(found.details["log_likelihood"], found.verdict.converged)


def _test(free: _Best, held: _Best, on_boundary: bool) -> dict[str, Any]:
    """On the boundary, the statistic is zero half of the time and otherwise χ²(1)."""
    statistic = 2 * (free.log_likelihood - held.log_likelihood)
    converged = free.converged and held.converged and statistic > -_ROUNDING
    p_value = special.chdtrc(1, statistic) / (1 + on_boundary) if statistic > _ROUNDING else 1.0
    flags = ["not converged"] * (not converged) + [ONLY_LOADING] * on_boundary
    return {"statistic": max(statistic, 0), "df": 1, "p_value": p_value, "flag": "; ".join(flags)}


def loading_tests(model: Probit, counts: Counts) -> Iterator[dict[str, Any]]:
    """Each rating's loading against zero, with the other ratings' left free.

    That is a regular test only if the others show the factor. Otherwise the null hypothesis is a
    variance of zero, under which the persistence means nothing; so the loading is then tested as
    the only one, of a factor that is independent over time.
    """
    if model.factors > 1 or model.lags:
        raise InputError("the loadings can be tested only with one factor and no lags")
    if reason := no_maximum(model, counts):
        raise InputError(f"{counts.source}: the loadings cannot be tested, as {reason}")
    obligors, ratings = counts.cohorts.sum(axis=(0, 1)), len(counts.ratings)
    none = _best(ProbitSpace(model.with_options(factors=0), counts))
    fleeting = model.with_options(dynamics="independent")
    if model.sensitivities == "common" or ratings == 1:
        label = counts.ratings[0] if ratings == 1 else "all"
        test = _test(_best(ProbitSpace(fleeting, counts)), none, True)
        yield {"rating": label, "series": "factor", "obligors": int(obligors.sum()), **test}
        return

    full = _best(ProbitSpace(model, counts))
    for label, size, own in zip(counts.ratings, obligors, np.eye(ratings, dtype=bool), strict=True):
        others = _best(_SomeLoadings(model, counts, ~own))
        shown = 2 * (others.log_likelihood - none.log_likelihood)
        if shown > special.chdtri(ratings - 1 + model.persists, _LEVEL):
            test = _test(full, others, False)
        else:
            test = _test(_best(_SomeLoadings(fleeting, counts, own)), none, True)
        yield {"rating": label, "series": "factor", "obligors": int(size), **test}
