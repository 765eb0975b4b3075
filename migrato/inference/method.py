"""What a way of fitting declares about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from migrato.data import Counts
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model

ENOUGH_COVERAGE = 0.85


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
    coverage: float | None = None
    """The share of true values that its 90% intervals held, where `benchmarks.coverage` finds it
    below `ENOUGH_COVERAGE`."""

    @property
    def shortfall(self) -> tuple[str, ...]:
        """What every fit by it must say of that."""
        if self.coverage is None:
            return ()
        return (
            f"Intervals by {self.name} run narrow: in 100 simulated samples of the paper's size, "
            f"its 90% intervals held only {self.coverage:.0%} of the true values.",
        )
