"""From a linear predictor to the counts, and to transition probabilities."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from migrato.arrays import Floats, Tensor
from migrato.data import Counts
from migrato.models.covariates import Scaling
from migrato.models.parts.factors import Drift, Factor, heavy, latent_state
from migrato.models.parts.parameters import CovariateEffect
from migrato.models.parts.scope import Dimension, Scope
from migrato.models.priors import Slot
from migrato.models.process import Process, span_weights

if TYPE_CHECKING:
    from migrato.models.coordinates.log_density import Transports
    from migrato.models.coordinates.pilot import Pilot

type Equation = Callable[[Any], Any]


class Observation(ABC):
    """How predictors [period, sector, from, cell] give rows of the matrix, with their baselines."""

    @abstractmethod
    def slots(self) -> dict[str, Slot]:
        """The priors of the baselines."""

    @abstractmethod
    def cells(self, counts: Counts) -> Any:
        """[from, cell]: true where a row has that predictor."""

    @abstractmethod
    def events(self, counts: Counts) -> Any:
        """[sector, from, cell]: over all periods, the moves that bear on that predictor."""

    def dimensions(self, counts: Counts) -> dict[str, Dimension]:
        """The dims that it adds."""
        return {}

    def parts(self, counts: Counts) -> dict[str, Any]:
        """What it offers to the equation."""
        return {}

    @abstractmethod
    def observe(self, scope: Scope, equation: Equation) -> None:
        """Add the baselines and the counts to the current PyMC model."""

    @abstractmethod
    def process(self, scope: Scope, equation: Equation) -> Process: ...

    @abstractmethod
    def pilot(self, scope: Scope) -> "Pilot": ...

    @abstractmethod
    def precondition(
        self, scope: Scope, equation: Equation, pilot: Any, transports: "Transports"
    ) -> None:
        """Give the baselines their transports, in which they absorb the other terms' means."""

    def cautions(self, priors: Any, counts: Counts) -> list[str]:
        """As `Model.cautions`, given the model's priors."""
        return []

    def prior_cautions(self, priors: Any, counts: Counts) -> list[str]:
        """As `Model.prior_cautions`."""
        return []

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        """As `Model.unsupported`."""
        return {}


def by_sector(scope: Scope, values: Any) -> Any:
    """Values [period, sector, ...], without the second axis where the sectors are pooled."""
    return values if scope.counts.sectors else values[:, 0]


def predictor_of(scope: Scope, equation: Equation, **given: Any) -> Tensor:
    """The equation in a graph, with four axes."""
    import pytensor.tensor as pt

    return pt.atleast_Nd(pt.as_tensor(scope.evaluate(equation, **given), dtype="float64"), n=4)


class HeavyTail(NamedTuple):
    """A driver that enters one cell of each row through `heavy`."""

    cell: int
    slope: Floats
    """[draw, sector, from], like `weight`."""
    weight: Floats


@dataclass(frozen=True, kw_only=True)
class LinearProcess(Process):
    """A row has a driver for each cell, and then the normal behind each heavy-tailed term.

    Where a row's cells all follow the same few factors, these are its drivers instead.
    """

    intercept: Floats | None = None
    """[draw, sector, from, cell]"""
    effect: Floats | None = None
    """Of the covariates: [draw, series, sector, from, cell]."""
    scaling: Scaling
    mixing: Floats | None = None
    """[draw, sector, from, cell, driver], where the drivers are factors."""
    tails: tuple[HeavyTail, ...] = ()

    def predictors(self, drivers: Floats, covariates: Floats) -> Iterator[Floats]:
        """For each cell in turn: [draw, point, sector, from]."""
        cells = drivers if self.mixing is None else np.matvec(self.mixing[:, None], drivers)
        count = cells.shape[-1] - len(self.tails)
        for cell in range(count):
            predictor = cells[..., cell]
            if self.intercept is not None and self.intercept.any():
                predictor = predictor + self.intercept[:, None, ..., cell]
            for driver, tail in enumerate(self.tails, count):
                if tail.cell == cell:
                    shock = heavy(drivers[..., driver], tail.weight[:, None])
                    predictor = predictor + tail.slope[:, None] * shock
            if self.effect is not None:
                effect = self.effect[..., cell]
                shift = self.scaling.centre(covariates) @ effect.reshape(*effect.shape[:2], -1)
                predictor = predictor + shift.reshape(*shift.shape[:2], *effect.shape[2:])
            yield predictor


