"""Named specifications, and the parameter values that go with them in simulations."""

import importlib
import pkgutil
from collections.abc import Mapping
from functools import cache
from typing import Any

from migrato.errors import InputError, listing
from migrato.models import families
from migrato.models.contract import REGISTERED, Model
from migrato.models.truths import Preset, Truth

_DISPLAY_ORDER = "static p1 p2 p3 k1 k2 k3 s1 s2 s3".split()  # noqa: SIM905


@cache
def presets() -> dict[str, Preset]:
    """Every preset by name. Each module of `families` lists its own in `PRESETS`."""
    found: list[Preset] = []
    for module in pkgutil.iter_modules(families.__path__):
        found += importlib.import_module(f"{families.__name__}.{module.name}").PRESETS
    found.sort(key=lambda entry: [*_DISPLAY_ORDER, entry.model.name].index(entry.model.name))
    return {entry.model.name: entry for entry in found}


def _look_up(name: str) -> Preset:
    if name.lower() not in presets():
        raise InputError(f"there is no model {name}; choose from {listing(presets(), 99)}")
    return presets()[name.lower()]


def preset(model: str | Model, **options: Any) -> Model:
    """A preset by name, with any options changed: `preset("k2", link="probit")`."""
    found = _look_up(model).model if isinstance(model, str) else model
    return found.with_options(**options) if options else found


def truth(name: str) -> Truth:
    """A preset's ready-made parameters: its paper's estimates, where the paper has usable ones."""
    entry = _look_up(name)
    return entry.truth(entry.model)


def model_from_dict(plain: Mapping[str, Any]) -> Model:
    """The inverse of `Model.to_dict`."""
    presets()
    options = {name: _tuples(value) for name, value in plain.items()}
    family = options.pop("family")
    if family not in REGISTERED:
        raise InputError(
            f"the model family {family} is unknown; if it is your own, define its class first"
        )
    return REGISTERED[family](**{**REGISTERED[family].former_options, **options})


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
