"""Leave-one-period-out cross-validation, whose terms are Wendin and McNeil's log CPOs."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.diagnostics import predictive_density as density
from migrato.diagnostics.refits import LARGEST_ERROR, Term, without_periods
from migrato.errors import InputError, listing
from migrato.files import PathLike
from migrato.inference.derived import Sample, if_given, structure
from migrato.inference.fitting import Recipe
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.threads import in_threads

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDDataLOO

type Refit = bool | str | int | Iterable[str | int]

_FEWEST_DRAWS = 100
_DRAWS_WITH_MANY_DRIVERS = 500


def why_no_loo(fit: Fit) -> str | None:
    """The reason why a fit cannot be cross-validated, if there is one."""
    if reason := fit.why_not(Need.COMPARISON):
        return reason
    shape = structure(fit)
    if shape.has_path or not shape.state_size or shape.has_marginal_likelihood:
        return None
    return fit.why_not(Need.CYCLE) or f"this fit of {fit.name} holds no latent path"


def comparable_sample(fit: Fit, draws: int | None) -> Sample:
    if reason := why_no_loo(fit):
        raise InputError(reason)
    if draws is None and structure(fit).drivers > 2:
        draws = _DRAWS_WITH_MANY_DRIVERS
    sample = Sample(fit, draws, needs=[Need.COMPARISON, *if_given(fit, Need.CYCLE)])
    if sample.size < _FEWEST_DRAWS:
        raise InputError(f"cross-validation needs {_FEWEST_DRAWS} draws, and has {sample.size}")
    return sample


def _named_periods(refit: Refit, counts: Counts) -> list[int]:
    """Where the periods lie that `refit` names: one, several, or none if it is a switch."""
    if isinstance(refit, bool):
        return []
    labels = [refit] if isinstance(refit, str) or not isinstance(refit, Iterable) else refit
    named = [counts.position(str(label)) for label in labels]
    if empty := [counts.periods[at] for at in named if not counts.cohorts[at].any()]:
        raise InputError(f"{counts.source} has no counts in {listing(empty)} to leave out")
    return named


@dataclass
class _Terms:
    """By period with counts."""

    sample: Sample
    periods: Integers
    elpd: Floats
    mcse: Floats
    pareto_k: Floats
    log_weights: Floats
    within_sample: Floats

    @property
    def good_k(self) -> float:
        return float(min(1 - 1 / np.log10(self.sample.size), 0.7))

    @property
    def unreliable(self) -> Any:
        return ~(self.pareto_k <= self.good_k) | ~(self.mcse <= LARGEST_ERROR)


def integrated_terms(sample: Sample, periods: Integers) -> Floats:
    """[3, period, draw]: see `predictive_density.left_out`."""
    counts, points = sample.fit.data, density.importance_points(sample.first)
    return sample.map(
        lambda process, rng: density.left_out(process, counts, periods, rng), points
    ).T


def _by_importance_sampling(sample: Sample, method: str) -> _Terms:
    from arviz_stats.base import array_stats

    counts = sample.fit.data
    periods = np.flatnonzero(counts.cohorts.any(axis=(1, 2)))
    if method == "harmonic" and sample.first.path is not None:
        terms = sample.map(lambda process, _: density.given_own_state(process, counts, periods)).T
    else:
        terms = integrated_terms(sample, periods)
    fitted, scored, within_sample = terms

    log_weights, shape = array_stats.psislw(fitted)
    if method == "harmonic":
        log_weights = special.log_softmax(-fitted, axis=-1)
    elpd, error = density.log_mean(scored, log_weights)
    if (elpd > 1e-6).any():
        raise InputError(
            f"{sample.fit.name} cannot be cross-validated: its state could not be integrated out, "
            "probably because the neighbouring periods fix it; see Process.left_out"
        )
    return _Terms(sample, periods, elpd, error, shape, log_weights, within_sample)


def _result(terms: _Terms, exact: Mapping[int, Term]) -> "ELPDDataLOO":
    from arviz_stats.utils import ELPDDataLOO

    sample, elpd, unreliable = terms.sample, terms.elpd, terms.unreliable
    refitted = np.isin(terms.periods, list(exact))
    for at in np.flatnonzero(refitted):
        elpd[at], terms.mcse[at], converged = exact[terms.periods[at]]
        terms.pareto_k[at] = 0
        unreliable[at] = not (converged and terms.mcse[at] <= LARGEST_ERROR)
    coords = {"period": [sample.fit.data.periods[period] for period in terms.periods]}
    marks = {"mcse": terms.mcse, "unreliable": unreliable, "refitted": refitted}
    weights = terms.log_weights.reshape(len(elpd), *map(len, sample.coords.values()))
    return ELPDDataLOO(
        elpd=float(elpd.sum()),
        se=float(np.sqrt(len(elpd) * elpd.var())),
        p=float((density.log_mean(terms.within_sample)[0] - elpd).sum()),
        n_samples=sample.size,
        n_data_points=len(elpd),
        scale="log",
        warning=bool(unreliable.any()) or not sample.fit.verdict.converged,
        good_k=terms.good_k,
        elpd_i=xr.DataArray(elpd, coords | {k: ("period", v) for k, v in marks.items()}, "period"),
        pareto_k=xr.DataArray(terms.pareto_k, coords),
        log_weights=xr.DataArray(weights, coords | sample.coords),
    )


def loo_of_each(
    fits: Mapping[str, Fit],
    method: str,
    refit: Refit,
    executor: Executor | None,
    draws: int | None,
    checkpoints: PathLike | None,
    progress: bool,
) -> dict[str, "ELPDDataLOO"]:
    """`loo` by name, with all the refits in one queue."""
    if method not in ("integrated", "harmonic"):
        raise InputError(f"the method must be integrated or harmonic, not {method}")
    if not isinstance(refit, str | int) and isinstance(refit, Iterable):
        refit = list(refit)
    samples = [comparable_sample(fit, draws) for fit in fits.values()]
    chosen = {name: _named_periods(refit, fit.data) for name, fit in fits.items()}
    threads = min(len(fits), *(Recipe.of(fit).threads for fit in fits.values()))
    found = in_threads(_by_importance_sampling, threads, samples, [method] * len(fits))
    quick = dict(zip(fits, found, strict=True))
    if refit is True:
        chosen = {name: terms.periods[terms.unreliable].tolist() for name, terms in quick.items()}
    exact = without_periods(fits, chosen, executor, checkpoints, progress)
    return {
        name: _result(terms, {at: exact[name, at] for at in chosen[name]})
        for name, terms in quick.items()
    }


def loo(
    fit: Fit,
    *,
    method: Literal["integrated", "harmonic"] = "integrated",
    refit: Refit = False,
    executor: Executor | None = None,
    draws: int | None = None,
    checkpoints: PathLike | None = None,
    progress: bool = True,
) -> "ELPDDataLOO":
    """Each period's log predictive density given all the others, in the form that ArviZ uses.

    The period's latent state is integrated against its law given its neighbours, at up to `draws`
    of the `fit`, and the weights are then Pareto-smoothed. The `method` `harmonic` is the paper's
    harmonic mean instead, which is too high for latent-factor models.

    `refit` replaces each unreliable period's estimate, or each named one's, by the value under the
    posterior without it. Those run on an `executor` if one is given, and show their `progress`.
    Finished ones are kept in the folder `checkpoints`, and not made again.

    `elpd_i` has the coordinates `mcse`, `unreliable` and `refitted`.
    """
    options = (method, refit, executor, draws, checkpoints, progress)
    return loo_of_each({fit.name: fit}, *options)[fit.name]
