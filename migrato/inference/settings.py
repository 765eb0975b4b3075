"""What a caller can choose about a fit, and what a method hands back."""

from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from migrato.arguments import check_count
from migrato.errors import InputError
from migrato.inference.verdict import Verdict

ON_A_WORKER = ContextVar("on_a_worker", default=False)
"""Set while an executor runs a job. A fit then takes one core and shows no progress bar."""


@dataclass(frozen=True)
class Settings:
    """None leaves the choice to the method."""

    seed: int
    chains: int | None = None
    draws: int | None = None
    tune: int | None = None
    target_accept: float | None = None
    cores: int | None = None
    progress: bool = True
    start: Any = None
    """A `WarmStart` from a neighbouring posterior, for the methods that can use one."""

    def __post_init__(self) -> None:
        for name, least in {"seed": 0, "chains": 1, "draws": 4, "tune": 20, "cores": 1}.items():
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least)
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept}")


@dataclass(frozen=True)
class Estimate:
    groups: Mapping[str, xr.Dataset]
    """`posterior`, with chain and draw dims, and any other ArviZ groups."""
    verdict: Verdict
    details: Mapping[str, Any]
    """JSON values: the settings as used, `sampling_seconds`, and anything else worth keeping."""
    unidentified: Mapping[str, str] = field(default_factory=dict)
    """See `Fit.unidentified`."""
