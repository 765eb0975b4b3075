"""The composable ordered model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from migrato.arguments import check_choice
from migrato.arrays import Draws
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models.contract import Model
from migrato.models.families.ordered.process import OrderedProcess, ordered_process
from migrato.models.links import LINKS
from migrato.models.priors import Prior, Slot, persistence_slot, scale_slot
from migrato.models.rules import COVARIANCE, DERIVED, FALLING, Rule

if TYPE_CHECKING:
    import pymc as pm

_ONE_OVER_X = Prior("LogUniform", lower=0.001, upper=100)
_PRIOR_SHARE_WORTH_A_CAUTION = 0.02


@dataclass(frozen=True, kw_only=True, repr=False)
class Ordered(Model):
    """P(end in state l or worse | start in k) = g(thresholds[k, l] − predictor): eq. 1.

    predictor = coefficient · (covariates − their mean) + loading[k] × (factor + shock)

    In Wendin and McNeil's symbols, `thresholds` is μ, `coefficient` β, `factor` b, `shock` ξ,
    `persistence` α, `innovation_sd` φ, `shock_sd` ω and `covariance` Σ. Loadings average one, so in
    K1 and S3 the paper's φ_k is `scaled_loading`, and in S3 its ω is `relative_shock_sd`.
    """

    family = "ordered"

    link: Literal["logit", "probit", "gompertz"] = "logit"
    covariates: Literal["common", "rating"] | None = "common"
    """Whether each covariate in the data has one coefficient, one per rating, or none."""
    factor: Literal["common", "rating", "sector"] | None = "common"
    """One factor, or one per rating or sector with a full covariance."""
    dynamics: Literal["ar1", "independent"] = "ar1"
    loadings: bool = False
    shocks: Literal["rating", "sector"] | None = None

    def __post_init__(self) -> None:
        check_choice("link", self.link, tuple(LINKS))
        self._settle_switch("covariates", "common", "rating")
        self._settle_switch("factor", "common", "rating", "sector")
        check_choice("dynamics", self.dynamics, ("ar1", "independent"))
        check_choice("loadings", self.loadings, (False, True))
        self._settle_switch("shocks", "rating", "sector")
        if self.loadings and self.factor != "common":
            raise InputError("loadings need a common factor to load on")
        if self.shocks and self.has_covariance:
            raise InputError(f"a factor for each {self.factor} cannot be combined with shocks")
        super().__post_init__()

    @property
    def has_covariance(self) -> bool:
        return self.factor in ("rating", "sector")

    @property
    def by_sector(self) -> bool:
        return "sector" in (self.factor, self.shocks)

    @property
    def uses_covariates(self) -> bool:
        return self.covariates is not None

    def slots(self) -> dict[str, Slot]:
        slots = {
            "thresholds": Slot(
                "each row's probabilities in the sample's average period",
                Prior("Dirichlet", concentration=0.5),
                ("Dirichlet", "OrderedNormal"),
                paper=Prior("OrderedNormal", sigma=100),
            )
        }
        if self.covariates:
            slots["coefficient"] = Slot(
                "the effect of one standard deviation of a covariate",
                Prior("Normal", mu=0, sigma=1),
                paper=Prior("Normal", mu=0, sigma=100),
            )
        if self.factor and self.dynamics == "ar1":
            slots["persistence"] = persistence_slot()
        if self.factor:
            # The mean of seven N(0, 100²) loadings has an sd of 38.
            paper = Prior("HalfNormal", sigma=38) if self.loadings else _ONE_OVER_X
            slots["innovation_sd"] = scale_slot("the size of the factor's news", paper=paper)
        if self.has_covariance:
            slots["covariance"] = Slot(
                "the factors' correlations (an inverse Wishart sets their sizes too)",
                Prior("LKJ", eta=2),
                ("LKJ", "InverseWishart"),
                paper=Prior("InverseWishart", surplus=1, scale=1),
            )
        if self.loadings:
            slots["loading"] = Slot(
                "the spread of the loadings around their mean",
                Prior("RelativeNormal", sigma=0.7),
                ("RelativeNormal", "AbsoluteNormal"),
                paper=Prior("AbsoluteNormal", sigma=100),
            )
        if self.shocks:
            slots["shock_sd"] = scale_slot(f"the size of {self.shocks} shocks", paper=_ONE_OVER_X)
        return slots

    def formula(self) -> str:
        index = {"common": "t", "rating": "t,k", "sector": "t,s"}
        latent = " + ".join(
            f"{name}[{index[group]}]"
            for name, group in (("factor", self.factor), ("shock", self.shocks))
            if group
        )
        terms = [f"loading[k] × ({latent})" if self.loadings else latent] if latent else []
        if self.covariates:
            coefficient = "coefficient[k]" if self.covariates == "rating" else "coefficient"
            terms.append(f"{coefficient} · (covariates[t] − mean)" + ", if any" * bool(latent))
        lines = [
            f"P(state l or worse | rating k) = g(thresholds[k,l] − predictor), {self.link} link g",
            f"predictor = {' + '.join(terms) or 0}",
        ]
        if self.factor:
            past = "persistence × factor[t−1] + " if self.dynamics == "ar1" else ""
            news = "correlated normal news" if self.has_covariance else "Normal(0, innovation_sd)"
            lines.append(f"factor[t] = {past}{news}")
        if self.shocks:
            lines.append("shock ~ Normal(0, shock_sd), independently")
        return "\n".join(lines)

    def check(self, counts: Counts) -> None:
        super().check(counts)
        if self.by_sector and len(counts.sectors) < 2:
            raise InputError(
                f"{counts.source}: {self.name} needs counts for at least 2 sectors; "
                "add a sector column, or use p3, k1, k2 or k3"
            )
        by_rating = self.loadings or "rating" in (self.factor, self.shocks)
        if by_rating and len(counts.ratings) < 2:
            raise InputError(f"{counts.source}: {self.name} needs at least 2 ratings; use p3")
        if self.covariates and not (counts.covariate_names or self.factor or self.shocks):
            raise InputError(
                f"{counts.source}: {self.name} needs covariates; give them with --covariates "
                "or counts.with_covariates(...)"
            )

    def cautions(self, counts: Counts) -> list[str]:
        found = super().cautions(counts)
        prior = self.priors["thresholds"]
        if prior.family == "Dirichlet":
            added = prior.values[0] * len(counts.destinations)
            obligors = dict(zip(counts.ratings, counts.cohorts.sum(axis=(0, 1)), strict=True))
            thin = [r for r, n in obligors.items() if 0 < n < added / _PRIOR_SHARE_WORTH_A_CAUTION]
            if thin:
                found.append(
                    f"The prior spreads {added:g} obligors evenly over each row, which is over "
                    f"{_PRIOR_SHARE_WORTH_A_CAUTION:.0%} of the data for {listing(thin)}: it "
                    "inflates rare moves there, defaults included."
                )
        return found

    def rules(self) -> dict[str, Rule]:
        derived = dict.fromkeys(("scaled_loading", "relative_shock_sd"), DERIVED)
        return super().rules() | derived | {"thresholds": FALLING, "covariance": COVARIANCE}

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        pooled = counts.moves.sum(axis=(0, 1))
        better = np.cumsum(pooled, axis=-1)[:, :-1]
        return {"thresholds": (better == 0) | (better == pooled.sum(axis=-1, keepdims=True))}

    def build(self, counts: Counts) -> "pm.Model":
        from migrato.models.families.ordered.graph import build_graph

        self.check(counts)
        return build_graph(self, counts if self.by_sector else counts.pooled())

    def process(self, draws: Draws, counts: Counts) -> OrderedProcess:
        return ordered_process(self, draws, counts)
