"""A fit file holds no code. So that a user's model cannot change under its saved draws, the file
holds a few numbers that the first draw led to."""

import hashlib
import inspect
import secrets
from pathlib import Path

import numpy as np
import xarray as xr

from migrato.data import Counts
from migrato.errors import InputError
from migrato.inference.verdict import reported
from migrato.models.contract import Model, is_shipped
from migrato.models.process import covariate_values


def signature(model: Model, counts: Counts, draws: xr.DataTree) -> list[float] | None:
    """None for migrato's own models, and for a process that cannot run."""
    if is_shipped(type(model)):
        return None
    posterior = reported(draws["posterior"].to_dataset())
    first = {str(name): values.to_numpy()[0, :1] for name, values in posterior.items()}
    try:
        with np.errstate(all="ignore"):
            process = model.process(first, counts)
            dynamics, state = process.dynamics, np.cos(np.arange(process.dynamics.size))
            drivers = process.drivers(np.outer([-1, 0, 1], state)[None])
            rows = process.probabilities(drivers, covariate_values(counts)[-1])[0]
    except Exception:  # The user's code must not keep its draws from being saved.
        return None
    rows = np.broadcast_to(np.sqrt(np.abs(rows)), (3, *rows.shape[1:]))
    parts = (*rows, dynamics.transition, dynamics.innovation)
    return [float(np.sin(1 + np.arange(part.size)) @ part.ravel()) for part in parts]


def check_signature(
    saved: list[float] | None, model: Model, counts: Counts, draws: xr.DataTree
) -> None:
    if saved is None or is_shipped(type(model)):
        return
    found = signature(model, counts, draws)
    if found is None or not np.allclose(found, saved, rtol=1e-6, atol=1e-8, equal_nan=True):
        raise InputError(
            f"the code of {model.name} has changed since this fit, and its draws would now give "
            "other probabilities; restore the code, or fit again"
        )


def code_digest(model: Model) -> str:
    """Of the files that define a user's model. With no file, it is never the same twice."""
    digest = hashlib.sha256()
    for kind in type(model).__mro__:
        if issubclass(kind, Model) and not is_shipped(kind):
            try:
                digest.update(Path(inspect.getfile(kind)).read_bytes())
            except (OSError, TypeError):
                return secrets.token_hex()
    return digest.hexdigest()
