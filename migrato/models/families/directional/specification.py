"""The directional model: separate cycles for defaults, downgrades and upgrades."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from migrato.arguments import check_choice, check_count
from migrato.arrays import Draws
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models.contract import Model
from migrato.models.families.directional.moves import DEFAULT, Scale
from migrato.models.families.directional.process import DirectionalProcess, directional_process
from migrato.models.priors import BOUNDED, POSITIVE, Prior, Slot, persistence_slot
from migrato.models.rules import NOT_NEGATIVE, Rule

if TYPE_CHECKING:
    import pymc as pm

MAX_SECTORS = 100
"""Each sector is a component of the state, and results hold state × state matrices by draw."""


def _size(meaning: str, shape: float, mean: float) -> Slot:
    return Slot(meaning, Prior("Gamma", alpha=shape, beta=shape / mean), POSITIVE, (0, math.inf))


def _typical(meaning: str, median: float, sd: float) -> Slot:
    return Slot(meaning, Prior("LogNormal", mu=math.log(median), sigma=sd), ("LogNormal",))


def _normal(meaning: str, mean: float, sd: float) -> Slot:
    return Slot(meaning, Prior("Normal", mu=mean, sigma=sd), ("Normal",))


def _spread(meaning: str, family: str, sd: float) -> Slot:
    return Slot(meaning, Prior(family, sigma=sd), (family,))


@dataclass(frozen=True, kw_only=True, repr=False)
class Directional(Model):
    """Each rating's moves (see `moves`) are binomial, given the cycle:

    link(chance of the move) = baseline ± (loading × (factor + coefficient · covariates)
                                           + shock_sd × shock + sector_loading × sector_factor)

    The sign is + for upgrades. The link is probit for defaults, and otherwise logit.
    """

    family = "directional"
    usual_settings: ClassVar[Mapping[str, Any]] = {"draws": 1500, "tune": 300}

    covariates: Literal[True] | None = True
    """Use the data's covariates, if it has any."""
    sectors: bool = True
    """Give each sector of the data, if it has any, a level and a cycle of its own."""
    monotone: bool = False
    """Never let the one-period PD fall with a worse rating, in any state of the cycle."""
    band_size: int = 30
    """Neighbouring ratings share shocks until they hold this many obligors in an average period."""

    def __post_init__(self) -> None:
        self._settle_switch("covariates", True)
        for name in ("sectors", "monotone"):
            check_choice(name, getattr(self, name), (False, True))
        check_count("band_size", self.band_size, 0)
        super().__post_init__()

    @property
    def uses_covariates(self) -> bool:
        return self.covariates is not None

    def by_sector(self, counts: Counts) -> bool:
        return self.sectors and 1 < len(counts.sectors) <= MAX_SECTORS

    def slots(self) -> dict[str, Slot]:
        slots = {
            "default_level": _normal("the yearly log-odds of default in mid-scale", -5, 2),
            "default_span": _normal("their rise from the best rating to the worst", 7, 3),
            "move_level": _normal("the yearly log-odds of an upgrade or downgrade", -2.5, 1.5),
            "roughness": _spread("how far log-odds wander along the scale", "AbsoluteNormal", 2),
            "onward_mean": _normal("the usual log-odds that a long move goes further", -0.5, 1),
            "onward": _spread("their spread from step to step", "AbsoluteNormal", 0.7),
            "persistence": persistence_slot("the factors' autocorrelation from period to period"),
            "correlation": Slot(
                "each partial correlation between the factors",
                Prior("Beta", alpha=4, beta=2),
                BOUNDED,
                (-1, 1),
            ),
            "loading": _typical("each kind's typical loading, in log-odds", 0.4, 0.5),
            "loading_spread": _spread("of log loadings over ratings", "RelativeNormal", 0.4),
            "shock_sd": _typical("each kind's typical shock sd, in log-odds", 0.25, 0.6),
            "shock_sd_spread": _spread("of log shock sds over ratings", "RelativeNormal", 0.6),
            "shock_persistence": persistence_slot("the shocks' autocorrelation"),
            "tail_weight": _size("how far upgrade and downgrade shocks are from normal", 3, 0.3),
        }
        if self.covariates:
            slots["coefficient"] = Slot(
                "the effect of one standard deviation of a covariate, in log-odds",
                Prior("Normal", mu=0, sigma=0.4),
            )
        if self.sectors:
            slots |= {
                "sector_level": _spread("a sector's lasting log-odds", "AbsoluteNormal", 0.3),
                "sector_loading": _size("the sd of a sector's own cycle, in log-odds", 2, 0.25),
                "sector_persistence": persistence_slot("the autocorrelation of a sector's cycle"),
            }
        return slots

    def formula(self) -> str:
        cycle = "factor[t,direction]"
        if self.covariates:
            cycle = f"({cycle} + coefficient · (covariates[t] − mean), if any)"
        lines = [
            "In turn: default? (probit) downgrade? upgrade? by more than one rating? (logit)",
            "link(chance) = baseline[move] ± conditions, + for upgrades only",
            f"conditions = loading[move] × {cycle} + shock_sd[move] × shock[t,band]",
            "factors are correlated AR(1) paths; shocks are AR(1), heavy-tailed for up and down",
        ]
        if self.sectors:
            lines.append("each sector, if any, adds a level and an AR(1) factor of its own")
        if self.monotone:
            lines.append("PDs rise with each worse rating: defaults share a loading and no shocks")
        return "\n".join(lines)

    def check(self, counts: Counts) -> None:
        super().check(counts)
        if self.monotone and counts.default is None:
            raise InputError(f"{counts.source}: monotone orders PDs, and this scale has no default")

    def cautions(self, counts: Counts) -> list[str]:
        found = super().cautions(counts)
        if self.sectors and len(counts.sectors) > MAX_SECTORS:
            found.append(
                f"{self.name} tells at most {MAX_SECTORS} sectors apart, so these "
                f"{len(counts.sectors)} were added together; group them to model them."
            )
        scale = Scale.of(counts)
        defaults = scale.moves.tally(counts.moves.sum(axis=(0, 1)))[0][scale.is_kind(DEFAULT)]
        if scale.has_default and not defaults.any():
            found.append("Nobody defaults in this data, so every PD rests largely on the prior.")
        elif unseen := [r for r, n in zip(counts.ratings, defaults, strict=False) if n == 0]:
            found.append(
                f"Nobody defaults from {listing(unseen)}: the PD there is inferred from the "
                "neighbouring ratings."
            )
        return found

    def rules(self) -> dict[str, Rule]:
        return super().rules() | {"shock_sd": NOT_NEGATIVE}

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        scale, pooled = Scale.of(counts), counts.moves.sum(axis=(0, 1))
        events, trials = scale.moves.tally(pooled)
        return {
            "baseline": trials == 0,
            "loading": events == 0,
            "shock_sd": events == 0,
            "onward": scale.onward.tally(pooled)[1] == 0,
        }

    def build(self, counts: Counts) -> "pm.Model":
        from migrato.models.families.directional.graph import build_graph

        self.check(counts)
        return build_graph(self, counts if self.by_sector(counts) else counts.pooled())

    def process(self, draws: Draws, counts: Counts) -> DirectionalProcess:
        return directional_process(self, draws, counts)
