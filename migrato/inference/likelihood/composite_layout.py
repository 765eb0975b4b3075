"""The parameters that composite likelihoods see: total volatilities first, and then their split."""

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.inference.likelihood.layout import Layout
from migrato.inference.likelihood.panel import Panel
from migrato.inference.likelihood.probit_layout import ProbitLayout
from migrato.inference.likelihood.sampling_law import Variables
from migrato.models.families.probit.normalisation import normalised
from migrato.models.families.probit.specification import Probit

LIMIT = 0.95
"""Of the persistence and of sensitivity / total volatility: Djogbenou et al.'s compact set."""


def totals_differ(model: Probit) -> bool:
    """Whether ratings can have different total volatilities."""
    return model.volatilities == "rating" or (model.factors > 0 and model.sensitivities == "rating")


class TotalLayout(ProbitLayout):
    """Lemma 1: over the cycle, the model is one with no factor and wider volatilities."""

    def __init__(self, model: Probit, counts: Counts) -> None:
        self.hides_factor = model.factors > 0
        spreads = "rating" if totals_differ(model) else "common"
        super().__init__(model.with_options(factors=0, lags=0, volatilities=spreads), counts)

    def variables(self, points: Floats, paths: Floats | None = None) -> Variables:
        found = dict(super().variables(points))
        if self.hides_factor:
            found["total_volatility"] = found.pop("volatility")
        return found


class SplitLayout(Layout):
    """A `TotalLayout`, then each rating's sensitivity / total volatility, then the persistence.

    These last are `LIMIT` × the sine of their coordinates, so that a maximum on the edge is found
    like any other.
    """

    def __init__(self, model: Probit, total: TotalLayout) -> None:
        self.model, self.total = model, total
        self.counts, self.table, self.coords = total.counts, total.table, total.coords
        self.names = [
            *total.names,
            *(f"sensitivity[{r}]" for r in self.counts.ratings),
            "persistence",
        ]

    def split(self, points: Floats) -> tuple[Floats, Floats]:
        """The shares [batch, from], whose sum is positive, and the persistence [batch]."""
        bounded = LIMIT * np.sin(points[:, len(self.total.names) :])
        share = bounded[:, :-1]
        return share * np.where(share.sum(axis=-1, keepdims=True) < 0, -1, 1), bounded[:, -1]

    def panel(self, points: Floats) -> Panel:
        share, persistence = self.split(points)
        own = np.sqrt(1 - share**2)[..., None]
        cuts = self.total.bands.cuts(points) / own
        return Panel(cuts, share[..., None] / own, cuts[..., :0], persistence[:, None, None])

    def variables(self, points: Floats, paths: Floats | None = None) -> Variables:
        share, persistence = self.split(points)
        thresholds, level, total = self.total.bands.parts(points)
        parts = thresholds, level, total * np.sqrt(1 - share**2)
        sensitivity, transition = (total * share)[..., None, None], persistence[:, None, None]
        found = normalised(self.model, share.shape[1], parts, sensitivity, transition, None)
        return found if paths is None else found | {"factor": (("period",), paths)}
