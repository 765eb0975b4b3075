"""Ordered cells: a row's states lie between thresholds, all of which one predictor shifts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from migrato.arguments import check_choice
from migrato.arrays import Floats, Integers, Tensor
from migrato.data import Counts
from migrato.errors import flag, listing
from migrato.models.links import LINKS, Link
from migrato.models.parts.observation import (
    Equation,
    LinearProcess,
    Observation,
    by_sector,
    linear_terms,
    predictor_of,
)
from migrato.models.parts.scope import Dimension, Scope
from migrato.models.priors import ROW_FAMILIES, Prior, Slot
from migrato.models.process import log_multinomial_coefficient

if TYPE_CHECKING:
    from migrato.models.coordinates.log_density import Transports
    from migrato.models.coordinates.pilot import Pilot

_PRIOR_SHARE_WORTH_A_CAUTION = 0.02


@dataclass(frozen=True, kw_only=True)
class OrderedProcess(LinearProcess):
    link: Link
    thresholds: Floats
    """[draw, from, boundary]"""

    def predictor(self, drivers: Floats, covariates: Floats) -> Floats:
        """The systematic risk γ: [draw, point, sector, from]."""
        return next(self.predictors(drivers, covariates))

    def _cuts(self, drivers: Floats, covariates: Floats) -> Floats:
        return self.thresholds[:, None, None] - self.predictor(drivers, covariates)[..., None]

    def log_probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        return self.link.log_cells(self._cuts(drivers, covariates))

    def probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        return self.link.cells(self._cuts(drivers, covariates))

    def log_likelihood(self, drivers: Floats, covariates: Floats, moves: Integers) -> Floats:
        predictor = self.predictor(drivers, covariates)
        rows = self.link.log_rows(self.thresholds[:, None, None], predictor, moves)
        return rows + log_multinomial_coefficient(moves)


def dirichlet_cautions(priors: Mapping[str, Prior], slot: str, counts: Counts) -> list[str]:
    """Where a Dirichlet prior is worth a good part of a row's data, or puts PDs out of order."""
    if (prior := priors[slot]).family != "Dirichlet":
        return []
    added, ratings = prior.values[0] * len(counts.destinations), np.array(counts.ratings)
    obligors, found = counts.cohorts.sum(axis=(0, 1)), []
    if (thin := (obligors > 0) & (obligors < added / _PRIOR_SHARE_WORTH_A_CAUTION)).any():
        found.append(
            f"The prior spreads {added:g} obligors evenly over each row, which is over "
            f"{_PRIOR_SHARE_WORTH_A_CAUTION:.0%} of the data for {listing(ratings[thin])}: it "
            "inflates rare moves there, defaults included."
        )
    elif counts.default is not None:
        defaults = counts.moves[..., -1].sum(axis=(0, 1))
        pds = (defaults + prior.values[0]) / (obligors + added)
        lowest_below = np.minimum.accumulate(pds[::-1])[::-1]
        if (raised := (defaults == 0) & (obligors > 0) & (pds > lowest_below)).any():
            found.append(
                f"Nobody defaults from {listing(ratings[raised])}, yet the prior's "
                f"{prior.values[0]:g} of a default puts the PD there above a worse rating's."
            )
    remedy = flag("--prior", f"{slot}=LogisticNormal(1)")
    return [f"{text} To pool the ratings instead, give {remedy}." for text in found]


