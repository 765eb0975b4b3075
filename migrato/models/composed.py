"""A model that is declared once, from parts. Its graph and its process both follow from that."""

import inspect
import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from migrato.arrays import Draws
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models.contract import Model
from migrato.models.parts.observation import Equation, Observation
from migrato.models.parts.parameters import CovariateEffect, Parameter
from migrato.models.parts.scope import Dimension, Part, Scope, with_needs
from migrato.models.priors import Slot
from migrato.models.process import Process

if TYPE_CHECKING:
    import pymc as pm

    from migrato.models.coordinates.log_density import Transports

_RESERVED = (
    *("priors", "family", "counts", "model", "draws", "shape", "chain", "draw", "period", "sector"),
    *("series", "to", "move", "kind", "direction", "band", "step", "way", "pair", "boundary"),
    *("thresholds", "typical_row", "onward", "onward_mean"),
)
"""The names of dims, of the observations' variables, and of a `Scope`'s own attributes."""


def _acts_on(cells: Any, name: str, scope: Scope, equation: Equation) -> Any:
    """For each entry of a parameter: whether it enters the equation in any of these cells.

    One that the equation does not use belongs to another part, and counts as acting.
    """
    rng, dims = np.random.default_rng(0), scope.parts[name].dims
    given = {other: rng.uniform(0.3, 0.7, (1, 1, 1)) for other in scope.of_kind(Part)}
    usual, moved, missing = (
        scope.evaluate(equation, **given | {name: given[name] * times})
        for times in (1, 1.2, np.nan)
    )
    if not np.isnan(missing).any():
        return np.ones(scope.shape(dims), bool)
    entries, acts = np.broadcast_arrays(scope.entries(dims), (moved != usual) & cells)
    shape = scope.shape(dims)
    return np.isin(np.arange(math.prod(shape)), entries[acts]).reshape(shape)


