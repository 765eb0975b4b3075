"""The directional model: separate cycles for defaults, downgrades and upgrades."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from migrato.arguments import check_choice, check_count
from migrato.arrays import Floats, Tensor
from migrato.data import Counts
from migrato.errors import InputError
from migrato.models.composed import Composed
from migrato.models.families.directional.sizes import PooledSizes
from migrato.models.moves import DOWNGRADE, UPGRADE, MoveSequence, RatingBands
from migrato.models.parts import AR1, CovariateEffect, Derived, PooledBaseline, SequentialMoves
from migrato.models.parts.scope import Part, Scope
from migrato.models.priors import BOUNDED, POSITIVE, Prior, Slot, persistence_slot, spread_slot
from migrato.models.rules import NOT_NEGATIVE, Rule

if TYPE_CHECKING:
    from migrato.models.coordinates.log_density import Transports

MAX_SECTORS = 100
"""Each sector is a component of the state, and results hold state × state matrices by draw."""


def _size(meaning: str, shape: float, mean: float) -> Slot:
    return Slot(meaning, Prior("Gamma", alpha=shape, beta=shape / mean), POSITIVE, (0, math.inf))


def _typical(meaning: str, median: float, sd: float) -> Slot:
    return Slot(meaning, Prior("LogNormal", mu=math.log(median), sigma=sd), ("LogNormal",))


def _typical_loading(p: Scope) -> Tensor:
    """[direction]: the mean over its bands, in log-odds."""
    bands = p.parts["loading"].bands
    members = np.array([bands.is_kind(direction) for direction in bands.sequence.directions])
    averaging = members / members.sum(axis=1, keepdims=True) / bands.sequence.units[bands.kind]
    return (p.constant(averaging) * p["loading"][p.constant(bands.first)]).sum(axis=-1)


def _sector_loading(p: Scope) -> Tensor:
    from migrato.models.graph.variables import fixed, from_prior

    in_log_odds = from_prior(p.model, "sector_loading", "kind", name="sector_loading_raw")
    return fixed(MoveSequence.of(p.counts).units) * in_log_odds


class _SectorLevel(Part):
    dims = ("sector", "kind")

    def variable(self, name: str, scope: Scope) -> Tensor:
        import pymc as pm

        sd = MoveSequence.of(scope.counts).units * scope.model.priors[name].values[0]
        return pm.Normal(name, 0, scope.constant(sd), dims=self.dims)

    def drawn(self, name: str, scope: Scope) -> Floats:
        return scope.read(name, self.dims, ("kind",))


@dataclass(frozen=True, kw_only=True, repr=False)
class Directional(Composed):
    """Each rating's moves are binomial given the cycle: see `SequentialMoves`.

    The factors, one for each direction, are correlated. They, the shocks and the sectors' factors
    are AR(1) paths of variance one, and higher is better.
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

    def predictor(self, p: Any) -> Any:
        """link(chance of a move), as under "Equations" in docs/directional.md; it has no paper.

        `widening` makes a default's baseline the log-odds of its long-run PD.
        """
        widening = (1 + p.default * (p.loading**2 + p.shock_sd**2)) ** 0.5
        conditions = (
            p.loading * (p.factor + p.covariate_effect)
            + p.shock_sd * p.shock
            + p.sector_loading * p.sector_factor
        )
        return widening * p.baseline + (p.sector_level + p.sign * conditions)

    @property
    def observation(self) -> SequentialMoves:
        return SequentialMoves(self.band_size)

    def _parts_on(self, counts: Counts) -> dict[str, Any]:
        priors, bands = self.priors, RatingBands.of(counts, self.band_size)
        heavy_tailed = bands.is_kind(DOWNGRADE, UPGRADE)
        parts = {
            "baseline": PooledBaseline(self.monotone),
            "loading": PooledSizes(bands, self.monotone),
            "shock_sd": PooledSizes(bands, self.monotone, dropped=True),
            "factor": AR1(priors["persistence"], "direction", correlation=priors["correlation"]),
            "shock": AR1(
                priors["shock_persistence"],
                "band",
                tail_weight=priors["tail_weight"] if heavy_tailed.any() else None,
                heavy_tailed=heavy_tailed,
            ),
            **dict.fromkeys(("covariate_effect", "sector_level"), 0.0),
            **dict.fromkeys(("sector_loading", "sector_factor"), 0.0),
        }
        if self.covariates:
            effect = CovariateEffect(priors["coefficient"], "direction", unit=_typical_loading)
            parts["covariate_effect"] = effect
        if self.by_sector(counts):
            parts["sector_level"] = _SectorLevel()
            parts["sector_loading"] = Derived(_sector_loading, "kind")
            parts["sector_factor"] = AR1(priors["sector_persistence"], "sector")
        return parts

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
        slots = self.observation.slots() | {
            "persistence": persistence_slot("the factors' autocorrelation from period to period"),
            "correlation": Slot(
                "each partial correlation between the factors",
                Prior("Beta", alpha=4, beta=2),
                BOUNDED,
                (-1, 1),
            ),
            "loading": _typical("each kind's typical loading, in log-odds", 0.4, 0.5),
            "loading_spread": spread_slot("of log loadings over ratings", 0.4),
            "shock_sd": _typical("each kind's typical shock sd, in log-odds", 0.25, 0.6),
            "shock_sd_spread": spread_slot("of log shock sds over ratings", 0.6),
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
                "sector_level": spread_slot("a sector's lasting log-odds", 0.3, "Absolute"),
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
        return found

    def rules(self) -> dict[str, Rule]:
        return super().rules() | {"shock_sd": NOT_NEGATIVE}

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        events = MoveSequence.of(counts).moves.tally(counts.moves.sum(axis=(0, 1)))[0]
        return super().unsupported(counts) | dict.fromkeys(("loading", "shock_sd"), events == 0)

    def _hint(self, scope: Scope, pilot: Any, transports: "Transports") -> None:
        from migrato.models.families.directional.hints import precondition

        precondition(scope, self.predictor, pilot, transports)
