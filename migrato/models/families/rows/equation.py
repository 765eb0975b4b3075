"""Gagliardini and Gouriéroux's beta, Jacobi and logistic autoregressive models."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from migrato.arguments import check_choice
from migrato.arrays import Draws
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models.composed import Composed
from migrato.models.contract import Model
from migrato.models.families.rows import gamma_tables
from migrato.models.families.rows.coupling import CoupledMoves, intercept, loadings
from migrato.models.families.rows.pilot import pilot_fit
from migrato.models.families.rows.process import (
    BetaProcess,
    DirichletProcess,
    beta_process,
    jacobi_process,
)
from migrato.models.parts import AR1, Derived, MultinomialLogit, Parameter
from migrato.models.parts.logit import OffDiagonal
from migrato.models.parts.ordered import dirichlet_cautions
from migrato.models.parts.scope import Scope
from migrato.models.priors import (
    BOUNDED,
    POSITIVE,
    ROW_FAMILIES,
    Prior,
    Slot,
    persistence_slot,
    scale_slot,
)
from migrato.models.rules import COVARIANCE, Rule

if TYPE_CHECKING:
    import pymc as pm

    from migrato.models.coordinates.log_density import Transports

_INFLATION_WORTH_A_CAUTION = 1.5
MOST_FULLY_COUPLED = 9
"""Moves in a full vector autoregression: three ratings and default."""


def dirichlet_shapes(p: Any) -> Any:
    """γα, the parameters of a row's law in Gagliardini and Gouriéroux's eq. 4.

    `p` is a graph or a batch of draws.
    """
    return p["concentration"][..., None] * p["mean_row"] + gamma_tables.SMALLEST_SHAPE


def score_persistence(p: Any) -> Any:
    """The scores' autocorrelation, at which a cell has the exp(b) of section 3.3.1's diffusion."""
    return gamma_tables.normal_persistence(dirichlet_shapes(p), p["persistence"][..., None])


@dataclass(frozen=True, kw_only=True, repr=False)
class _DirichletRows(Model):
    def slots(self) -> dict[str, Slot]:
        return {
            "mean_row": Slot(
                "each row's probabilities through the cycle",
                Prior("Dirichlet", concentration=0.5),
                ROW_FAMILIES,
            ),
            "concentration": Slot(
                "how closely a row keeps to its mean: two like moves have correlation 1 / (1 + it)",
                # Half-normal on 1 / √concentration, which is the row's volatility.
                Prior("InverseGamma", alpha=0.5, beta=20),
                POSITIVE,
                (0, math.inf),
            ),
        }

    def _parameters(self, counts: Counts) -> "pm.Model":
        """A graph with the rows' stationary law."""
        import pymc as pm

        from migrato.models.graph.row_priors import rows_from_prior
        from migrato.models.graph.variables import from_prior, new_graph

        self.check(counts)
        with new_graph(counts.pooled()) as graph:
            concentration = from_prior(self, "concentration", "from")
            pm.Deterministic("migration_correlation", 1 / (1 + concentration), dims="from")
            rows_from_prior("mean_row", self.priors["mean_row"], counts)
        return graph

    def coordinates(self, graph: "pm.Model", counts: Counts) -> "Transports":
        from migrato.models.coordinates.log_density import Transports
        from migrato.models.families.rows.hints import add_dirichlet

        transports = Transports(graph)
        add_dirichlet(transports, counts.moves.sum(axis=1), dirichlet_shapes(graph))
        return transports

    def prior_cautions(self, counts: Counts) -> list[str]:
        return dirichlet_cautions(self.priors, "mean_row", counts)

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
            high = pilot_fit(moves).mean_row[:, -1] > _INFLATION_WORTH_A_CAUTION * pooled
            if inflated := [counts.ratings[k] for k in np.flatnonzero(high)]:
                found.append(
                    f"{self.name} gives a whole row one volatility, which its common moves set. "
                    f"So a fit by its likelihood puts the PD of {listing(inflated)} well above the "
                    "observed default rate."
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
        import pymc as pm

        from migrato.models.graph.variables import fixed

        moves, dims = counts.moves.sum(axis=1), ("period", "from", "to")
        cohorts, observed = fixed(moves.sum(axis=-1), "int64"), fixed(moves, "int64")
        with self._parameters(counts) as p:
            pm.Deterministic("credibility", cohorts / (cohorts + p["concentration"]), dims=dims[:2])
            shapes = dirichlet_shapes(p)
            pm.DirichletMultinomial("counts", cohorts, shapes, observed=observed, dims=dims)
        return p

    def process(self, draws: Draws, counts: Counts) -> BetaProcess:
        return beta_process(dirichlet_shapes(draws), draws, counts)


@dataclass(frozen=True, kw_only=True, repr=False)
class Jacobi(_DirichletRows):
    """Rows that revert to their mean, after the diffusion of section 3.3.1.

    A row is gamma variables over their sum, and each of those follows a Gaussian AR(1) through its
    quantile. So the stationary law is the diffusion's exactly, and the autocorrelation nearly.
    With time in periods, the paper's a is `mean_row`, b is log(`persistence`), and g is
    −2b / `concentration`.
    """

    family = "jacobi"
    usual_settings: ClassVar = {"tune": 300}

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
        from migrato.models.graph import autoregression
        from migrato.models.graph.multinomial import logit_counts
        from migrato.models.graph.variables import from_prior, zeros

        dims = ("period", "from", "to")
        with self._parameters(counts) as p:
            from_prior(self, "persistence", "from")
            score = autoregression.AR1(zeros(*dims), score_persistence(p)).register("score", dims)
            log_gammas = gamma_tables.log_quantile(dirichlet_shapes(p), score)
            logit_counts(log_gammas, counts.moves.sum(axis=1))
        return p

    def process(self, draws: Draws, counts: Counts) -> DirichletProcess:
        return jacobi_process(dirichlet_shapes(draws), score_persistence(draws), draws.get("score"))


@dataclass(frozen=True, kw_only=True, repr=False)
class LogitAutoregression(Composed):
    """log(P(move) / P(stay)) is that of `typical_row`, plus a stationary Gaussian VAR(1).

    With two states the autoregression is unrestricted, as in section 3.3.2. The paper models the
    log-odds of staying, so its φ is `transition`, its Σ `innovation_covariance`, and its c is
    −`intercept`. Seven ratings would give that 3,626 parameters, so on longer scales each move has
    an AR(1) of its own, and one AR(1) `factor` ties them together.
    """

    family = "logit-ar"

    coupling: Literal["auto", "factor", "full"] = "auto"
    """`auto` is `full` for two states, and `factor` otherwise."""

    def predictor(self, p: Any) -> Any:
        """Section 3.3.2's log-odds less their long-run mean. Full coupling has no factor."""
        return p.sign * p.loading * p.factor + p.deviation

    @property
    def observation(self) -> MultinomialLogit:
        return MultinomialLogit()

    def _parts_on(self, counts: Counts) -> dict[str, Any]:
        def parameter(name: str, *dims: str) -> Parameter:
            return Parameter(self.priors[name], dims, bounds=self.slots()[name].bounds)

        if self.is_full(counts):
            return {
                "volatility": parameter("volatility", "move"),
                "loading": 0.0,
                "factor": 0.0,
                "deviation": CoupledMoves(),
            }
        starts = np.repeat(np.arange(len(counts.ratings)), len(counts.destinations) - 1)
        return {
            "persistence": parameter("persistence", "from"),
            "volatility": parameter("volatility", "move"),
            "factor_persistence": parameter("factor_persistence"),
            "loading": Derived(loadings, "direction"),
            "factor": AR1(lambda p: p["factor_persistence"]),
            "deviation": AR1(
                lambda p: p["persistence"][..., p.constant(starts)],
                "move",
                sd=lambda p: p["volatility"],
            ),
        }

    def build(self, counts: Counts) -> "pm.Model":
        import pymc as pm

        with super().build(counts) as p:
            if self.is_full(counts):
                value = intercept(p["typical_row"], p["transition"], OffDiagonal.of(counts))
                pm.Deterministic("intercept", value, dims="move")
        return p

    def _hint(self, scope: Scope, pilot: Any, transports: "Transports") -> None:
        from migrato.models.families.rows.hints import add_logit

        add_logit(transports, scope, pilot, self.is_full(scope.counts))

    def __post_init__(self) -> None:
        check_choice("coupling", self.coupling, ("auto", "factor", "full"))
        super().__post_init__()

    def is_full(self, counts: Counts) -> bool:
        return self.coupling == "full" or (self.coupling == "auto" and len(counts.states) == 2)

    def slots(self) -> dict[str, Slot]:
        slots = self.observation.slots() | {
            "volatility": scale_slot("the long-run sd of a move's own log-odds", 0.7),
            "persistence": persistence_slot("the autocorrelation of a move's own log-odds"),
        }
        if self.coupling != "full":
            slots["loading"] = scale_slot("with a factor: its effect on downgrades", 0.7)
            slots["relative_loading"] = Slot(
                "with a factor: its effects on upgrades and defaults, over that on downgrades",
                Prior("Normal", mu=1, sigma=1),
            )
            slots["factor_persistence"] = persistence_slot("with a factor: its autocorrelation")
        if self.coupling != "factor":
            slots["spillover"] = Slot(
                "with full coupling: the effect of one move's log-odds on another's next",
                Prior("Normal", mu=0, sigma=0.5),
            )
            slots["correlation"] = Slot(
                "with full coupling: the long-run correlations of the log-odds",
                Prior("LKJ", eta=2),
                ("LKJ",),
            )
        return slots

    def formula(self) -> str:
        factor = "± loading[direction] × factor[t] + deviation[t,move], all stationary AR(1)"
        full = "deviation[t,move], where deviation[t] = transition @ deviation[t−1] + innovation"
        swing = {"factor": [factor], "full": [full], "auto": [factor, f"{full}, for two states"]}
        lines = ["log(P(move) / P(stay)) = that of typical_row + swing[t,move]"]
        return "\n".join([*lines, *(f"swing = {text}" for text in swing[self.coupling])])

    def check(self, counts: Counts) -> None:
        super().check(counts)
        moves = len(OffDiagonal.of(counts).labels)
        if self.is_full(counts) and moves > MOST_FULLY_COUPLED:
            raise InputError(
                f"{counts.source}: full coupling of {moves} moves has too many parameters; merge "
                f"ratings to leave at most {MOST_FULLY_COUPLED} moves, or use coupling=factor"
            )

    def rules(self) -> dict[str, Rule]:
        rules = {name: rule for name, rule in super().rules().items() if name != "loading"}
        return rules | {"innovation_covariance": COVARIANCE}

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        cells = OffDiagonal.of(counts)
        seen = cells.pick(counts.moves.sum(axis=(0, 1)))
        unseen = seen.ravel() == 0
        found = super().unsupported(counts) | {"volatility": unseen}
        if self.is_full(counts):
            either = np.logical_or.outer(unseen, unseen)
            by_pair = dict.fromkeys(("transition", "innovation_covariance"), either)
            return found | by_pair | {"intercept": unseen}
        return found | {
            "persistence": ~seen.any(axis=-1),
            "loading": np.bincount(cells.direction.ravel(), seen.ravel()) == 0,
        }
