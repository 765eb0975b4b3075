"""The record of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from migrato.data import Counts
from migrato.errors import InputError
from migrato.files import PathLike
from migrato.inference import storage
from migrato.inference.needs import Need
from migrato.inference.verdict import Verdict
from migrato.models.contract import Model

ASSUMED, PRIOR = "assumed", "prior"
"""The methods of fits whose draws have not seen the counts."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A specification, its data and its draws. Results are functions of it."""

    model: Model
    data: Counts
    idata: xr.DataTree
    """The draws, ready for ArviZ."""
    method: str
    verdict: Verdict
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The seed, the settings as used, and `sampling_seconds`."""
    versions: Mapping[str, str] = field(default_factory=dict)
    """Of the libraries that made the draws."""
    unidentified: Mapping[str, str] = field(default_factory=dict)
    """Each `Need` that the method cannot meet, and why."""

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def is_estimated(self) -> bool:
        """False where the parameters were assumed, so that the counts are only a layout."""
        return self.method != ASSUMED

    @property
    def is_prior(self) -> bool:
        """Whether the draws come from the prior alone."""
        return self.method == PRIOR

    @property
    def posterior(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    @property
    def cautions(self) -> tuple[str, ...]:
        """What must be said wherever this fit's numbers are shown."""
        unconverged = [] if self.verdict.converged else [f"{self.name}: {self.verdict}"]
        anchored = self.settings.get("anchor", {}).get("cautions", ())
        remarks = (*unconverged, *anchored, *self.verdict.remarks)
        return (*remarks, *self.data.cautions, *self.model_cautions)

    @property
    def is_anchored(self) -> bool:
        """Whether `risk.anchor` has moved its PDs."""
        return "anchor" in self.settings

    @property
    def model_cautions(self) -> list[str]:
        """Those of `cautions` that are about how the model, and any priors, suit the data."""
        has_priors = self.is_estimated and "point_estimate" not in self.idata
        return self.model.cautions(self.data) + self.model.prior_cautions(self.data) * has_priors

    def why_not(self, quantity: Need) -> str | None:
        """The reason why this fit cannot give `quantity`, if there is one."""
        if quantity == Need.DATA and not self.is_estimated:
            return "assumed parameters have no data to be checked against"
        return self.unidentified.get(quantity)

    def gives(self, quantity: Need) -> bool:
        return self.why_not(quantity) is None

    def require(self, quantity: Need) -> None:
        """Refuse to go on if this fit cannot give `quantity`."""
        if (reason := self.why_not(quantity)) is not None:
            raise InputError(reason)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file. An existing file is replaced only by a complete one."""
        storage.write(vars(self), path)

    def __repr__(self) -> str:
        periods, sizes = self.data.periods, self.posterior.sizes
        lines = [
            f"Fit of {self.name} to {self.data.source}, {periods[0]} to {periods[-1]}",
            f"{self.method}: {sizes['chain']} × {sizes['draw']:,} draws",
            str(self.verdict),
            *self.cautions[0 if self.verdict.converged else 1 :],
        ]
        return "\n  ".join(lines)


def load(path: PathLike) -> Fit:
    """Read a saved fit. Nothing is compiled, and PyMC is not imported."""
    return Fit(**storage.read(path))
