"""The posterior, by the No-U-Turn sampler."""

import logging
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.inference import backends, warm_start
from migrato.inference.method import Method
from migrato.inference.settings import Estimate, Settings
from migrato.inference.verdict import DEEPEST_TREE, Verdict, judge_chains, judge_run, reported
from migrato.inference.warm_start import WarmStart
from migrato.models.contract import Model
from migrato.threads import single_threaded_blas

if TYPE_CHECKING:
    import pymc as pm

    from migrato.inference.density import Density

FIRST_CHAINS = 4

_DEFAULTS = {"chains": 4, "draws": 1000, "tune": 400, "target_accept": 0.85}
_MOST_RUNS = 3
_WARM_LENGTHS = [700, 850, 1000, 1250, 1600, 2200, 3000]
_FOR_ARVIZ = {"depth": "tree_depth", "logp": "lp", "mean_tree_accept": "acceptance_rate"}
_SEARCHES = 4
_NEGLIGIBLE = 25.0
"""A mode this far below the highest, in log density, holds no mass worth a chain."""
_LOG = logging.getLogger("migrato")


def _around(density: "Density", centre: Floats) -> float:
    """The typical log density of starting points there."""
    values = density.program.flat(density.scattered(np.random.default_rng(0), 16, centre))[:, 0]
    return float(np.median(np.nan_to_num(values, nan=-np.inf)))


def sample(density: "Density", settings: Settings) -> tuple[Floats, xr.Dataset]:
    """Unconstrained draws [chain, draw, size], and the sampler's statistics.

    Chains start around the ends of a few short searches, but for those that got stuck far down.
    Where the highest end is the neck of a funnel, they start around the model's own point.
    """
    rng = np.random.default_rng(settings.seed)
    # The chains already fill the cores.
    with single_threaded_blas():
        ends, values = density.optimise(density.scattered(rng, _SEARCHES), 150)
        modes = ends[values > values.max() - _NEGLIGIBLE]
        if _around(density, density.start) > _around(density, ends[values.argmax()]) + _NEGLIGIBLE:
            modes = density.start[None]

        def scatter(seed: Any) -> Floats:
            own = np.random.default_rng(seed)
            return density.scattered(own, 1, around=modes[own.choice(len(modes))])[0]

        seeded = replace(settings, seed=int(rng.integers(2**32)))
        positions, columns = backends.sample(density.program, scatter, seeded)
    return positions, _statistics(columns)


def _statistics(columns: Mapping[str, Floats]) -> xr.Dataset:
    """Under nutpie's names, and also under ArviZ's where those differ."""
    found = xr.Dataset({name: (("chain", "draw"), column) for name, column in columns.items()})
    found = found.assign({new: found[old] for old, new in _FOR_ARVIZ.items() if old in found})
    if "depth" in found:
        found["reached_max_treedepth"] = found["depth"] >= DEEPEST_TREE
    return found.assign_coords({dim: np.arange(n) for dim, n in found.sizes.items()})


def posterior_of(graph: "pm.Model", settings: Settings) -> tuple[xr.Dataset, Verdict]:
    """One run on any graph. No setting but `cores` may be left open."""
    from migrato.inference.density import Density

    def task() -> tuple[xr.Dataset, Verdict]:
        density = Density(graph)
        positions, statistics = sample(density, settings)
        posterior = density.variables(positions)
        return posterior, judge_run(posterior, statistics)

    return backends.on_any(task)


def _left_open(model: Model, settings: Settings) -> dict[str, Any]:
    usual = {**_DEFAULTS, **model.usual_settings}
    return {name: value for name, value in usual.items() if getattr(settings, name) is None}


