"""What a part is, and where parts find one another: in a PyMC graph, or in a batch of draws."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from migrato.arrays import Draws, Floats, Integers, Tensor
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models.contract import Model
from migrato.models.parts.affine import Affine, not_linear
from migrato.models.priors import Slot


@dataclass(frozen=True)
class Dimension:
    """A dim that parts can have."""

    labels: Sequence[Any]
    entry: Integers | None = None
    """Broadcasts to [sector, from, cell]: the label of each predictor, if it has one."""


class Part(ABC):
    """One named piece of a model. It knows its PyMC variable, and its value in a fit's draws."""

    dims: tuple[str, ...] = ()
    varies = False
    """Whether it has a value for each period. The predictor must be linear in such parts."""

    def slots(self, name: str) -> dict[str, Slot]:
        """The priors that it takes."""
        return {}

    def needs(self, name: str) -> dict[str, "Part"]:
        """The other parts that come with it."""
        return {}

    @abstractmethod
    def variable(self, name: str, scope: "Scope") -> Tensor:
        """Add it to the current PyMC model."""

    def drawn(self, name: str, scope: "Scope") -> Floats:
        """Its draws, [draw, ...]. In a truth, one number may stand for all its entries."""
        return scope.read(name, self.dims, ())

    def term(self, name: str, scope: "Scope") -> Any:
        """What the equation sees of it."""
        return scope.align(scope[name], self.dims)


def with_needs(parts: Mapping[str, Any]) -> dict[str, Any]:
    """Each part, after those that come with it."""
    found: dict[str, Any] = {}
    for name, part in parts.items():
        new = (with_needs(part.needs(name)) if isinstance(part, Part) else {}) | {name: part}
        if taken := found.keys() & new.keys():
            raise InputError(f"there are two parts named {listing(sorted(taken))}; rename one")
        found |= new
    return found


class _Terms:
    """The `p` of an equation."""

    def __init__(self, find: Callable[[str], Any]) -> None:
        self._find = find

    def __getattr__(self, name: str) -> Any:
        return self._find(name)


class Scope:
    """Parts by name, each worked out when it is first asked for.

    With `draws` their values are arrays with a leading draw axis, and otherwise tensors of the
    current PyMC model. In place of a part there may be a number, or an array [sector, from, cell].
    """

    def __init__(
        self,
        model: Model,
        counts: Counts,
        parts: Mapping[str, Any],
        dimensions: Mapping[str, Dimension],
        draws: Draws | None = None,
    ) -> None:
        self.model, self.counts, self.draws = model, counts, draws
        self.parts, self.dimensions = with_needs(parts), dimensions
        self.draw_count = 0
        self.moves = counts.moves
        """Those that the pilot fit and the transports go by."""
        self._values: dict[str, Any] = {}
        self._terms: dict[str, Any] = {}
        for name, part in self.of_kind(Part).items():
            if unknown := [dim for dim in part.dims if dim not in dimensions]:
                raise InputError(
                    f"{counts.source}: {name} of {model.name} cannot vary by {listing(unknown)}; "
                    f"here there are {listing(dimensions, 99)}"
                )

    def seeing(self, counts: Counts) -> "Scope":
        """The same variables, for a pilot fit to those periods alone in which `counts` has any."""
        other = copy(self)
        if counts.periods == self.counts.periods:
            other.moves = (self.moves.T * counts.cohorts.any(axis=(1, 2))).T
        return other

    def of_kind[Kind](self, kind: Callable[..., Kind]) -> dict[str, Kind]:
        """The parts of one class, which may be abstract."""
        found: Any = kind
        return {name: part for name, part in self.parts.items() if isinstance(part, found)}

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            part = self.parts[name]
            if isinstance(part, Part):
                part = part.variable(name, self) if self.draws is None else part.drawn(name, self)
            self._values[name] = part
        return self._values[name]

    def shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        return tuple(len(self.dimensions[dim].labels) for dim in dims)

    def read(self, name: str, dims: Sequence[str], *shared: Sequence[str]) -> Floats:
        """Draws over `dims`. They may also come over the fewer, last dims of a `shared`."""
        assert self.draws is not None
        values, whole = self.draws[name], self.shape(dims)
        self.draw_count, given = len(values), values.shape[1:]
        for shape in (whole, *map(self.shape, shared)):
            if math.prod(given) == math.prod(shape) and given[len(given) - len(shape) :] in (
                shape,
                (),
            ):
                values = values.reshape(len(values), *[1] * (len(whole) - len(shape)), *shape)
                return np.broadcast_to(values, (len(values), *whole))
        raise ValueError(f"{name} has the shape {given}")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """So that a function of the parts can say `p.loading`, as the equation does."""
            if name not in vars(self).get("parts", ()):
                raise AttributeError(f"there is no part {name}")
            return self[name]

    def constant(self, values: Any) -> Any:
        """An array, in the form that the parts' values can be combined with."""
        values = np.asarray(values)
        if self.draws is not None:
            return values
        from migrato.models.graph.variables import broadcasting

        return broadcasting(values, "int64" if values.dtype.kind == "i" else "float64")

    def entries(self, dims: Sequence[str]) -> Integers:
        """[sector, from, cell]: which entry each predictor takes of a flattened array."""
        flat = np.zeros((1, 1, 1), int)
        for dim, size in zip(dims, self.shape(dims), strict=True):
            if (entry := self.dimensions[dim].entry) is None:
                raise InputError(f"the predictor of {self.model.name} cannot vary by {dim}")
            flat = flat * size + entry
        return flat

    def align(self, values: Any, dims: Sequence[str]) -> Any:
        """From [..., *dims] to [..., sector, from, cell]."""
        if not dims:
            return values[..., None, None, None]
        if len(dims) > 1:
            values = values.reshape((*tuple(values.shape)[: -len(dims)], -1))
        return values[..., self.constant(self.entries(dims))]

    def term(self, name: str) -> Any:
        if name not in self.parts:
            raise InputError(
                f"the predictor of {self.model.name} uses p.{name}, which is not one of its parts: "
                f"{listing(self.parts, 99)}"
            )
        if name not in self._terms:
            part = self.parts[name]
            if isinstance(part, Part):
                part = part.term(name, self)
            self._terms[name] = self.constant(part * 1.0) if isinstance(part, np.ndarray) else part
        return self._terms[name]

    def evaluate(self, equation: Callable[[Any], Any], **given: Any) -> Any:
        """The equation at the parts' terms, but for those `given`."""
        value = equation(_Terms(lambda name: given[name] if name in given else self.term(name)))
        if value is None:
            raise InputError(f"the predictor of {self.model.name} returns nothing")
        return value

    def slopes(self, equation: Callable[[Any], Any], **given: Any) -> Affine:
        """The equation as a linear function of the parts that vary over time."""
        varying = {name: Affine.symbol(name) for name, p in self.of_kind(Part).items() if p.varies}
        try:
            terms = Affine.of(self.evaluate(equation, **varying | given))
        except (NotImplementedError, TypeError) as error:
            if Affine.__name__ not in str(error):  # PyTensor names the type that it cannot take.
                raise
            raise not_linear(varying) from error
        if unused := [name for name in varying if name not in terms.slopes | given]:
            raise InputError(f"the predictor of {self.model.name} leaves out {listing(unused)}")
        return terms
