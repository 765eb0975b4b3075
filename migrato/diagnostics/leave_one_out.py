"""Leave-one-period-out cross-validation, whose terms are Wendin and McNeil's log CPOs."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr
from scipy import special

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.diagnostics import predictive_density as density
from migrato.errors import InputError, listing
from migrato.inference.derived import Sample, if_given, structure
from migrato.inference.fitting import Recipe
from migrato.inference.many import run_many
from migrato.inference.needs import Need
from migrato.inference.record import Fit

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDDataLOO

type Refit = bool | str | int | Iterable[str | int]

_FEWEST_DRAWS = 100
_DRAWS_WITH_MANY_DRIVERS = 500
_LARGEST_ERROR = 0.5
"""A period's Monte Carlo error, in log density, above which its estimate is not trusted."""


def why_no_loo(fit: Fit) -> str | None:
    """The reason why a fit cannot be cross-validated, if there is one."""
    if reason := fit.why_not(Need.COMPARISON):
        return reason
    shape = structure(fit)
    if shape.has_path or not shape.state_size or shape.has_marginal_likelihood:
        return None
    return fit.why_not(Need.CYCLE) or f"this fit of {fit.name} holds no latent path"


def _sample(fit: Fit, draws: int | None) -> Sample:
    if reason := why_no_loo(fit):
        raise InputError(reason)
    if draws is None and structure(fit).drivers > 2:
        draws = _DRAWS_WITH_MANY_DRIVERS
    sample = Sample(fit, draws, needs=[Need.COMPARISON, *if_given(fit, Need.CYCLE)])
    if sample.size < _FEWEST_DRAWS:
        raise InputError(f"cross-validation needs {_FEWEST_DRAWS} draws, and has {sample.size}")
    return sample


def log_mean(values: Floats, log_weights: Floats | None = None) -> tuple[Floats, Floats]:
    """The log of the weighted mean of exp(values) over the last axis, and its Monte Carlo error."""
    log_weights = (
        np.full(values.shape, -np.log(values.shape[-1])) if log_weights is None else log_weights
    )
    mean = special.logsumexp(values + log_weights, axis=-1, keepdims=True)
    shares = np.exp(values + log_weights - mean) - np.exp(log_weights)
    return mean[..., 0], np.sqrt((shares**2).sum(axis=-1))


def _refit(recipe: Recipe, counts: Counts, period: int) -> tuple[float, float, bool]:
    """The period's log density under a fit that has not seen it, its error, and convergence."""
    refit = recipe.fit(counts.without(counts.periods[period]))
    sample = _sample(refit, None)
    values = sample.map(
        lambda process, rng: density.given_other_periods(process, counts, period, rng),
        2 * density.importance_points(sample.first),
    )
    mean, error = log_mean(values)
    return float(mean), float(error), refit.verdict.converged


def _named_periods(refit: Refit, counts: Counts) -> list[int]:
    """Where the periods lie that `refit` names: one, several, or none if it is a switch."""
    if isinstance(refit, bool):
        return []
    labels = [refit] if isinstance(refit, str) or not isinstance(refit, Iterable) else refit
    named = [counts.position(str(label)) for label in labels]
    if empty := [counts.periods[at] for at in named if not counts.cohorts[at].any()]:
        raise InputError(f"{counts.source} has no counts in {listing(empty)} to leave out")
    return named


def loo(
    fit: Fit,
    *,
    method: Literal["integrated", "harmonic"] = "integrated",
    refit: Refit = False,
    executor: Executor | None = None,
    draws: int | None = None,
) -> "ELPDDataLOO":
    """Each period's log predictive density given all the others, in the form that ArviZ uses.

    The period's latent state is integrated against its law given its neighbours, and the weights
    are then Pareto-smoothed. `harmonic` is the paper's harmonic mean instead, which is too high for
    latent-factor models. `refit` fits again without each unreliable period, or each named one.

    `elpd_i` has the coordinates `mcse`, `unreliable` and `refitted`.
    """
    from arviz_stats.base import array_stats
    from arviz_stats.utils import ELPDDataLOO

    if method not in ("integrated", "harmonic"):
        raise InputError(f"the method must be integrated or harmonic, not {method}")
    counts, sample = fit.data, _sample(fit, draws)
    named = _named_periods(refit, counts)
    periods = np.flatnonzero(counts.cohorts.any(axis=(1, 2)))
    if method == "harmonic" and sample.first.path is not None:
        terms = sample.map(lambda process, _: density.given_own_state(process, counts, periods))
    else:
        points = density.importance_points(sample.first)
        terms = sample.map(
            lambda process, rng: density.left_out(process, counts, periods, rng), points
        )
    fitted, scored, within_sample = terms.T

    log_weights, shape = array_stats.psislw(fitted)
    if method == "harmonic":
        log_weights = special.log_softmax(-fitted, axis=-1)
    elpd, error = log_mean(scored, log_weights)
    if (elpd > 1e-6).any():
        raise InputError(
            f"{fit.name} cannot be cross-validated: its state could not be integrated out, "
            "probably because the neighbouring periods fix it; see Process.left_out"
        )
    good_k = min(1 - 1 / np.log10(sample.size), 0.7)
    unreliable = ~(shape <= good_k) | ~(error <= _LARGEST_ERROR)

    refitted = unreliable.copy() if refit is True else np.isin(periods, named)
    jobs = {
        f"{fit.name} without {counts.periods[period]}": partial(
            _refit, Recipe.of(fit), counts, period
        )
        for period in periods[refitted]
    }
    for at, exact in zip(np.flatnonzero(refitted), run_many(jobs, executor).values(), strict=True):
        elpd[at], error[at], converged = exact
        shape[at], unreliable[at] = 0, not (converged and error[at] <= _LARGEST_ERROR)

    coords = {"period": [counts.periods[period] for period in periods]}
    marks = {"mcse": error, "unreliable": unreliable, "refitted": refitted}
    weights = log_weights.reshape(len(periods), *map(len, sample.coords.values()))
    return ELPDDataLOO(
        elpd=float(elpd.sum()),
        se=float(np.sqrt(len(elpd) * elpd.var())),
        p=float((log_mean(within_sample)[0] - elpd).sum()),
        n_samples=sample.size,
        n_data_points=len(periods),
        scale="log",
        warning=bool(unreliable.any()) or not fit.verdict.converged,
        good_k=float(good_k),
        elpd_i=xr.DataArray(elpd, coords | {k: ("period", v) for k, v in marks.items()}, "period"),
        pareto_k=xr.DataArray(shape, coords),
        log_weights=xr.DataArray(weights, coords | sample.coords),
    )
