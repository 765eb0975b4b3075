"""Independent populations of particles, and what their agreement says."""

import logging
import time
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr
from scipy import special

from migrato.arrays import Floats
from migrato.inference.density import Density
from migrato.inference.settings import Estimate, Settings
from migrato.inference.smc.bridges import FromMode
from migrato.inference.smc.kernel import Hamiltonian
from migrato.inference.smc.population import Stages
from migrato.inference.verdict import Verdict, judge_particles
from migrato.models.coordinates.log_density import LogDensity
from migrato.threads import side_by_side

MOST_SPREAD = 0.5
"""The largest sd between chains' log marginal likelihoods at which their mean is given."""

_MOST_STAGES = 200
_STUCK = 0.9
_LOG = logging.getLogger("migrato")


def temper(graph: pm.Model | LogDensity, settings: Settings, constant: float = 0.0) -> Estimate:
    """The posterior and marginal likelihood of any model with continuous parameters.

    Each chain is a population of `settings.draws` particles, which starts around a mode that
    it has found for itself. `constant` is added to the log-likelihood.

    `details` holds `log_marginal_likelihood` and its `log_marginal_likelihood_se`, both None unless
    the run has converged. `sample_stats` holds each chain's own value, and statistics by (chain,
    stage) that are NaN after a chain's last stage.
    """
    chains, particles = settings.chains or 4, settings.draws or 1000
    target_accept = settings.target_accept or 0.75
    density = Density(graph)

    started = time.perf_counter()
    with side_by_side(settings.cores) as pool, np.errstate(all="ignore"):
        kernels = [
            Hamiltonian(FromMode(density, rng), particles, target_accept, rng)
            for rng in np.random.default_rng(settings.seed).spawn(chains)
        ]
        stages: list[Stages] = []
        for found in pool.map(lambda kernel: kernel.temper(_MOST_STAGES), kernels):
            stages.append(found)
            if settings.progress:
                _LOG.info("Chain %d of %d took %d stages.", len(stages), chains, len(found))
    seconds = time.perf_counter() - started

    posterior = density.variables(np.array([kernel.tempered_posterior for kernel in kernels]))
    evidence = constant + np.array([kernel.log_marginal_likelihood for kernel in kernels])
    statistics = _statistics(stages, evidence)
    verdict = _judge(posterior, statistics)
    value, error = _pooled(evidence) if verdict.converged else (None, None)
    details = {
        "chains": chains,
        "draws": particles,
        "target_accept": target_accept,
        "stages": statistics.sizes["stage"],
        "sampling_seconds": seconds,
        "log_marginal_likelihood": value,
        "log_marginal_likelihood_se": error,
    }
    return Estimate({"posterior": posterior, "sample_stats": statistics}, verdict, details)


def _statistics(stages: list[Stages], evidence: Floats) -> xr.Dataset:
    longest = max(map(len, stages))
    padded = {
        name: (
            ("chain", "stage"),
            [[s[name] for s in chain] + [np.nan] * (longest - len(chain)) for chain in stages],
        )
        for name in stages[0][0]
    }
    coords = {"chain": np.arange(len(stages)), "stage": np.arange(1, longest + 1)}
    return xr.Dataset({"log_marginal_likelihood": ("chain", evidence), **padded}, coords)


def _pooled(evidence: Floats) -> tuple[float, float]:
    """A chain estimates the likelihood itself without bias, so the mean is taken before the log."""
    value = special.logsumexp(evidence) - np.log(len(evidence))
    return float(value), float(evidence.std(ddof=1) / np.sqrt(len(evidence)))


def _judge(posterior: xr.Dataset, statistics: xr.Dataset) -> Verdict:
    verdict = judge_particles(posterior)
    problems = list(verdict.problems)
    evidence = statistics["log_marginal_likelihood"].to_numpy()
    if (statistics["beta"].max("stage") < 1).any():
        problems.append(
            f"Tempering did not reach the posterior in {_MOST_STAGES} stages: use nuts."
        )
    elif len(evidence) > 1 and not evidence.std(ddof=1) <= MOST_SPREAD:
        problems.append(
            f"The chains disagree about the log marginal likelihood ({evidence.min():.1f} to "
            f"{evidence.max():.1f}), so it is not given: raise --draws, or use nuts."
        )
    if (statistics["memory"] > _STUCK).any():
        problems.append("At some stage the particles hardly moved: raise --draws, or use nuts.")
    return replace(verdict, problems=tuple(problems))
