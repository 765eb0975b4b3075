"""Normal latents, sampled as standardised errors from an approximation of their posterior.

The counts' log-likelihood of a latent value x is taken to be score × x − information × x² / 2. Both
may depend on other variables. The sampler then moves (x − its mean) / its sd under that likelihood,
which stays near a standard normal however the scales and the other latents move. The change of
variables is exact, so a poor approximation only slows sampling.
"""

from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Tensor
from migrato.models.graph.densities import log_normals
from migrato.models.graph.latent import Latent


@dataclass(frozen=True)
class _Normals(Latent):
    mean: Tensor
    sd: Tensor
    information: Tensor
    score: Tensor

    def draw(self) -> Tensor:
        return pm.Normal.dist(self.mean, self.sd, shape=self.score.shape)

    def log_density(self, value: Tensor) -> Tensor:
        return log_normals(value, self.mean, self.sd)

    def origin(self) -> Tensor:
        return pt.zeros_like(self.score)

    def _parts(self) -> tuple[Tensor, Tensor]:
        precision = self.sd**-2 + self.information
        return (self.score + self.mean / self.sd**2) / precision, precision**-0.5

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        centre, scale = self._parts()
        return centre + scale * coordinates, pt.log(scale).sum()

    def unconstrain(self, value: Tensor) -> Tensor:
        centre, scale = self._parts()
        return (value - centre) / scale


def guided_normals(
    name: str, mean: Tensor, sd: Tensor, information: Tensor, score: Tensor, dims: tuple[str, ...]
) -> Tensor:
    """Independent N(mean, sd²) values. `information` and `score` have their full shape."""
    return _Normals(mean, sd, information, score).register(name, dims)
