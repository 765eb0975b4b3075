"""A Gaussian autoregression on the log-odds of each move against staying."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from migrato.arguments import check_choice
from migrato.arrays import Draws
from migrato.data import Counts
from migrato.errors import InputError
from migrato.models.contract import Model
from migrato.models.families.rows.logit_process import LogitProcess, Moves, logit_process
from migrato.models.priors import Prior, Slot, persistence_slot, scale_slot
from migrato.models.rules import COVARIANCE, Rule

if TYPE_CHECKING:
    import pymc as pm

MOST_FULLY_COUPLED = 9
"""Moves in a full vector autoregression: three ratings and default."""


@dataclass(frozen=True, kw_only=True, repr=False)
class LogitAutoregression(Model):
    """log(P(move) / P(stay)) is that of `typical_row`, plus a stationary Gaussian VAR(1).

    With two states the autoregression is unrestricted, as in section 3.3.2. The paper models the
    log-odds of staying, so its φ is `transition`, its Σ `innovation_covariance`, and its c is
    −`intercept`. Seven ratings would give that 3,626 parameters, so on longer scales each move has
    an AR(1) of its own, and one AR(1) `factor` ties them together.
    """

    family = "logit-ar"

    coupling: Literal["auto", "factor", "full"] = "auto"
    """`auto` is `full` for two states, and `factor` otherwise."""

    def __post_init__(self) -> None:
        check_choice("coupling", self.coupling, ("auto", "factor", "full"))
        super().__post_init__()

    def is_full(self, counts: Counts) -> bool:
        return self.coupling == "full" or (self.coupling == "auto" and len(counts.states) == 2)

    def slots(self) -> dict[str, Slot]:
        slots = {
            "typical_row": Slot(
                "each row's probabilities at the log-odds' means over the sample",
                Prior("Dirichlet", concentration=0.5),
                ("Dirichlet",),
            ),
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
        full = "deviation[t,move], where deviation[t] = transition @ deviation[t−1] + normal news"
        swing = {"factor": [factor], "full": [full], "auto": [factor, f"{full}, for two states"]}
        lines = ["log(P(move) / P(stay)) = that of typical_row + swing[t,move]"]
        return "\n".join([*lines, *(f"swing = {text}" for text in swing[self.coupling])])

    def check(self, counts: Counts) -> None:
        super().check(counts)
        moves = len(Moves.of(counts).labels)
        if self.is_full(counts) and moves > MOST_FULLY_COUPLED:
            raise InputError(
                f"{counts.source}: full coupling of {moves} moves has too many parameters; merge "
                f"ratings to leave at most {MOST_FULLY_COUPLED} moves, or use coupling=factor"
            )

    def rules(self) -> dict[str, Rule]:
        rules = {name: rule for name, rule in super().rules().items() if name != "loading"}
        return rules | {"innovation_covariance": COVARIANCE}

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        moves, pooled = Moves.of(counts), counts.moves.sum(axis=(0, 1))
        seen = pooled[moves.starts, moves.ends]
        found = {"typical_row": pooled == 0, "volatility": seen == 0}
        if self.is_full(counts):
            either = np.logical_or.outer(seen == 0, seen == 0)
            by_pair = dict.fromkeys(("transition", "innovation_covariance"), either)
            return found | by_pair | {"intercept": seen == 0}
        return found | {
            "persistence": np.bincount(moves.starts, seen) == 0,
            "loading": np.bincount(moves.direction, seen) == 0,
        }

    def build(self, counts: Counts) -> "pm.Model":
        from migrato.models.families.rows.logit_graph import build_graph

        self.check(counts)
        return build_graph(self, counts.pooled())

    def process(self, draws: Draws, counts: Counts) -> LogitProcess:
        return logit_process(draws, Moves.of(counts), self.is_full(counts))
