"""Wendin and McNeil's ordered model, of which P1 to S3 are special cases."""

from dataclasses import dataclass
from typing import Any, Literal

from migrato.arguments import check_choice
from migrato.arrays import Tensor
from migrato.data import Counts
from migrato.errors import InputError
from migrato.models.composed import Composed
from migrato.models.links import LINKS
from migrato.models.parts import AR1, CovariateEffect, Derived, OrderedCells, Shocks
from migrato.models.parts.scope import Scope
from migrato.models.priors import Prior, Slot, persistence_slot, scale_slot
from migrato.models.rules import COVARIANCE, DERIVED, FALLING, Rule

_ONE_OVER_X = Prior("LogUniform", lower=0.001, upper=100)
_DIMS: dict[str | None, tuple[str, ...]] = {
    "common": (),
    "rating": ("from",),
    "sector": ("sector",),
}


def _loadings(p: Scope) -> Tensor:
    """They average one, which fixes the factor's scale and its sign."""
    import pymc as pm

    prior = p.model.priors["loading"]
    unit = p["innovation_sd"] if prior.family == "AbsoluteNormal" else 1
    return 1 + pm.ZeroSumNormal(
        "loading_raw", sigma=p.constant(prior.values[0]) / unit, dims="from"
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class Ordered(Composed):
    """P(end in state l or worse | start in k) = g(thresholds[k, l] − predictor).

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

    def predictor(self, p: Any) -> Any:
        """The systematic risk in Wendin and McNeil's eq. 1, with the factors of eqs. 7 and 8."""
        return p.covariate_effect + p.loading * (p.factor + p.shock)

    @property
    def observation(self) -> OrderedCells:
        return OrderedCells(self.link)

    def _parts_on(self, counts: Counts) -> dict[str, Any]:
        priors = self.priors
        parts: dict[str, Any] = {
            "covariate_effect": 0.0,
            "factor": 0.0,
            "shock": 0.0,
            "loading": 1.0,
        }
        if self.covariates:
            parts["covariate_effect"] = CovariateEffect(
                priors["coefficient"], _DIMS[self.covariates]
            )
        if self.factor:
            covariance = priors.get("covariance")
            sets_sizes = covariance and covariance.family == "InverseWishart"
            parts["factor"] = AR1(
                priors.get("persistence", 0),
                _DIMS[self.factor],
                innovation_sd=None if sets_sizes else priors["innovation_sd"],
                covariance=covariance,
            )
        if self.shocks:
            parts["shock"] = Shocks(priors["shock_sd"], _DIMS[self.shocks])
        if self.loadings:
            parts["loading"] = Derived(_loadings, "from")
            parts["scaled_loading"] = Derived(lambda p: p["innovation_sd"] * p["loading"], "from")
        if self.loadings and self.shocks:
            parts["relative_shock_sd"] = Derived(lambda p: p["shock_sd"] / p["innovation_sd"])
        return parts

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
        slots = self.observation.slots()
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
            slots["innovation_sd"] = scale_slot("the size of the factor's innovations", paper=paper)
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
            innovation = "correlated normals" if self.has_covariance else "Normal(0, innovation_sd)"
            lines.append(f"factor[t] = {past}{innovation}")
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

    def rules(self) -> dict[str, Rule]:
        derived = dict.fromkeys(("scaled_loading", "relative_shock_sd"), DERIVED)
        return super().rules() | derived | {"thresholds": FALLING, "covariance": COVARIANCE}