class OrderedCells(Observation):
    """P(end in state l or worse | start in k) = g(thresholds[k, l] − predictor).

    This is Wendin and McNeil's eq. 1, where `link` names g: `logit`, `probit` or `gompertz`. A row
    has one predictor, and higher is better.

    A Dirichlet or logistic normal prior of `thresholds` is on each row's probabilities at its mean
    predictor in the sample. At a predictor of zero it would drag a factor's whole path to where the
    prior fits best, and bias through-the-cycle PDs.
    """

    def __init__(self, link: str = "logit") -> None:
        check_choice("link", link, tuple(LINKS))
        self.link = link

    def slots(self) -> dict[str, Slot]:
        thresholds = Slot(
            "each row's probabilities in the sample's average period",
            Prior("Dirichlet", concentration=0.5),
            (*ROW_FAMILIES, "OrderedNormal"),
            paper=Prior("OrderedNormal", sigma=100),
        )
        return {"thresholds": thresholds}

    def cells(self, counts: Counts) -> Any:
        return np.ones((len(counts.ratings), 1), bool)

    def events(self, counts: Counts) -> Any:
        return counts.cohorts.sum(axis=0)[..., None]

    def dimensions(self, counts: Counts) -> dict[str, Dimension]:
        return {"boundary": Dimension(counts.destinations[1:])}

    @staticmethod
    def _mean(scope: Scope, predictor: Tensor) -> Tensor:
        """[from]: over the sample's obligors."""
        from migrato.models.graph.variables import fixed

        cohorts = scope.moves.sum(axis=-1)
        weights = fixed(cohorts / np.maximum(cohorts.sum(axis=(0, 1)), 1))
        return (weights * predictor).sum(axis=(0, 1))

    def observe(self, scope: Scope, equation: Equation) -> None:
        from migrato.models.graph import ordered_counts as graph
        from migrato.models.graph.variables import fixed

        predictor, prior = predictor_of(scope, equation)[..., 0], scope.model.priors["thresholds"]
        spread = fixed(np.full(scope.counts.moves.shape[2:], prior.values[0]))
        mean = self._mean(scope, predictor)
        law: Any = graph.OrderedNormal(spread)
        if prior.family == "Dirichlet":
            law = graph.DirichletThresholds(spread, self.link, mean)
        elif prior.family == "LogisticNormal":
            law = graph.LogisticNormalThresholds.of(prior, scope.counts, link=self.link, shift=mean)
        thresholds = law.register("thresholds", ("from", "boundary"))
        thresholds.tag.predictor = predictor
        moves = by_sector(scope, scope.counts.moves)
        graph.ordered_counts(self.link, thresholds, by_sector(scope, predictor), moves)

    def process(self, scope: Scope, equation: Equation) -> OrderedProcess:
        thresholds = scope.read("thresholds", ("from", "boundary"))
        terms, link = linear_terms(scope, equation, self.cells(scope.counts)), LINKS[self.link]
        noise_sd = None if terms["tails"] else np.full(thresholds.shape[:2], link.sd)
        return OrderedProcess(**terms, noise_sd=noise_sd, link=link, thresholds=thresholds)

    def precondition(
        self, scope: Scope, equation: Equation, pilot: Any, transports: "Transports"
    ) -> None:
        from migrato.models.coordinates import rows

        pooled, predictor = (
            scope.moves.sum(axis=(0, 1)),
            transports.graph["thresholds"].tag.predictor,
        )
        mean = self._mean(scope, predictor)
        transports.add("thresholds", rows.thresholds, self.link, pooled, mean)

    def pilot(self, scope: Scope) -> "Pilot":
        from migrato.models.coordinates.pilot import Pilot

        link, moves = LINKS[self.link], scope.moves
        cohorts, pooled = moves.sum(axis=-1, keepdims=True), moves.sum(axis=(0, 1))
        cuts = link.cuts((pooled + 0.5) / (pooled + 0.5).sum(axis=-1, keepdims=True))

        def derivatives(predictor: Floats) -> tuple[Floats, Floats]:
            cells, slopes = link.cells_and_slopes(cuts - predictor)
            scores = slopes / np.maximum(cells, 1e-12)
            return np.vecdot(moves, scores)[..., None], cohorts * np.vecdot(slopes, scores)[
                ..., None
            ]

        return Pilot.fit(derivatives, cohorts.shape, 0)

    def prior_cautions(self, priors: Any, counts: Counts) -> list[str]:
        return dirichlet_cautions(priors, "thresholds", counts)

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        pooled = counts.moves.sum(axis=(0, 1))
        better = np.cumsum(pooled, axis=-1)[:, :-1]
        return {"thresholds": (better == 0) | (better == pooled.sum(axis=-1, keepdims=True))}
