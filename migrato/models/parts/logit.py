"""The multinomial logit: each cell of a row has a predictor, for its log-odds against staying."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.models.parts.observation import (
    Equation,
    LinearProcess,
    Observation,
    by_sector,
    linear_terms,
    predictor_of,
)
from migrato.models.parts.ordered import dirichlet_cautions
from migrato.models.parts.scope import Dimension, Scope
from migrato.models.priors import ROW_FAMILIES, Prior, Slot

if TYPE_CHECKING:
    from migrato.models.coordinates.log_density import Transports
    from migrato.models.coordinates.pilot import Pilot

_DIRECTIONS = ("upgrade", "downgrade", "default")


@dataclass(frozen=True)
class OffDiagonal:
    """Every cell of the matrix but those for staying. Arrays are [from, cell]."""

    labels: list[str]
    """Row by row."""
    ends: Integers
    stays: Integers
    """[from, 1]: the column of those who stay."""
    directions: list[str]
    """Those that the scale has."""
    direction: Integers

    @classmethod
    def of(cls, counts: Counts) -> Self:
        stays = np.arange(len(counts.ratings))[:, None] * (not counts.defaults_only)
        cells = np.arange(len(counts.destinations) - 1)
        ends: Any = cells + (cells >= stays)
        defaults = (ends == len(counts.destinations) - 1) & (counts.default is not None)
        present, direction = np.unique(1 - (ends < stays) + defaults, return_inverse=True)
        labels = [
            f"{rating}→{counts.destinations[end]}"
            for rating, row in zip(counts.ratings, ends, strict=True)
            for end in row
        ]
        return cls(labels, ends, stays, [_DIRECTIONS[index] for index in present], direction)

    @property
    def rows(self) -> Integers:
        return np.arange(len(self.ends))[:, None]

    @property
    def places(self) -> Integers:
        """[from, to]: each column's place among its row's cells; staying comes after them."""
        return np.argsort(np.hstack([self.ends, self.stays]), axis=-1)

    def pick(self, table: Any) -> Any:
        """From [..., from, to] to [..., from, cell]."""
        return table[..., self.rows, self.ends]

    def table(self, values: Floats) -> Floats:
        """The inverse of `pick`, with zeros for staying."""
        padded = np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
        return padded[..., self.rows, self.places]


@dataclass(frozen=True, kw_only=True)
class LogitProcess(LinearProcess):
    log_typical: Floats
    """[draw, from, to]"""
    cells: OffDiagonal

    def log_probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        swings = self.cells.table(np.stack(list(self.predictors(drivers, covariates)), axis=-1))
        return special.log_softmax(self.log_typical[:, None, None] + swings, axis=-1)


class MultinomialLogit(Observation):
    """log(P(move) / P(stay)) is that of `typical_row`, plus the move's predictor.

    The equation can use `p.sign`, which is 1 for upgrades and −1 for the rest, and `p.upgrade`,
    `p.downgrade` and `p.default`, which are 1 for moves in that direction and otherwise 0. Parts
    can vary by `move`, `direction` or `to`.

    The counts cannot tell a factor's mean from the typical row. A prior on the latter would drag
    the path off zero and bias long-run PDs, so it is stated at the sample's mean predictor.
    """

    def slots(self) -> dict[str, Slot]:
        meaning = "each row's probabilities at the log-odds' means over the sample"
        return {"typical_row": Slot(meaning, Prior("Dirichlet", concentration=0.5), ROW_FAMILIES)}

    def cells(self, counts: Counts) -> Any:
        return np.ones((len(counts.ratings), len(counts.destinations) - 1), bool)

    def events(self, counts: Counts) -> Any:
        return OffDiagonal.of(counts).pick(counts.moves.sum(axis=0))

    def dimensions(self, counts: Counts) -> dict[str, Dimension]:
        cells = OffDiagonal.of(counts)
        return {
            "move": Dimension(
                cells.labels, np.arange(cells.ends.size).reshape(1, *cells.ends.shape)
            ),
            "direction": Dimension(cells.directions, cells.direction[None]),
            "to": Dimension(counts.destinations, cells.ends[None]),
        }

    def parts(self, counts: Counts) -> dict[str, Any]:
        cells = OffDiagonal.of(counts)
        direction = np.array(cells.directions)[cells.direction][None]
        masks = {name: 1.0 * (direction == name) for name in _DIRECTIONS}
        return {**masks, "sign": 2 * masks["upgrade"] - 1}

    def observe(self, scope: Scope, equation: Equation) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from migrato.models.graph.multinomial import log_sum, logit_counts
        from migrato.models.graph.row_priors import rows_from_prior
        from migrato.models.graph.variables import broadcasting, fixed

        moves, cells = scope.counts.moves, OffDiagonal.of(scope.counts)
        swings = predictor_of(scope, equation) + pt.zeros_like(fixed(moves[..., 1:]))
        swings = pt.concatenate([swings, pt.zeros_like(swings[..., :1])], axis=-1)
        swings = swings[..., broadcasting(cells.rows, "int64"), fixed(cells.places, "int64")]
        watched = moves.any(axis=(2, 3), keepdims=True)
        mean = (broadcasting(watched / watched.sum()) * swings).sum(axis=(0, 1))

        at_mean = rows_from_prior("sample_row_raw", scope.model.priors["typical_row"], scope.counts)
        at_mean.tag.swings = swings - mean
        logs = pt.log(at_mean) - mean
        typical = pm.Deterministic("typical_row", pt.exp(logs - log_sum(logs)), dims=("from", "to"))
        logit_counts(by_sector(scope, pt.log(typical) + swings), by_sector(scope, moves))

    def process(self, scope: Scope, equation: Equation) -> LogitProcess:
        log_typical = np.log(np.maximum(scope.read("typical_row", ("from", "to")), 1e-300))
        terms = linear_terms(scope, equation, self.cells(scope.counts))
        return LogitProcess(**terms, log_typical=log_typical, cells=OffDiagonal.of(scope.counts))

    def precondition(
        self, scope: Scope, equation: Equation, pilot: Any, transports: "Transports"
    ) -> None:
        import pytensor.tensor as pt

        from migrato.models.coordinates import rows
        from migrato.models.graph.variables import broadcasting

        moves, cells = scope.moves, OffDiagonal.of(scope.counts)
        # The pooled counts pin down each row's odds with this added, whatever the swings are.
        stayed = moves[..., cells.rows, cells.stays] + 0.5
        swings = transports.graph["sample_row_raw"].tag.swings
        shift = (broadcasting(stayed / stayed.sum(axis=(0, 1))) * pt.exp(swings)).sum(axis=(0, 1))
        evidence = moves.sum(axis=(0, 1)) + 0.5
        transports.add(
            "sample_row_raw", rows.probabilities, evidence, pt.log(shift), shape=cells.ends.shape
        )

    def pilot(self, scope: Scope) -> "Pilot":
        """Each move is set against staying alone, which keeps a row's moves apart."""
        from migrato.models.coordinates.pilot import Pilot

        moves, cells = scope.moves, OffDiagonal.of(scope.counts)
        moved, stayed = cells.pick(moves), moves[..., cells.rows, cells.stays]
        log_odds = np.log((moved.sum(axis=(0, 1)) + 0.5) / (stayed.sum(axis=(0, 1)) + 0.5))

        def derivatives(predictor: Floats) -> tuple[Floats, Floats]:
            chance, trials = special.expit(log_odds + predictor), moved + stayed
            return moved - trials * chance, trials * chance * (1 - chance)

        return Pilot.fit(derivatives, moved.shape, cells.direction)

    def prior_cautions(self, priors: Any, counts: Counts) -> list[str]:
        return dirichlet_cautions(priors, "typical_row", counts)

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        return {"typical_row": counts.moves.sum(axis=(0, 1)) == 0}
