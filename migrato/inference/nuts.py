"""The posterior, by the No-U-Turn sampler."""

import logging
import time
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.inference import backends
from migrato.inference.method import Method
from migrato.inference.settings import Estimate, Settings
from migrato.inference.verdict import Verdict, judge_chains
from migrato.models.contract import Model
from migrato.threads import single_threaded_blas

if TYPE_CHECKING:
    import pymc as pm

    from migrato.inference.density import Density

_DEFAULTS = {"chains": 4, "draws": 1000, "tune": 400, "target_accept": 0.85}
_MOST_RUNS = 3
_SEARCHES = 4
_NEGLIGIBLE = 25.0
"""A mode this far below the highest, in log density, holds no mass worth a chain."""
_LOG = logging.getLogger("migrato")


def sample(density: "Density", settings: Settings) -> tuple[Floats, xr.Dataset]:
    """Unconstrained draws [chain, draw, size], and the sampler's statistics.

    Chains start around the ends of a few short searches, but for those that got stuck far down.
    """
    rng = np.random.default_rng(settings.seed)
    # The chains already fill the cores.
    with single_threaded_blas():
        ends, values = density.optimise(density.scattered(rng, _SEARCHES), 150)
        modes = ends[values > values.max() - _NEGLIGIBLE]

        def scatter(seed: Any) -> Floats:
            own = np.random.default_rng(seed)
            return density.scattered(own, 1, around=modes[own.choice(len(modes))])[0]

        seeded = replace(settings, seed=int(rng.integers(2**32)))
        positions, columns = backends.sample(density.program, scatter, seeded)
    found = xr.Dataset({name: (("chain", "draw"), column) for name, column in columns.items()})
    return positions, found.assign_coords({dim: np.arange(n) for dim, n in found.sizes.items()})


def posterior_of(graph: "pm.Model", settings: Settings) -> tuple[xr.Dataset, Verdict]:
    """One run on any graph. No setting but `cores` may be left open."""
    from migrato.inference.density import Density

    def task() -> tuple[xr.Dataset, Verdict]:
        density = Density(graph)
        positions, statistics = sample(density, settings)
        posterior = density.variables(positions)
        return posterior, judge_chains(posterior, int(statistics["diverging"].sum()))

    return backends.on_any(task)


def run(model: Model, counts: Counts, settings: Settings) -> Estimate:
    """Sample. Where the caller left a setting open, follow the verdict's advice and run again."""
    from migrato.inference.density import Density

    density = Density(model.log_density(counts))
    usual = {**_DEFAULTS, **model.usual_settings}
    left_open = {name: value for name, value in usual.items() if getattr(settings, name) is None}
    used = replace(settings, **left_open)
    seconds, runs = 0.0, 0
    while True:
        started = time.perf_counter()
        positions, statistics = sample(density, used)
        seconds, runs = seconds + time.perf_counter() - started, runs + 1
        posterior = density.variables(positions)
        verdict = judge_chains(posterior, int(statistics["diverging"].sum()))

        remedy = {}
        if verdict.divergences and "target_accept" in left_open:
            remedy = {
                "target_accept": 0.95 if runs == 1 and usual["target_accept"] < 0.95 else 0.99
            }
        elif verdict.problems and "draws" in left_open and used.chains != 1:
            remedy = {"draws": 2 * posterior.sizes["draw"]}
        if not remedy or runs == _MOST_RUNS or settings.draws is not None:
            break
        _LOG.info("Not converged yet; sampling again with %s = %s.", *next(iter(remedy.items())))
        used = replace(used, **remedy)  # type: ignore[arg-type]

    details = {name: value for name, value in asdict(used).items() if name in _DEFAULTS}
    details |= {"sampling_seconds": seconds, "runs": runs}
    return Estimate({"posterior": posterior, "sample_stats": statistics}, verdict, details)


METHOD = Method("nuts", run, takes=("tune", "target_accept"))
