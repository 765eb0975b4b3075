"""The beta and Jacobi models, whose rows are independent and have Dirichlet laws."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from migrato.arrays import Draws
from migrato.data import Counts
from migrato.errors import listing
from migrato.models.contract import Model
from migrato.models.families.rows.approximation import approximate
from migrato.models.families.rows.dirichlet_process import (
    BetaProcess,
    DirichletProcess,
    beta_process,
    jacobi_process,
)
from migrato.models.priors import BOUNDED, POSITIVE, Prior, Slot

if TYPE_CHECKING:
    import pymc as pm

_INFLATION_WORTH_A_CAUTION = 1.5


@dataclass(frozen=True, kw_only=True, repr=False)
class _DirichletRows(Model):
    def slots(self) -> dict[str, Slot]:
        return {
            "mean_row": Slot(
                "each row's probabilities through the cycle",
                Prior("Dirichlet", concentration=0.5),
                ("Dirichlet",),
            ),
            "concentration": Slot(
                "how closely a row keeps to its mean: two like moves have correlation 1 / (1 + it)",
                # Half-normal on 1 / √concentration, which is the row's volatility.
                Prior("InverseGamma", alpha=0.5, beta=20),
                POSITIVE,
                (0, math.inf),
            ),
        }

    def cautions(self, counts: Counts) -> list[str]:
        found = super().cautions(counts)
        if len(counts.ratings) > 1:
            found.append(
                f"{self.name} assumes that obligors of different ratings move independently, so it "
                "understates the tail of a portfolio that spans several ratings."
            )
        moves = counts.moves.sum(axis=1)
        if counts.default is not None:
            # Against the pooled rate with half a default added, so that a rating with none counts.
            pooled = (moves[..., -1].sum(axis=0) + 0.5) / (moves.sum(axis=(0, 2)) + 1)
            high = approximate(moves).mean_row[:, -1] > _INFLATION_WORTH_A_CAUTION * pooled
            if inflated := [counts.ratings[k] for k in np.flatnonzero(high)]:
                found.append(
                    f"{self.name} gives a whole row one volatility, which its common moves set. "
                    f"That puts the PD of {listing(inflated)} well above the observed default rate."
                )
        return found

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        pooled = counts.moves.sum(axis=(0, 1))
        unvaried = (pooled > 0).sum(axis=-1) < 2
        by_row = ("concentration", "migration_correlation", "persistence")
        return {"mean_row": pooled == 0, **dict.fromkeys(by_row, unvaried)}


@dataclass(frozen=True, kw_only=True, repr=False)
class Beta(_DirichletRows):
    """Each row of each period is drawn afresh from a Dirichlet law: section 3.1.2.

    In the paper's symbols, `mean_row` is α and `concentration` γ. The rows are integrated out of
    the likelihood. `credibility` is the weight of a period's own rates in its row.
    """

    family = "beta"

    def formula(self) -> str:
        return "row[t,k] ~ Dirichlet(concentration[k] × mean_row[k]), independently"

    def build(self, counts: Counts) -> "pm.Model":
        from migrato.models.families.rows.dirichlet_graph import beta_graph

        self.check(counts)
        return beta_graph(self, counts.pooled())

    def process(self, draws: Draws, counts: Counts) -> BetaProcess:
        return beta_process(draws, counts)


@dataclass(frozen=True, kw_only=True, repr=False)
class Jacobi(_DirichletRows):
    """Rows that revert to their mean, after the diffusion of section 3.3.1.

    A row is gamma variables over their sum, and each of those follows a Gaussian AR(1) through its
    quantile. So the stationary law is the diffusion's exactly, and the autocorrelation nearly.
    With time in periods, the paper's a is `mean_row`, b is log(`persistence`), and g is
    −2b / `concentration`.
    """

    family = "jacobi"
    usual_settings: ClassVar = {"draws": 2000}

    def slots(self) -> dict[str, Slot]:
        persistence = Slot(
            "a row's autocorrelation from period to period",
            Prior("Beta", alpha=1.5, beta=2),
            BOUNDED,
            (0, 1),
        )
        return super().slots() | {"persistence": persistence}

    def formula(self) -> str:
        return (
            "row[t,k] ~ Dirichlet(concentration[k] × mean_row[k]), independently over k\n"
            "corr(row[t,k], row[t−1,k]) ≈ persistence[k], through a Gaussian copula"
        )

    def build(self, counts: Counts) -> "pm.Model":
        from migrato.models.families.rows.dirichlet_graph import jacobi_graph

        self.check(counts)
        return jacobi_graph(self, counts.pooled())

    def process(self, draws: Draws, counts: Counts) -> DirichletProcess:
        return jacobi_process(draws)
