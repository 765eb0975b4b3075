"""nutpie's NUTS on a compiled density."""

from dataclasses import MISSING, fields
from importlib.metadata import version
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow
import xarray as xr

from migrato.arrays import Floats
from migrato.errors import InputError
from migrato.inference.backends.fast.imports import postponed
from migrato.inference.backends.fast.routines import keep_position
from migrato.inference.density import JITTER, Density
from migrato.inference.settings import Settings
from migrato.threads import single_threaded_blas

# nutpie needs ArviZ only to convert traces, and ArviZ takes longer to import than a fit to sample.
with postponed("arviz"):
    import nutpie
    from nutpie.compile_pymc import CompiledPyMCModel

_TESTED_NUTPIE = "0.16.11"
_SEARCHES = 4
_NEGLIGIBLE = 25.0
"""A mode this far below the highest, in log density, holds no mass worth a chain."""

_STATISTICS = ("diverging", "energy", "logp", "step_size", "n_steps", "depth", "mean_tree_accept")


def _modes(density: Density, rng: np.random.Generator) -> Floats:
    """Where short searches from scattered points end, without those that got stuck far down."""
    ends, values = density.optimise(density.scattered(rng, _SEARCHES), 150)
    return ends[values > values.max() - _NEGLIGIBLE]


def _filled(**known: Any) -> CompiledPyMCModel:
    """The class is not public, and changes in patch releases. A field new to us is left empty."""
    taken = [field for field in fields(CompiledPyMCModel) if field.init]
    needed = {f.name: None for f in taken if f.default is MISSING and f.default_factory is MISSING}
    return CompiledPyMCModel(**needed | {f.name: known[f.name] for f in taken if f.name in known})


def _for_nutpie(density: Density, modes: Floats) -> CompiledPyMCModel:
    size = len(density.start)

    def scatter(seed: Any) -> Floats:
        rng = np.random.default_rng(seed)
        return rng.choice(modes) + rng.uniform(-JITTER, JITTER, size)

    return _filled(
        compiled_logp_func=density.program,
        compiled_expand_func=SimpleNamespace(address=keep_position()),
        initial_point_func=scatter,
        user_data=density.program.table,
        n_expanded=size,
        shape_info=(["position"], [slice(0, size)], [(size,)]),
        dims={},
        shared_data={},
        shared_var_keys={},
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"position": (size,)},
        _coords={},
    )


def _start(density: Density, modes: Floats, settings: Settings, seed: int) -> Any:
    try:
        return nutpie.sample(
            _for_nutpie(density, modes),
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores,
            target_accept=settings.target_accept,
            seed=seed,
            progress_bar=settings.progress,
            return_raw_trace=True,
            blocking=False,
        )
    except (AttributeError, LookupError, TypeError) as error:
        raise InputError(
            f"nutpie {version('nutpie')} does not take migrato's model ({error}); "
            f"upgrade migrato, or pip install nutpie=={_TESTED_NUTPIE}"
        ) from error


def _after_tuning(draws: list[Any], statistics: list[Any]) -> tuple[Floats, xr.Dataset]:
    """From each chain's two Arrow batches."""
    tuning = int(statistics[0].column("tuning").to_numpy().sum())
    columns = {
        name: (("chain", "draw"), [chain.column(name).to_numpy()[tuning:] for chain in statistics])
        for name in _STATISTICS
    }
    found = xr.Dataset(columns)
    positions = [pyarrow.array(chain.column("position")).flatten().to_numpy() for chain in draws]
    return (
        np.reshape(positions, (len(draws), draws[0].num_rows, -1))[:, tuning:],
        found.assign_coords({dim: np.arange(size) for dim, size in found.sizes.items()}),
    )


def sample(density: Density, settings: Settings) -> tuple[Floats, xr.Dataset]:
    """Unconstrained draws [chain, draw, size], and the sampler's statistics."""
    rng = np.random.default_rng(settings.seed)
    # The chains already fill the cores.
    with single_threaded_blas():
        running = _start(density, _modes(density, rng), settings, int(rng.integers(2**32)))
        # nutpie's own wait would turn Ctrl-C into a short trace that looks whole.
        try:
            trace = running.wait()
        except BaseException:
            running.cancel()
            raise
    return _after_tuning(*trace.get_arrow_trace())