def _drivers(scope: Scope, slopes: dict[str, Floats], cells: Any) -> dict[str, Any]:
    """`loadings`, `mixing` and `tails`, from each factor's slopes [draw, sector, from, cell]."""
    factors = scope.of_kind(Factor)
    shape = (scope.draw_count, max(len(scope.counts.sectors), 1), *cells.shape)
    edges = np.cumsum([0, *(math.prod(scope.shape(factor.dims)) for factor in factors.values())])
    entries = {name: scope.entries(factor.dims) for name, factor in factors.items()}
    bending = {name: factor.tail_weights(name, scope) for name, factor in factors.items()}
    # [sector, from, cell, state]: one where a predictor takes that component.
    picks = {
        name: np.eye(edges[-1])[np.broadcast_to(first + entries[name], shape[1:])]
        for name, first in zip(factors, edges, strict=False)
    }

    def for_each_draw(chosen: list[Floats]) -> Floats:
        return np.tile(np.stack(chosen, axis=-2), (scope.draw_count, 1, 1, 1, 1))

    by_row = all(entries[name].shape[-1] == 1 and not bending[name] for name in factors)
    if by_row and 0 < len(factors) < shape[-1]:
        mixing = np.stack([slopes[name] for name in factors], axis=-1)
        return {"loadings": for_each_draw([p[:, :, 0] for p in picks.values()]), "mixing": mixing}

    loadings, tails, normals = np.zeros((*shape, edges[-1])), [], []
    for name, found in bending.items():
        marked = np.broadcast_to(
            cells & (found[1].ravel()[entries[name]] if found else False), shape[1:]
        )
        bent = marked.any(axis=(0, 1))
        loadings += (slopes[name] * ~bent)[..., None] * picks[name]
        for cell in np.flatnonzero(bent).tolist():
            assert found
            weight = found[0][:, None, None] * marked[..., cell]
            tails.append(HeavyTail(cell, slopes[name][..., cell], weight))
            normals.append(picks[name][:, :, cell] * cells[:, cell, None])
    if tails:
        loadings = np.concatenate([loadings, for_each_draw(normals)], axis=-2)
    return {"loadings": loadings, "tails": tuple(tails)}


def linear_terms(scope: Scope, equation: Equation, cells: Any) -> dict[str, Any]:
    """The fields of a `LinearProcess`, read off the equation. `cells` is as in `Observation`."""
    terms = scope.slopes(equation)
    dynamics, path = latent_state(scope)
    shape = (scope.draw_count, max(len(scope.counts.sectors), 1), *cells.shape)
    slopes = {name: np.broadcast_to(slope * cells, shape) for name, slope in terms.slopes.items()}
    effects = [slopes[name][:, None] * scope.term(name) for name in scope.of_kind(CovariateEffect)]
    is_drift: list[bool] = [
        isinstance(factor, Drift)
        for factor in scope.of_kind(Factor).values()
        for _ in range(math.prod(scope.shape(factor.dims)))
    ]
    seen = 0.0 if path is None else span_weights(scope.counts) @ path[..., is_drift] ** 2
    return {
        "dynamics": dynamics,
        "drifting": tuple(np.flatnonzero(is_drift).tolist()),
        "drift_seen": seen,
        "path": path,
        "intercept": np.broadcast_to(terms.constant, shape),
        "effect": sum(effects) if effects else None,
        "scaling": Scaling.of(scope.counts),
        **_drivers(scope, slopes, cells),
    }
