"""A period's log predictive density under a posterior that has not seen it."""

import hashlib
import threading
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.diagnostics import predictive_density as density
from migrato.files import PathLike
from migrato.inference import backends
from migrato.inference.derived import Sample, if_given
from migrato.inference.fitting import Recipe, warm_start_of
from migrato.inference.many import Arrays, run_resumable
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.verdict import reported
from migrato.inference.warm_start import WarmStart
from migrato.models.covariates import Scaling
from migrato.threads import single_threaded_blas

if TYPE_CHECKING:
    from migrato.inference.left_out import Posterior

LARGEST_ERROR = 0.5
"""A period's Monte Carlo error, in log density, above which its estimate is not trusted."""

_OF_THE_GRAPH = ("nuts", "smc")
"""The methods whose draws are the posterior of the model's graph."""
_SAME_SCALE = 0.1
_TURN = threading.Lock()


class Term(NamedTuple):
    elpd: float
    mcse: float
    converged: bool


@dataclass(frozen=True)
class _Source:
    """What a job needs of a fit, which is far less than its draws."""

    identity: str
    recipe: Recipe = field(compare=False)
    counts: Counts = field(compare=False)
    start: WarmStart | None = field(compare=False)


class _Shared:
    """What the jobs of one fit have in common. The first to ask in each process works it out."""

    def __init__(self, source: _Source) -> None:
        self._source, self._turn = source, threading.Lock()
        self._found: tuple[Posterior, Floats | None] | None = None

    def get(self) -> tuple["Posterior", Floats | None]:
        from migrato.inference.left_out import Posterior

        def work() -> tuple[Posterior, Floats | None]:
            posterior = Posterior(recipe.model, counts, self._source.start, settings)
            return posterior, _constants(posterior, recipe, counts)

        recipe, counts = self._source.recipe, self._source.counts
        settings = {**recipe.settings, "cores": 1}
        if recipe.method != "nuts":
            settings = {"seed": settings["seed"], "cores": 1}
        with self._turn, single_threaded_blas():
            self._found = self._found or backends.run(work, recipe.settings.get("backend")).result
            return self._found


_shared = lru_cache(8)(_Shared)


def _constants(posterior: "Posterior", recipe: Recipe, counts: Counts) -> Floats | None:
    """[period]: what the cohort counts' log-likelihood adds to the graph's own.

    None where that depends on the parameters, as for a model of events and time at risk.
    """
    if not posterior.has_terms:
        return None
    draws, by_graph = posterior.some_draws()
    try:
        given = {str(name): values.to_numpy()[0] for name, values in reported(draws).items()}
        process = recipe.model.process(given, counts)
    except KeyError:  # Some variables are fitted in a stage of their own.
        return None
    gaps = density.of_own_draws(process, counts) - by_graph
    return gaps.mean(axis=0) if np.ptp(gaps, axis=0).max() < 1e-3 else None


def _term(source: _Source, period: int) -> Arrays:
    recipe, counts, start = source.recipe, source.counts, None
    if recipe.method in _OF_THE_GRAPH:
        with _TURN:
            shared = _shared(source)
        posterior, constants = shared.get()
        if constants is not None:
            value, mcse, converged = posterior.log_predictive(period)
            if converged:
                return Term(value + constants[period], mcse, converged)._asdict()
        start = posterior.start
    refit = recipe.fit(counts.without(counts.periods[period]), start)
    sample = Sample(refit, needs=[Need.COMPARISON, *if_given(refit, Need.CYCLE)])
    values = sample.map(
        lambda process, rng: density.given_other_periods(process, counts, period, rng),
        2 * density.importance_points(sample.first),
    )
    mean, error = density.log_mean(values)
    return Term(float(mean), float(error), refit.verdict.converged)._asdict()


def of_last_period(fit: Fit, counts: Counts) -> Term | None:
    """The forecast density of the last period of `counts`, whose first periods the fit has seen.

    The bridge runs from the posterior that has seen that period too. None where there is none, or
    where seeing the period would change the model.
    """
    if (start := warm_start_of(fit)) is None:
        return None
    recipe = Recipe.of(fit)
    # The priors of their effects are for each sd of the covariates.
    now, before = (Scaling.of(own).sd for own in (counts, fit.data))
    if recipe.model.uses_covariates and not np.allclose(now, before, rtol=_SAME_SCALE, atol=0):
        return None
    for period in counts.periods[len(fit.data.periods) : -1]:
        counts = counts.without(period)
    posterior, constants = _Shared(_Source("", recipe, counts, start)).get()
    if constants is None or not posterior.is_like_start:
        return None
    value, mcse, converged = posterior.log_predictive(len(counts.periods) - 1)
    return Term(value + constants[-1], mcse, converged) if converged else None


def without_periods(
    fits: Mapping[str, Fit],
    periods: Mapping[str, Iterable[int]],
    executor: Executor | None,
    checkpoints: PathLike | None,
    progress: bool,
) -> dict[tuple[str, int], Term]:
    """By a fit's name and a period's place.

    Where the fit is a posterior of the cohort counts, this is the ratio of the normalising
    constants with the period and without it. Otherwise it is a mean over a new fit's draws.
    """
    jobs, identities, keys = {}, {}, {}
    places = [(rank, name, at) for name in fits for rank, at in enumerate(periods[name])]
    sources = {name: _source(fits[name]) for name in {name for _, name, _ in places}}
    # Fit by fit in turn, so that threads prepare different ones.
    for _, name, at in sorted(places, key=lambda place: place[0]):
        label = f"{name} without {fits[name].data.periods[at]}"
        jobs[label], keys[label] = partial(_term, sources[name], at), (name, at)
        identities[label] = f"{sources[name].identity} without {at}"
    cores = min((source.recipe.threads for source in sources.values()), default=1)
    try:
        found = run_resumable(
            jobs, identities, checkpoints, executor, cores, "Refitting", progress=progress
        )
    finally:
        _shared.cache_clear()
    return {
        keys[label]: Term(float(term["elpd"]), float(term["mcse"]), bool(term["converged"]))
        for label, term in found.items()
    }


def _source(fit: Fit) -> _Source:
    recipe, start = Recipe.of(fit), warm_start_of(fit)
    digest = start and hashlib.sha256(start.positions.tobytes()).hexdigest()
    return _Source(recipe.identity(fit.data, digest), recipe, fit.data, start)
