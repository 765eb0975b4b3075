"""A distribution of a whole array, as a PyMC variable."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Tensor

LOG_TWO_PI = np.log(2 * np.pi)


def log_normal_density(value: Tensor) -> Tensor:
    """The standard normal's, for each entry."""
    return -(value**2 + LOG_TWO_PI) / 2


class ArrayDistribution:
    """A subclass is a dataclass, and gives its name to the variable's node in a drawing.

    PyMC rebuilds graphs, so the fields that are tensors are handed over as the variable's inputs.
    Each method must use those and no other tensor.
    """

    transform: ClassVar[Any] = None
    """What takes the values to the whole real line, where they are not on it."""

    @abstractmethod
    def draw(self) -> Tensor: ...

    @abstractmethod
    def log_density(self, value: Tensor) -> Tensor:
        """Summed over the array."""

    @abstractmethod
    def support_point(self) -> Tensor: ...

    def register(self, name: str, dims: tuple[str, ...]) -> Tensor:
        """Add the variable to the current PyMC model. Its `tag.distribution` is this object."""
        tensors = {k: v for k, v in vars(self).items() if isinstance(v, pt.TensorVariable)}
        kind, plain = type(self), {k: v for k, v in vars(self).items() if k not in tensors}
        cores = [
            ",".join(f"d{place}_{axis}" for axis in range(tensor.ndim))
            for place, tensor in enumerate(tensors.values())
        ]

        def rebuilt(inputs: tuple[Tensor, ...]) -> ArrayDistribution:
            return kind(**plain, **dict(zip(tensors, inputs, strict=False)))

        variable = pm.CustomDist(
            name,
            *tensors.values(),
            dist=lambda *inputs: rebuilt(inputs).draw(),
            logp=lambda value, *inputs: rebuilt(inputs).log_density(value),
            support_point=lambda _, size, *inputs: rebuilt(inputs).support_point(),
            signature=f"({'),('.join(cores)})->({','.join(f'o{i}' for i in range(len(dims)))})",
            default_transform=self.transform,
            class_name=kind.__name__,
            dims=dims or None,
        )
        variable.tag.distribution = self
        return variable
