"""Positive variables whose usual size depends on other variables."""

from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Tensor
from migrato.models.graph.latent import Latent
from migrato.models.priors import FAMILIES


@dataclass(frozen=True)
class Tilted(Latent):
    """A prior of any positive `family`, sampled as the values' logs less `tilt`."""

    family: str
    parameters: Tensor
    tilt: Tensor

    def _law(self) -> Tensor:
        given = {name: self.parameters[i] for i, name in enumerate(FAMILIES[self.family])}
        return getattr(pm, self.family).dist(**given, shape=tuple(self.tilt.shape))

    def draw(self) -> Tensor:
        return self._law()

    def log_density(self, value: Tensor) -> Tensor:
        return pm.logp(self._law(), value).sum()

    def origin(self) -> Tensor:
        return pt.zeros_like(self.tilt)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        return pt.exp(coordinates + self.tilt), (coordinates + self.tilt).sum()

    def unconstrain(self, value: Tensor) -> Tensor:
        return pt.log(value) - self.tilt
