"""The directional model: separate cycles for defaults, downgrades and upgrades."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from migrato.arguments import check_choice, check_count
from migrato.arrays import Floats, Tensor
from migrato.data import Counts
from migrato.errors import InputError
from migrato.models.composed import Composed
from migrato.models.contract import Model, Reference
from migrato.models.families.directional import reference
from migrato.models.families.directional.shrinkage import (
    USUAL_LOADING,
    latent_share,
    shrinking_unit,
    typical_loading,
)
from migrato.models.families.directional.sizes import PooledSizes
from migrato.models.moves import DOWNGRADE, UPGRADE, MoveSequence, RatingBands
from migrato.models.parts import AR1, CovariateEffect, Derived, PooledBaseline, SequentialMoves
from migrato.models.parts.factors import Drift
from migrato.models.parts.scope import Part, Scope
from migrato.models.priors import BOUNDED, POSITIVE, Prior, Slot, persistence_slot, spread_slot
from migrato.models.rules import NOT_NEGATIVE, Rule

if TYPE_CHECKING:
    import xarray as xr

    from migrato.models.coordinates.log_density import Transports

MAX_SECTORS = 100
"""Each sector is a component of the state, and results hold state × state matrices by draw."""
DRIFT_PERSISTENCE = 0.97
"""Over a year. A few decades cannot tell it from any other that is near one."""


def _size(meaning: str, shape: float, mean: float) -> Slot:
    return Slot(meaning, Prior("Gamma", alpha=shape, beta=shape / mean), POSITIVE, (0, math.inf))


def _typical(meaning: str, median: float, sd: float) -> Slot:
    return Slot(meaning, Prior("LogNormal", mu=math.log(median), sigma=sd), ("LogNormal",))


def _by_kind(slot: str) -> Derived:
    """A size whose prior is in log-odds, on each kind's own link."""

    def on_links(p: Scope) -> Tensor:
        from migrato.models.graph.variables import fixed, from_prior

        in_log_odds = from_prior(p.model, slot, "kind", name=f"{slot}_raw")
        return fixed(MoveSequence.of(p.counts).units) * in_log_odds

    return Derived(on_links, "kind")


