"""Bayesian credit-rating migration models.

Names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from migrato import caching

if TYPE_CHECKING:
    from migrato import data, diagnostics, matrices, models, report, risk
    from migrato.data import Counts, Histories, datasets, read
    from migrato.diagnostics import backtest, compare
    from migrato.errors import InputError, MigratoWarning
    from migrato.inference.fitting import fit
    from migrato.inference.record import Fit, load
    from migrato.inference.simulation import assume, simulate, simulate_histories
    from migrato.inference.summary import summarise
    from migrato.inference.updating import update
    from migrato.models import preset

__all__ = [
    "Counts",
    "Fit",
    "Histories",
    "InputError",
    "MigratoWarning",
    "assume",
    "backtest",
    "compare",
    "data",
    "datasets",
    "diagnostics",
    "fit",
    "load",
    "matrices",
    "models",
    "preset",
    "read",
    "report",
    "risk",
    "simulate",
    "simulate_histories",
    "summarise",
    "update",
]

_HOMES = {
    "Counts": "data",
    "Fit": "inference.record",
    "Histories": "data",
    "InputError": "errors",
    "MigratoWarning": "errors",
    "assume": "inference.simulation",
    "backtest": "diagnostics",
    "compare": "diagnostics",
    "fit": "inference.fitting",
    "load": "inference.record",
    "preset": "models",
    "read": "data",
    "simulate": "inference.simulation",
    "simulate_histories": "inference.simulation",
    "summarise": "inference.summary",
    "update": "inference.updating",
}

caching.choose_folder()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"migrato.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module("migrato.data.datasets" if name == "datasets" else f"migrato.{name}")
    raise AttributeError(f"module 'migrato' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
