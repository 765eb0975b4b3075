"""A random array with coordinates of its own for the sampler."""

from abc import abstractmethod
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from migrato.arrays import Tensor


class Latent:
    """A prior on an array, with a change of variables that makes its posterior easy to sample.

    A subclass is a dataclass of tensors. PyMC rebuilds graphs, so they are handed over as the
    variable's inputs, and each method must use those fields and no other tensor.
    """

    @abstractmethod
    def draw(self) -> Tensor:
        """A draw from the prior."""

    @abstractmethod
    def log_density(self, value: Tensor) -> Tensor:
        """The prior's, summed."""

    @abstractmethod
    def origin(self) -> Tensor:
        """Zeros in the shape of the sampler's coordinates."""

    @abstractmethod
    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        """The array at these coordinates, and the log Jacobian of that map."""

    @abstractmethod
    def unconstrain(self, value: Tensor) -> Tensor:
        """The inverse of `constrain`."""

    def register(self, name: str, dims: tuple[str, ...]) -> Tensor:
        """Add the variable to the current PyMC model."""
        transform = _Coordinates(self)
        inputs = [pt.as_tensor_variable(tensor) for tensor in transform.tensors]
        cores = [",".join(f"d{i}_{axis}" for axis in range(t.ndim)) for i, t in enumerate(inputs)]

        def support_point(_: Tensor, size: Tensor, *inputs: Tensor) -> Tensor:
            latent = transform.rebuild(inputs)
            return latent.constrain(latent.origin())[0]

        return pm.CustomDist(
            name,
            *inputs,
            dist=lambda *inputs: transform.rebuild(inputs).draw(),
            logp=lambda value, *inputs: transform.rebuild(inputs).log_density(value),
            support_point=support_point,
            signature=f"({'),('.join(cores)})->({','.join(f'o{i}' for i in range(len(dims)))})",
            default_transform=transform,
            dims=dims,
        )


class _Coordinates(Transform):
    """PyMC passes each method the variable's size, then its inputs."""

    name = "scaled"

    def __init__(self, latent: Latent) -> None:
        self._kind = type(latent)
        self._plain = {k: v for k, v in vars(latent).items() if isinstance(v, str | tuple)}
        self._names = [name for name in vars(latent) if name not in self._plain]
        self.tensors = [getattr(latent, name) for name in self._names]

    def rebuild(self, inputs: tuple[Tensor, ...]) -> Latent:
        return self._kind(**self._plain, **dict(zip(self._names, inputs, strict=False)))

    def backward(self, value: Tensor, size: Any, *inputs: Tensor) -> Tensor:
        return self.rebuild(inputs).constrain(value)[0]

    def log_jac_det(self, value: Tensor, size: Any, *inputs: Tensor) -> Tensor:
        return self.rebuild(inputs).constrain(value)[1]

    def forward(self, value: Tensor, size: Any, *inputs: Tensor) -> Tensor:
        return self.rebuild(inputs).unconstrain(value)