class _DriftSize(Part):
    """By kind. The equation sees it fall to zero at the worst rating, whose meaning is fixed."""

    dims = ("kind",)

    def variable(self, name: str, scope: Scope) -> Tensor:
        return _by_kind(name).variable(name, scope)

    def drawn(self, name: str, scope: Scope) -> Floats:
        """A truth that leaves it out has no drift."""
        assert scope.draws is not None
        if name not in scope.draws:
            return np.zeros((len(scope["baseline"]), *scope.shape(self.dims)))
        return super().drawn(name, scope)

    def term(self, name: str, scope: Scope) -> Any:
        reach = np.sqrt(np.linspace(1, 0, len(scope.counts.ratings)))
        return super().term(name, scope) * scope.constant(reach[None, :, None])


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
    # Longer steps stick on the wide shocks of rare moves, and give no more effective draws.
    usual_settings: ClassVar[Mapping[str, Any]] = {"draws": 1200, "tune": 300, "target_accept": 0.9}
    former_options: ClassVar = {"version": 1}

    covariates: Literal[True] | None = True
    """Use the data's covariates, if it has any."""
    sectors: bool = True
    """Give each sector of the data, if it has any, a level and a cycle of its own."""
    monotone: bool = False
    """Never let the one-period PD fall with a worse rating, in any state of the cycle."""
    band_size: int = 30
    """Neighbouring ratings share shocks until they hold this many obligors in an average period."""
    drift: bool = True
    """Let what the ratings mean change slowly, beside the cycle."""
    version: Literal[1, 2] = 2
    """1 has no drift, wider priors of loadings and span, and no shrinkage of the covariates."""
    borrowed: tuple[tuple[str, tuple[float, ...]], ...] = ()
    """Set by a reference: how far it moves the prior means of baselines, loadings and shock sds."""

    def predictor(self, p: Any) -> Any:
        """link(chance of a move), as under "Equations" in docs/directional.md; it has no paper.

        `widening` makes a default's baseline the log-odds of its long-run PD.
        """
        widening = (1 + p.default * (p.loading**2 + p.shock_sd**2)) ** 0.5
        conditions = (
            p.loading * (p.factor + p.covariate_effect)
            + p.shock_sd * p.shock
            + p.sector_loading * p.sector_factor
            + p.drift_sd * p.drift
        )
        return widening * p.baseline + (p.sector_level + p.sign * conditions)

    @property
    def observation(self) -> SequentialMoves:
        return SequentialMoves(self.band_size)

    def _parts_on(self, counts: Counts) -> dict[str, Any]:
        priors, bands = self.priors, RatingBands.of(counts, self.band_size)
        heavy_tailed, shifts = bands.is_kind(DOWNGRADE, UPGRADE), self._shifts(bands.sequence)
        effect = self._covariate_effect(counts)
        share = latent_share if effect and self.version > 1 else None
        parts: dict[str, Any] = {
            "baseline": PooledBaseline(self.monotone, shifts["baseline"]),
            "loading": PooledSizes(bands, self.monotone, False, shifts["loading"], share),
            "shock_sd": PooledSizes(bands, self.monotone, True, shifts["shock_sd"]),
            "factor": AR1(priors["persistence"], "direction", correlation=priors["correlation"]),
            "shock": AR1(
                priors["shock_persistence"],
                "band",
                tail_weight=priors["tail_weight"] if heavy_tailed.any() else None,
                heavy_tailed=heavy_tailed,
            ),
            "covariate_effect": effect or 0.0,
            **dict.fromkeys(("sector_level", "sector_loading", "sector_factor"), 0.0),
            **dict.fromkeys(("drift_sd", "drift"), 0.0),
        }
        if self.by_sector(counts):
            parts["sector_level"] = _SectorLevel()
            parts["sector_loading"] = _by_kind("sector_loading")
            parts["sector_factor"] = AR1(priors["sector_persistence"], "sector")
        if self.drifts and len(counts.ratings) > 1:
            parts["drift_sd"] = _DriftSize()
            parts["drift"] = Drift(DRIFT_PERSISTENCE**counts.period_years, "kind")
        return parts

    def _covariate_effect(self, counts: Counts) -> CovariateEffect | None:
        if not (self.covariates and counts.covariate_names):
            return None
        if self.borrowed:
            return reference.SharedCycle(self.priors["reference_weight"], "direction")
        unit = shrinking_unit if self.version > 1 else typical_loading
        return CovariateEffect(self.priors["coefficient"], "direction", unit=unit)

    def _shifts(self, sequence: MoveSequence) -> dict[str, Any]:
        sizes = dict.fromkeys(("loading", "shock_sd"), len(sequence.kinds))
        sizes["baseline"] = len(sequence.moves.labels)
        shifts = dict(self.borrowed)
        if any(len(shift) != sizes.get(name) for name, shift in shifts.items()):
            raise InputError(f"{self.name} took its priors from a reference for another scale")
        return {name: np.array(shifts.get(name, 0.0)) for name in sizes}

    def with_reference(
        self, counts: Counts, fitted: Callable[[Model], Reference]
    ) -> tuple[Model, Counts]:
        if self.version == 1 or not self.covariates or self.borrowed:
            raise InputError("a reference needs directional with its usual version and covariates")
        return reference.borrow(self, counts, fitted)

    def remarks(self, posterior: "xr.Dataset", counts: Counts) -> list[str]:
        return reference.remarks(self, posterior, counts) if self.borrowed else []

    def __post_init__(self) -> None:
        self._settle_switch("covariates", True)
        check_choice("version", self.version, (1, 2))
        for name in ("sectors", "monotone", "drift"):
            check_choice(name, getattr(self, name), (False, True))
        check_count("band_size", self.band_size, 0)
        super().__post_init__()

    @property
    def uses_covariates(self) -> bool:
        return self.covariates is not None

    @property
    def borrows(self) -> bool:
        return bool(self.borrowed)

    @property
    def drifts(self) -> bool:
        """Monotone PDs leave the ratings no room to drift apart."""
        return self.drift and self.version > 1 and not self.monotone

    def by_sector(self, counts: Counts) -> bool:
        return self.sectors and 1 < len(counts.sectors) <= MAX_SECTORS

    def slots(self) -> dict[str, Slot]:
        loading_sd, loading_spread = (0.5, 0.4) if self.version == 1 else (0.25, 0.2)
        slots = self.observation.slots() | {
            "persistence": persistence_slot("the factors' autocorrelation from period to period"),
            "correlation": Slot(
                "each partial correlation between the factors",
                Prior("Beta", alpha=4, beta=2),
                BOUNDED,
                (-1, 1),
            ),
            "loading": _typical(
                "each kind's typical loading, in log-odds", USUAL_LOADING, loading_sd
            ),
            "loading_spread": spread_slot("of log loadings over ratings", loading_spread),
            "shock_sd": _typical("each kind's typical shock sd, in log-odds", 0.25, 0.6),
            "shock_sd_spread": spread_slot("of log shock sds over ratings", 0.6),
            "shock_persistence": persistence_slot("the shocks' autocorrelation"),
            "tail_weight": _size("how far upgrade and downgrade shocks are from normal", 3, 0.3),
        }
        if self.version > 1:
            # A wider one lets nearly flat scales inflate the mean of a best PD that was never seen.
            span = Prior("Normal", mu=8, sigma=2.5)
            slots["default_span"] = replace(slots["default_span"], default=span)
        if self.drifts:
            slots["drift_sd"] = _typical("the best rating's long-run drift, in log-odds", 1, 0.5)
        if self.borrowed or "reference_weight" in self.priors:
            slots["reference_weight"] = Slot(
                "the sd of the cycle that is shared, over that of the portfolio's own",
                Prior("Normal", mu=1.5, sigma=1),
                ("Normal",),
            )
        if self.covariates and not self.borrowed:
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
        if self.drifts:
            lines.append("each kind of move drifts slowly, most in the best rating")
        if self.borrowed:
            lines.append("the covariates are a reference's cycles, each for its own direction")
        if self.sectors:
            lines.append("each sector, if any, adds a level and an AR(1) factor of its own")
        if self.monotone:
            lines.append("PDs rise with each worse rating: defaults share a loading and no shocks")
        return "\n".join(lines)

    def check(self, counts: Counts) -> None:
        super().check(counts)
        if self.borrowed:
            reference.check(counts)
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
