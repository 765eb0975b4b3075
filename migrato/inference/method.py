"""What a way of fitting declares about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from migrato.data import Counts
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model


@dataclass(frozen=True)
class Method:
    """Several may share a name. A model gets the one that serves its nearest class."""

    name: str
    run: Callable[[Any, Counts, Settings], Estimate]
    """Every fit imports every method, so heavy imports belong inside this."""
    serves: type = Model
    refusal: Callable[[Any, Counts], str | None] = lambda model, counts: None
    """Why it cannot fit a model that it serves to these counts, if it cannot."""
    presets: tuple[str, ...] = ()
    """Those to name to someone whose model it does not serve."""
    takes: tuple[str, ...] = ()
    """Which of the settings `tune` and `target_accept` it uses."""
