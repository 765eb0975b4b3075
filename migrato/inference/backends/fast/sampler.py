"""nutpie's NUTS on a compiled density."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import MISSING, fields
from importlib.metadata import version
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow

from migrato.arrays import Floats
from migrato.inference.backends import CannotRunError
from migrato.inference.backends.fast.imports import postponed
from migrato.inference.backends.fast.routines import keep_position
from migrato.inference.backends.fast.tape import Calls
from migrato.inference.settings import Settings
from migrato.threads import check_stop

# nutpie needs ArviZ only to convert traces, and ArviZ takes longer to import than a fit to sample.
with postponed("arviz"):
    import nutpie
    from nutpie.compile_pymc import CompiledPyMCModel

_TESTED_NUTPIE = "0.16.11"
_STATISTICS = ("diverging", "energy", "logp", "step_size", "n_steps", "depth", "mean_tree_accept")


def _filled(**known: Any) -> CompiledPyMCModel:
    """The class is not public, and changes in patch releases. A field new to us is left empty."""
    taken = [field for field in fields(CompiledPyMCModel) if field.init]
    needed = {f.name: None for f in taken if f.default is MISSING and f.default_factory is MISSING}
    return CompiledPyMCModel(**needed | {f.name: known[f.name] for f in taken if f.name in known})


def _for_nutpie(program: Calls, scatter: Callable[[Any], Floats]) -> CompiledPyMCModel:
    size = program.inputs
    return _filled(
        compiled_logp_func=program,
        compiled_expand_func=SimpleNamespace(address=keep_position()),
        initial_point_func=scatter,
        user_data=program.table,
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


def _start(program: Calls, scatter: Callable[[Any], Floats], settings: Settings) -> Any:
    try:
        return nutpie.sample(
            _for_nutpie(program, scatter),
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores,
            target_accept=settings.target_accept,
            seed=settings.seed,
            progress_bar=settings.progress,
            return_raw_trace=True,
            blocking=False,
        )
    except (AttributeError, LookupError, TypeError) as error:
        raise CannotRunError(
            f"nutpie {version('nutpie')} does not take migrato's model: {error}; "
            f"upgrade migrato, or pip install nutpie=={_TESTED_NUTPIE}"
        ) from error


def _waited(running: Any) -> Any:
    while True:
        check_stop()
        with suppress(TimeoutError):
            return running.wait(timeout=0.5)


def sample(
    program: Calls, scatter: Callable[[Any], Floats], settings: Settings
) -> tuple[Floats, dict[str, Floats]]:
    """See `backends.sample`."""
    running = _start(program, scatter, settings)
    # nutpie's own wait would turn Ctrl-C into a short trace that looks whole.
    try:
        trace = _waited(running)
    except BaseException:
        running.cancel()
        raise
    draws, statistics = trace.get_arrow_trace()
    tuning = int(statistics[0].column("tuning").to_numpy().sum())
    positions = [pyarrow.array(chain.column("position")).flatten().to_numpy() for chain in draws]
    return np.reshape(positions, (len(draws), draws[0].num_rows, -1))[:, tuning:], {
        name: np.array([chain.column(name).to_numpy()[tuning:] for chain in statistics])
        for name in _STATISTICS
    }
