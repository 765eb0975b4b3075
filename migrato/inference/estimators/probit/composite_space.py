"""The parameters that composite likelihoods can see.

An obligor's score in one period is normal with sd γ = √(σ² + β²), which is all that the one-period
matrix shows (Djogbenou et al.'s Lemma 1). Its scores in two periods, in ratings k and then j, are
jointly normal with correlation ρ (β_k / γ_k) (β_j / γ_j), which is all that the two-period matrix
adds. So, against their Proposition 2, no composite likelihood separates ρ, β and σ.
"""

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.inference.estimators.cumulative.reduced_form import ReducedForm
from migrato.inference.estimators.probit.space import ProbitSpace
from migrato.inference.sampling_law import Variables
from migrato.models.families.probit.specification import Probit

LIMIT = 0.95
"""Of a rating's *tie*, √|ρ| β / γ. It is `LIMIT` × the sine of its coordinate, so that a maximum on
the edge is found like any other."""


class TotalSpace(ProbitSpace):
    """The model with no factor and wider volatilities, and then any serial correlations."""

    def __init__(self, model: Probit, counts: Counts) -> None:
        self.hides_factor = model.factors > 0
        spreads = "rating" if model.totals_differ else "common"
        super().__init__(model.with_options(factors=0, lags=0, volatilities=spreads), counts)

    def reduced_form(self, points: Floats) -> ReducedForm:
        return super().reduced_form(points[:, : len(self.names)])

    def variables(self, points: Floats, paths: Floats | None = None) -> Variables:
        found = dict(super().variables(points))
        if self.hides_factor:
            found["total_volatility"] = found.pop("volatility")
        if points.shape[1] > len(self.names):
            found["serial_correlation"] = (("from",), points[:, len(self.names) :])
        return found
