"""The stochastic factor ordered probit model."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from migrato.arrays import Draws
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models.families.probit.bands import ScoreBands
from migrato.models.families.probit.equation import probit_process
from migrato.models.families.probit.options import ProbitOptions
from migrato.models.links import LINKS
from migrato.models.parts.ordered import OrderedProcess
from migrato.models.rules import ABOVE_ZERO, DERIVED, RISING, Rule

if TYPE_CHECKING:
    import pymc as pm

    from migrato.models.coordinates.log_density import Transports

_TIMES_TOO_LOW = 5
_CHANCE = 1e-4


@lru_cache(maxsize=8)
def _understated_defaults(counts: Counts, link: str, by_rating: bool) -> tuple[str, ...]:
    """Compare each rating's defaults with those of the best constant matrix of this form.

    For the probit link that is the form of the matrix over the cycle too, whatever the factors.
    """
    if counts.default is None or counts.defaults_only:
        return ()
    bands, pooled = ScoreBands.of(counts, by_rating), counts.moves.sum(axis=(0, 1))
    free, _ = bands.pooled_fit(LINKS[link], pooled, np.zeros(bands.size), np.full(bands.size, 5.0))
    expected = pooled.sum(axis=-1) * LINKS[link].cdf(bands.cuts(free)[:, -1])
    seen = pooled[:, -1]
    missed = (seen > _TIMES_TOO_LOW * expected) & (
        special.gammainc(seen + 1e-9, expected) < _CHANCE
    )
    if not missed.any():
        return ()
    return (
        f"Shared thresholds do not fit these counts: they allow about {expected[missed].sum():.1f} "
        f"defaults from {listing(np.array(counts.ratings)[missed])}, where {seen[missed].sum():,} "
        "were seen, so those PDs are far too low. k1 gives each rating thresholds of its own.",
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class Probit(ProbitOptions):
    """An obligor in rating k ends in the state whose thresholds enclose its score.

    score = level[k] − sensitivity[k] · factor − coefficient[k] · covariates + volatility[k] × noise

    This is Gagliardini and Gouriéroux's eq. 7 and Djogbenou et al.'s eq. 2.2. `thresholds` is c,
    `level` α or δ, `sensitivity` β, `volatility` σ, `total_volatility` γ and `persistence` A or ρ.
    The factor has unit variance. It is minus the papers' Z or f, so that higher is better.
    """

    family = "probit"

    def check(self, counts: Counts) -> None:
        super().check(counts)
        if len(counts.ratings) < (needed := self.factors + bool(self.lags)):
            raise InputError(
                f"{counts.source}: these factors and lags need at least {needed} ratings, and "
                f"this has {len(counts.ratings)}"
            )

    def cautions(self, counts: Counts) -> list[str]:
        found = super().cautions(counts)
        if self.volatilities == "rating" and len(counts.destinations) == 2 < len(counts.states):
            found.append("Defaults alone cannot tell volatilities apart, so they are held equal.")
        return [*found, *_understated_defaults(counts, self.link, self.totals_differ)]

    def rules(self) -> dict[str, Rule]:
        rules = {name: rule for name, rule in super().rules().items() if name != "sensitivity"}
        return rules | {"thresholds": RISING, "volatility": ABOVE_ZERO, "total_volatility": DERIVED}

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        pooled = counts.moves.sum(axis=(0, 1))
        reached = (pooled > 0).sum(axis=-1)
        beyond = np.cumsum(pooled.sum(axis=0)[:0:-1])[::-1]
        thresholds = (beyond == 0) & (np.arange(len(beyond)) > 0)
        spread = (reached < 2) & (self.volatilities == "rating") & (len(beyond) > 1)
        return {"thresholds": thresholds, "level": reached < 2, "volatility": spread}

    def build(self, counts: Counts) -> "pm.Model":
        from migrato.models.families.probit.graph import build_graph

        self.check(counts)
        return build_graph(self, counts.pooled())

    def coordinates(self, graph: "pm.Model", counts: Counts) -> "Transports":
        from migrato.models.families.probit.hints import precondition

        return precondition(self, graph, counts.pooled())

    def process(self, draws: Draws, counts: Counts) -> OrderedProcess:
        return probit_process(self, draws, counts)
