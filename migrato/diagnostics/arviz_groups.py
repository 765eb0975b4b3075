"""A fit with all the groups that ArviZ's functions look for."""

import warnings

import numpy as np
import xarray as xr

from migrato.arguments import check_count
from migrato.arrays import Floats
from migrato.diagnostics.leave_one_out import comparable_sample, integrated_terms, why_no_loo
from migrato.diagnostics.priors import log_prior, prior
from migrato.diagnostics.replication import rated_rows
from migrato.errors import InputError, MigratoWarning
from migrato.inference.derived import USUAL_DRAWS, Sample, if_given, structure
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.verdict import reported
from migrato.models.process import Process, covariate_values

_MOST_COUNTS, _FEWEST_DRAWS = 2**26, 400


def _replicates(sample: Sample, like: xr.DataArray) -> xr.Dataset:
    """The data's cohorts, moved under each draw's own path, or a new one where it holds none."""
    counts = sample.fit.data

    def draw(process: Process, rng: np.random.Generator) -> Floats:
        path = process.path
        path = process.draw_path(rng, counts) if path is None else path
        rows = rated_rows(process, counts, path, covariate_values(counts))
        return rng.multinomial(counts.cohorts, rows).astype(np.int32)

    values = sample.map(draw, len(counts.periods) * max(len(counts.sectors), 1))
    shape = (*map(len, sample.coords.values()), *like.shape)
    dims = (*sample.coords, *like.dims)
    return xr.Dataset({"counts": (dims, values.reshape(shape))}, {**sample.coords, **like.coords})


def _log_likelihood(sample: Sample) -> xr.Dataset:
    counts = sample.fit.data
    periods = np.flatnonzero(counts.cohorts.any(axis=(1, 2)))
    fitted, scored, _ = integrated_terms(sample, periods)
    if np.ptp(fitted - scored, axis=-1).max() > 1e-6:
        warnings.warn(
            f"{sample.fit.name} is fitted to more than the cohort counts, and arviz.loo leaves out "
            "only those, which flatters it. migrato.compare leaves out the whole period.",
            MigratoWarning,
            stacklevel=3,
        )
    coords = {**sample.coords, "period": [counts.periods[at] for at in periods]}
    values = scored.T.reshape(*map(len, sample.coords.values()), -1)
    return xr.Dataset({"counts": (list(coords), values)}, coords)


def to_arviz(fit: Fit, *, draws: int | None = None) -> xr.DataTree:
    """For `arviz.summary`, `loo`, `compare`, `psense`, `plot_ppc_dist` and their like.

    All groups hold the same `draws` of the `fit` at most, evenly spaced: 1,000 unless told, and
    fewer for a very large table. Variables that end in `_raw` are left out.

    `log_likelihood` has a term for each period with counts: their probability given the parameters
    and the neighbouring periods' states, with the period's own state integrated out. So `arviz.loo`
    gives the quick estimate of `migrato.compare`, which no refit has repaired. `log_prior` holds
    the priors that `prior_sensitivity` scales. A method that uses no prior gets no prior groups,
    and one that has no full likelihood no `log_likelihood`.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"to_arviz needs a fit, and not a {type(fit).__name__}")
    fit.require(Need.DATA)
    if fit.is_prior:
        raise InputError(f"these are prior draws of {fit.name}; a fit's groups hold its prior too")
    if draws is None:
        draws = int(np.clip(_MOST_COUNTS // fit.data.moves.size, _FEWEST_DRAWS, USUAL_DRAWS))
    check_count("draws", draws, 1)
    if not fit.verdict.converged:
        warnings.warn(fit.cautions[0], MigratoWarning, stacklevel=2)
    has_likelihood = why_no_loo(fit) is None
    sample = Sample(fit, draws, needs=if_given(fit, Need.CYCLE) + if_given(fit, Need.DATA))
    observed, posterior = (
        fit.idata.children["observed_data"].to_dataset(),
        fit.posterior.sel(draw=sample.coords["draw"]),
    )
    groups = {"posterior": reported(posterior), "observed_data": observed}
    if "sample_stats" in fit.idata and "draw" in (statistics := fit.idata["sample_stats"]).dims:
        groups["sample_stats"] = statistics.to_dataset().sel(draw=sample.coords["draw"])
    if has_likelihood:
        groups["log_likelihood"] = _log_likelihood(comparable_sample(fit, draws))
    if structure(fit).has_path or (fit.gives(Need.DYNAMICS) and fit.gives(Need.CORRELATIONS)):
        groups["posterior_predictive"] = _replicates(sample, observed["counts"])
    if has_likelihood and fit.method in ("nuts", "smc"):
        unfitted = prior(fit.model, fit.data, draws=sample.size, seed=fit.settings.get("seed", 0))
        groups["log_prior"] = log_prior(fit, posterior)
        groups["prior"] = reported(unfitted.posterior)
        from_prior = Sample(unfitted, sample.size, needs=[Need.CYCLE])
        groups["prior_predictive"] = _replicates(from_prior, observed["counts"])
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "model": fit.name,
        "verdict": str(fit.verdict),
        "cautions": " ".join(fit.cautions),
    }
    return tree