def first_draws(
    model: Model, density: "Density", given: Mapping[str, Any], start: WarmStart | None = None
) -> WarmStart:
    """A run just long enough to start others from. `given` holds arguments of `fit`."""
    chosen = {name: given.get(name) for name in ("tune", "target_accept", "cores")}
    settings = Settings(
        given["seed"], FIRST_CHAINS, warm_start.POINTS // 2, **chosen, progress=False
    )
    settings, lengths = replace(settings, **_left_open(model, settings)), [warm_start.POINTS // 2]
    warm = start and next(warm_start.instalments(density, start, settings, lengths), None)
    positions, statistics = warm or sample(density, settings)
    return WarmStart.of(density, positions, float(statistics["step_size"].mean()))


class _Run(NamedTuple):
    positions: Floats
    statistics: xr.Dataset
    posterior: xr.Dataset
    verdict: Verdict


def _from_warm_start(density: "Density", settings: Settings, lengths: list[int]) -> _Run | None:
    """Lengthen the chains until they have converged, or diverge, or reach the last length."""
    parts: list[Any] = []
    found = None
    with single_threaded_blas():
        for positions, columns in warm_start.instalments(
            density, settings.start, settings, lengths
        ):
            parts.append((positions, _statistics(columns), density.variables(positions)))
            positions = np.concatenate([part[0] for part in parts], axis=1)
            statistics, posterior = (
                xr.concat([part[at] for part in parts], "draw", data_vars="all").assign_coords(
                    draw=np.arange(positions.shape[1])
                )
                for at in (1, 2)
            )
            # The parameters are the slowest to mix, and take a tenth of the time to judge.
            parameters = posterior.drop_dims("period", errors="ignore")
            is_last = positions.shape[1] == lengths[-1] or statistics["diverging"].any()
            if is_last or not reported(parameters) or judge_chains(parameters).converged:
                found = _Run(positions, statistics, posterior, judge_run(posterior, statistics))
                if is_last or found.verdict.converged:
                    break
    return found


def _cautious(used: Settings) -> float:
    """The target acceptance after divergences."""
    return 0.95 if (used.target_accept or 0) < 0.95 else 0.99


def _estimate(density: "Density", found: _Run, used: Settings, **details: Any) -> Estimate:
    start = WarmStart.of(density, found.positions, float(found.statistics["step_size"].mean()))
    groups = {"posterior": found.posterior, "sample_stats": found.statistics}
    used = replace(used, draws=found.positions.shape[1])
    details = {name: getattr(used, name) for name in _DEFAULTS} | details
    return Estimate(groups | {warm_start.GROUP: start.to_dataset()}, found.verdict, details)


def run(model: Model, counts: Counts, settings: Settings) -> Estimate:
    """Sample. Where the caller left a setting open, follow the verdict's advice and run again.

    From a warm start the sampler is plain Hamiltonian Monte Carlo. If that does not converge, NUTS
    starts afresh.
    """
    from migrato.inference.density import Density

    density, left_open = Density(model.log_density(counts)), _left_open(model, settings)
    used, started = replace(settings, **left_open), time.perf_counter()
    is_final = settings.draws is not None or used.chains == 1
    if settings.start is not None:
        lengths = [used.draws or 0] if is_final else _WARM_LENGTHS
        warm, runs = used, 1
        found = _from_warm_start(density, warm, lengths)
        if found and found.verdict.divergences and "target_accept" in left_open and not is_final:
            warm, runs = replace(used, target_accept=_cautious(used)), 2
            found = _from_warm_start(density, warm, lengths)
        if found and (found.verdict.converged or is_final):
            seconds = time.perf_counter() - started
            return _estimate(
                density, found, warm, sampling_seconds=seconds, runs=runs, warm_start=True
            )
        _LOG.info("The warm start did not converge; sampling afresh.")

    seconds, runs = time.perf_counter() - started, 0
    while True:
        started = time.perf_counter()
        positions, statistics = sample(density, used)
        seconds, runs = seconds + time.perf_counter() - started, runs + 1
        posterior = density.variables(positions)
        verdict = judge_run(posterior, statistics)

        remedy = {}
        if verdict.divergences and "target_accept" in left_open:
            remedy = {"target_accept": _cautious(used)}
        elif verdict.problems and "draws" in left_open and used.chains != 1:
            remedy = {"draws": 2 * posterior.sizes["draw"]}
        if not remedy or runs == _MOST_RUNS or settings.draws is not None:
            break
        _LOG.info("Not converged yet; sampling again with %s = %s.", *next(iter(remedy.items())))
        used = replace(used, **remedy)  # type: ignore[arg-type]

    found = _Run(positions, statistics, posterior, verdict)
    return _estimate(density, found, used, sampling_seconds=seconds, runs=runs)


METHOD = Method("nuts", run, takes=("tune", "target_accept"))