@dataclass(frozen=True, kw_only=True, repr=False)
class Composed(Model):
    """A subclass sets a `family`, an `observation` and its parts, and writes `predictor`.

    The parts are class attributes, and give their names to the fit's variables and to the priors.
    Call the credit cycle `factor`. Options are dataclass fields, and where the parts depend on
    them, override `parts`.
    """

    def __init_subclass__(cls) -> None:
        cls._check_names(cls._declared())
        super().__init_subclass__()

    @classmethod
    def _check_names(cls, names: Iterable[str]) -> None:
        if taken := [name for name in names if hasattr(Composed, name) or name in _RESERVED]:
            raise InputError(f"a part of {cls.__name__} cannot be called {listing(taken)}")

    def __post_init__(self) -> None:
        if self.name == Model.name:
            object.__setattr__(self, "name", getattr(self, "family", self.name))
        if not isinstance(self.observation, Observation):
            raise InputError(
                f"the observation of {self.name} must be OrderedCells(), MultinomialLogit() or "
                f"SequentialMoves(), not {self.observation!r}"
            )
        if held := [name for name, value in self.options.items() if isinstance(value, Part)]:
            raise InputError(
                f"{listing(held)} of {self.name} is a part, so it cannot be an option: take off "
                "its type annotation"
            )
        self._check_names(self.parts())
        super().__post_init__()

    @property
    @abstractmethod
    def observation(self) -> Observation:
        """How predictors give the rows of the matrix."""

    @abstractmethod
    def predictor(self, p: Any) -> Any:
        """The model's equation. `p` has each part as an attribute, lined up with the others.

        It is run on tensors and on arrays, so use plain arithmetic. It must be linear in the
        factors, shocks and covariate effects.
        """

    @classmethod
    def _declared(cls) -> dict[str, Part]:
        members = {k: v for base in reversed(cls.__mro__) for k, v in vars(base).items()}
        return {name: value for name, value in members.items() if isinstance(value, Part)}

    def parts(self) -> dict[str, Any]:
        """By name; at first, the class attributes. A plain number may stand for a part."""
        return self._declared()

    def _parts_on(self, counts: Counts) -> dict[str, Any]:
        """For a family whose parts depend on the data. It must write `slots` itself."""
        return self.parts()

    def slots(self) -> dict[str, Slot]:
        slots = self.observation.slots()
        for name, part in with_needs(self.parts()).items():
            own = part.slots(name) if isinstance(part, Part) else {}
            if taken := [key for key in own if slots.get(key, own[key]) != own[key]]:
                raise InputError(f"{type(self).__name__} has two priors named {listing(taken)}")
            slots |= own
        return slots

    @property
    def uses_covariates(self) -> bool:
        return any(isinstance(part, CovariateEffect) for part in self.parts().values())

    def formula(self) -> str:
        parts = ", ".join(f"{name}: {type(p).__name__}" for name, p in self.parts().items())
        own = inspect.cleandoc(type(self).predictor.__doc__ or "").partition("\n\n")[0]
        return "\n".join(filter(None, [own, f"{type(self.observation).__name__}, with {parts}"]))

    def cautions(self, counts: Counts) -> list[str]:
        return [*super().cautions(counts), *self.observation.cautions(self.priors, counts)]

    def prior_cautions(self, counts: Counts) -> list[str]:
        return self.observation.prior_cautions(self.priors, counts)

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        scope = self._scope(counts, {})
        seen = self.observation.events(scope.counts) > 0
        return self.observation.unsupported(counts) | {
            name: ~_acts_on(seen, name, scope, self.predictor)
            for name in self.parts().keys() & scope.of_kind(Parameter).keys()
        }

    def _scope(self, counts: Counts, draws: Draws | None = None) -> Scope:
        """Sectors are pooled unless a part tells them apart."""
        offered, own = self.observation.parts(counts), self._parts_on(counts)
        if taken := [n for n in own if n in offered and type(own[n]) is not type(offered[n])]:
            raise InputError(f"{self.name}: its observation already has a part {listing(taken)}")
        parts = offered | own
        if not counts.covariate_names:
            parts |= {name: 0.0 for name, p in parts.items() if isinstance(p, CovariateEffect)}
        if not any("sector" in getattr(part, "dims", ()) for part in parts.values()):
            counts = counts.pooled() if counts.sectors else counts
        dimensions = {
            "from": Dimension(counts.ratings, np.arange(len(counts.ratings))[None, :, None])
        }
        if counts.sectors:
            entry = np.arange(len(counts.sectors))[:, None, None]
            dimensions["sector"] = Dimension(counts.sectors, entry)
        return Scope(self, counts, parts, dimensions | self.observation.dimensions(counts), draws)

    def build(self, counts: Counts) -> "pm.Model":
        from migrato.models.graph.variables import new_graph

        self.check(counts)
        scope = self._scope(counts)
        coords = {dim: found.labels for dim, found in scope.dimensions.items() if found.labels}
        with new_graph(scope.counts, **coords) as graph:
            for name in scope.parts:
                scope[name]
            scope.slopes(self.predictor)  # Refuses an equation that is not linear.
            self.observation.observe(scope, self.predictor)
        self._refuse_idle_parameters(graph, scope)
        # So that the graph keeps them even as part of another model.
        graph["counts"].tag.coordinates = partial(self._transports, scope)
        return graph

    def _refuse_idle_parameters(self, graph: "pm.Model", scope: Scope) -> None:
        """One that the counts do not depend on would be reported as if it had been estimated."""
        from pytensor.graph.traversal import ancestors

        used = set(ancestors([graph["counts"]]))
        if idle := [name for name in scope.of_kind(Parameter) if scope[name] not in used]:
            raise InputError(f"the predictor of {self.name} leaves out {listing(idle)}")

    def process(self, draws: Draws, counts: Counts) -> Process:
        return self.observation.process(self._scope(counts, draws), self.predictor)

    def _transports(self, scope: Scope, graph: "pm.Model", counts: Counts) -> "Transports":
        from migrato.models.coordinates.factors import precondition_factors
        from migrato.models.coordinates.log_density import Transports

        scope = scope.seeing(counts)
        transports, pilot = Transports(graph), self.observation.pilot(scope)
        self._hint(scope, pilot, transports)
        self.observation.precondition(scope, self.predictor, pilot, transports)
        precondition_factors(scope, self.predictor, pilot, transports)
        return transports

    def _hint(self, scope: Scope, pilot: Any, transports: "Transports") -> None:
        """Add transports that are better than the general ones, or that those lack."""
