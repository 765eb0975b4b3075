"""The probit model's options, and the priors that go with them."""

import math
from dataclasses import dataclass
from typing import Literal

from migrato.arguments import check_choice
from migrato.errors import InputError
from migrato.models.contract import Model
from migrato.models.links import LINKS
from migrato.models.priors import Prior, Slot, persistence_slot, scale_slot

_UNITS = {
    "volatility": "volatility",
    "total": "total sd",
    "conditional": "sd given the factor's past",
}


def _spread(meaning: str, sigma: float) -> Slot:
    return Slot(meaning, Prior("RelativeNormal", sigma=sigma), ("RelativeNormal",))


@dataclass(frozen=True, kw_only=True, repr=False)
class ProbitOptions(Model):
    """All that the graph, the process and the sampler's hints need to know of a `Probit`."""

    link: Literal["probit", "logit", "gompertz"] = "probit"
    factors: int = 1
    """Latent factors. With none, the covariates are the only cycle."""
    dynamics: Literal["ar1", "independent"] = "ar1"
    """For several factors, `ar1` is a full vector autoregression."""
    lags: int = 0
    """Earlier periods whose factors still act."""
    sensitivities: Literal["rating", "common"] = "rating"
    volatilities: Literal["rating", "common"] = "rating"
    covariates: Literal["rating", "common"] | None = "rating"
    normalisation: Literal["volatility", "total", "conditional"] = "volatility"
    """Which spread of the best rating's score is one. It changes no probability.

    Gagliardini and Gouriéroux fix σ. Djogbenou et al. fix √(σ² + β²) in their Proposition 1, and
    √(σ² + β²(1 − ρ²)) in Proposition 2.
    """

    def __post_init__(self) -> None:
        check_choice("link", self.link, tuple(LINKS))
        check_choice("factors", self.factors, tuple(range(6)))
        check_choice("dynamics", self.dynamics, ("ar1", "independent"))
        check_choice("lags", self.lags, tuple(range(5)))
        check_choice("sensitivities", self.sensitivities, ("rating", "common"))
        check_choice("volatilities", self.volatilities, ("rating", "common"))
        self._settle_switch("covariates", "rating", "common")
        check_choice("normalisation", self.normalisation, tuple(_UNITS))
        if self.lags and not self.factors:
            raise InputError("lags need a latent factor; covariates have a lag of their own")
        if self.sensitivities == "common" and (self.factors > 1 or self.lags):
            raise InputError("several factors, or lags, need sensitivities by rating")
        super().__post_init__()

    @property
    def uses_covariates(self) -> bool:
        return self.covariates is not None

    @property
    def persists(self) -> bool:
        return self.factors > 0 and self.dynamics == "ar1"

    @property
    def totals_differ(self) -> bool:
        """Whether ratings can have different total volatilities."""
        return self.volatilities == "rating" or (
            self.factors > 0 and self.sensitivities == "rating"
        )

    def slots(self) -> dict[str, Slot]:
        slots = {
            "gap": Slot(
                "the distance between neighbouring thresholds, in sds of an obligor's own shock",
                Prior("LogNormal", mu=1, sigma=0.75),
                ("LogNormal",),
                (0, math.inf),
            ),
            "level": Slot(
                "a rating's level less the middle of its own band, in sds of its own shock",
                Prior("Normal", mu=0, sigma=3),
                ("Normal",),
            ),
        }
        if self.volatilities == "rating":
            slots["volatility_spread"] = _spread("the spread of log volatilities over ratings", 0.5)
        if self.factors:
            slots["sensitivity"] = scale_slot("the average of sensitivity / volatility")
        if self.factors and self.sensitivities == "rating":
            slots["sensitivity_spread"] = _spread(
                "the spread of that ratio, relative to its average", 0.7
            )
        if self.lags:
            slots["lagged_sensitivity_spread"] = _spread(
                "the same for the factor of an earlier period", 0.35
            )
        if self.persists:
            slots["persistence"] = persistence_slot()
        if self.persists and self.factors > 1:
            slots["spillover"] = Slot(
                "the effect of one factor on the next value of another",
                Prior("Normal", mu=0, sigma=0.3),
            )
        if self.covariates:
            slots["coefficient"] = Slot(
                "the average effect of one standard deviation of a covariate, over volatility",
                Prior("Normal", mu=0, sigma=1),
            )
        if self.covariates == "rating":
            slots["coefficient_spread"] = _spread("the spread of that effect over ratings", 0.3)
        return slots

    def formula(self) -> str:
        def by(option: str | None) -> str:
            return "[k]" * (option == "rating")

        terms = ["level[k]"]
        if self.factors:
            terms.append(f"sensitivity{by(self.sensitivities)} · factor[t]")
        terms += [f"lagged_sensitivity[k,{j}] · factor[t−{j}]" for j in range(1, self.lags + 1)]
        if self.covariates:
            terms.append(f"coefficient{by(self.covariates)} · (covariates[t] − mean), if any,")
        lines = [
            f"score = {' − '.join(terms)} + volatility{by(self.volatilities)} × {self.link} noise",
            "an obligor in rating k ends in state l or worse if its score exceeds thresholds[l]",
        ]
        if self.factors:
            past = "persistence × factor[t−1] + " * self.persists
            size = "variance one" if self.factors == 1 else f"{self.factors} uncorrelated parts"
            lines.append(f"factor[t] = {past}a normal innovation, with {size}")
        unit = _UNITS[self.normalisation]
        return "\n".join([*lines, f"the first threshold is 0, and the best rating's {unit} is 1"])
