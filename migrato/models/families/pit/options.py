"""The point-in-time model's options, priors and checks."""

import math
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any, Literal

from migrato.arguments import check_choice, check_count
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models.contract import Model
from migrato.models.families.pit.band import Band
from migrato.models.families.pit.indices import POOLED, Indices, Roles
from migrato.models.families.pit.rates import has_exits, kinds_of, outcome_counts
from migrato.models.priors import BOUNDED, POSITIVE, Prior, Slot
from migrato.models.rules import ABOVE_ZERO, COVARIANCE, NOT_NEGATIVE, Rule

SPARE_PERIODS = 3
"""A link needs this many periods beyond one for each regressor."""

_UNIFORM = Prior("Beta", alpha=1, beta=1)
_MOST_INDICES, _MOST_PATHS, _LONGEST_WINDOW = 40, 10_000, 60
_indices = lru_cache(maxsize=4)(Indices.of)


@dataclass(frozen=True, kw_only=True, repr=False)
class PointInTimeOptions(Model):
    """All of `PointInTime` that its graph, its process and its estimators are made from."""

    default_indices: tuple[str, ...] = ()
    """Covariates that are default probabilities: the global one, and then any sectors'."""
    exit_indices: tuple[str, ...] = ()
    """Likewise for probabilities of other exits, in the same order of sectors."""
    longest_window: int = 24
    band: int = 2
    """The longest move, in ratings, that has its own entries in A and B: k*."""
    softness: float = 0.2
    """nuts: the width over which censoring at zero is rounded, as a share of the mean rate."""
    selection: Literal["lasso", "shrinkage"] = "lasso"
    """smc: how the Tobit links are estimated. nuts always uses the shrinkage prior."""
    proxies: tuple[str, ...] = ()
    """smc: `RATING:COVARIATE`, a series that stands in for a rating's default rate."""
    horizons: tuple[int, ...] = ()
    """smc: in periods. The default is one period, and whole years up to five."""
    paths: int = 100
    """smc: simulated futures from each period."""
    intervals: Literal["bootstrap", "self-normalised"] = "bootstrap"
    """smc: where the errors of A and B come from. The second is the paper's."""
    far_moves: Literal["pooled", "none"] = "pooled"
    """smc: whether moves beyond the band keep their pooled odds, or the paper's zeros."""

    def __post_init__(self) -> None:
        for option in ("default_indices", "exit_indices", "proxies", "horizons"):
            given = getattr(self, option)
            values = given if isinstance(given, tuple | list) else [given] * (given is not None)
            kept = tuple(values) if option == "horizons" else tuple(map(str, values))
            if len(set(kept)) < len(kept):
                raise InputError(f"{option} repeats an entry: {listing(kept, 99)}")
            object.__setattr__(self, option, kept)
        check_choice("selection", self.selection, ("lasso", "shrinkage"))
        check_choice("intervals", self.intervals, ("bootstrap", "self-normalised"))
        check_choice("far_moves", self.far_moves, ("pooled", "none"))
        check_count("band", self.band, 1)
        check_count("longest_window", self.longest_window, 2)
        check_count("paths", self.paths, 2)
        for option, most in (("longest_window", _LONGEST_WINDOW), ("paths", _MOST_PATHS)):
            if (value := getattr(self, option)) > most:
                raise InputError(f"{option} must be a whole number from 2 to {most:,}, not {value}")
        for horizon in self.horizons:
            check_count("each of the horizons", horizon, 1)
        if not isinstance(self.softness, Real) or not 0.01 <= self.softness <= 1:
            raise InputError(f"softness must lie between 0.01 and 1, not {self.softness!r}")
        if len(self.proxy_series) < len(self.proxies) or "" in self.proxy_series.values():
            raise InputError(
                f"proxies takes RATING:COVARIATE, each rating once, not {listing(self.proxies)}"
            )
        if shared := set(self.default_indices) & set(self.exit_indices):
            raise InputError(f"{listing(sorted(shared))} cannot be both a PD and an exit index")
        super().__post_init__()

    @property
    def ignores_covariates(self) -> bool:
        """They are the indices, which are part of the state."""
        return False

    @property
    def proxy_series(self) -> dict[str, str]:
        return dict(entry.partition(":")[::2] for entry in self.proxies)

    def slots(self) -> dict[str, Slot]:
        share, positive = (BOUNDED, (0, 1)), (POSITIVE, (0, math.inf))
        return {
            "intercept": Slot(
                "a latent rate's mean, over the realised mean", Prior("Normal", mu=1, sigma=0.5)
            ),
            "shrinkage": Slot(
                "the scale of the links' Student-t(3) coefficients, over the realised mean",
                Prior("InverseGamma", alpha=2, beta=0.4),
                *positive,
            ),
            "error_sd": Slot(
                "the size of a link's errors, over the realised mean",
                Prior("LogNormal", mu=-0.5, sigma=0.7),
                *positive,
            ),
            "error_correlation": Slot(
                "between two ratings' errors of one kind (nuts)",
                Prior("Beta", alpha=2, beta=3),
                *share,
            ),
            "cross_error_correlation": Slot(
                "between the average default error and the average exit error (nuts)",
                Prior("Beta", alpha=3, beta=3),
                BOUNDED,
                (-1, 1),
            ),
            "weight_ratio": Slot(
                "an entry of A over its neighbour towards the diagonal", _UNIFORM, ("Beta",), (0, 1)
            ),
            "sensitivity": Slot(
                "the size of B next to the diagonal",
                Prior("HalfNormal", sigma=2),
                tuple(family for family in POSITIVE if "Uniform" not in family),
                (0, math.inf),
                paper=Prior("HalfNormal", sigma=10),
            ),
            "sensitivity_ratio": Slot(
                "a further entry of B over its neighbour towards the diagonal",
                _UNIFORM,
                *share,
            ),
        }

    def formula(self) -> str:
        return "\n".join(
            [
                "index[s] = persistence × index[s−1] + spillover × partner[s−1]",
                "    + momentum × (mean of the last `window` values − index[s−1]) + innovation",
                "rate[t,k] = intercept[k] + coefficient[k] · indices[t] + error, cut to [0, 1]",
                "P(default | k) = default rate[t,k], and P(exit | k) = exit rate[t,k]",
                "P(l | k, still rated) ∝ weight[k,l] × exp(sensitivity[k,l] × default rate[t,k]"
                " / its mean)",
            ]
        )

    def outcomes(self, counts: Counts) -> tuple[str, ...]:
        return (*counts.destinations, *[counts.withdrawn_label] * (counts.withdrawn is not None))

    def roles(self, counts: Counts, exits: bool | None = None) -> Roles:
        named = (*self.default_indices, *self.exit_indices, *self.proxy_series.values())
        if absent := [name for name in named if name not in counts.covariate_names]:
            raise InputError(
                f"{counts.source}: there is no covariate {listing(absent)}; "
                f"there are {listing(counts.covariate_names, 20) or 'none'}"
            )
        macro = tuple(name for name in counts.covariate_names if name not in named)
        if self.default_indices or self.exit_indices or macro:
            return Roles(self.default_indices, self.exit_indices, macro)
        return Roles(POOLED[:1], POOLED[1:] * (has_exits(counts) if exits is None else exits))

    def indices(self, counts: Counts) -> Indices:
        return _indices(self.roles(counts), counts)

    def band_on(self, counts: Counts) -> Band:
        return Band(len(counts.ratings), min(self.band, len(counts.ratings) - 1))

    def check(self, counts: Counts) -> None:
        super().check(counts)
        if counts.defaults_only or len(counts.ratings) < 2:
            raise InputError(
                f"{counts.source}: {self.name} needs moves between at least 2 ratings; "
                "for defaults alone use p3"
            )
        if counts.default is None or not counts.moves[..., -1].any():
            raise InputError(
                f"{counts.source}: nobody defaults, and {self.name} is driven by default rates; "
                "use p3 or k2"
            )
        if unknown := [rating for rating in self.proxy_series if rating not in counts.ratings]:
            raise InputError(
                f"{counts.source}: proxies names the rating {listing(unknown)}; "
                f"there are {listing(counts.ratings, 30)}"
            )
        roles = self.roles(counts)
        if len(roles.names) > _MOST_INDICES:
            raise InputError(f"{len(roles.names)} indices are over the limit of {_MOST_INDICES}")
        regressors = max(len(roles.regressors(kind)) for kind in kinds_of(counts))
        periods = int(counts.cohorts.any(axis=(1, 2)).sum())
        if periods < regressors + SPARE_PERIODS:
            raise InputError(
                f"{counts.source}: {periods} periods are too few for {regressors} indices in a "
                f"link, which needs {regressors + SPARE_PERIODS}; choose fewer with "
                "--covariate-columns"
            )
        self.indices(counts)

    def cautions(self, counts: Counts) -> list[str]:
        found = super().cautions(counts)
        table = outcome_counts(counts).sum(axis=(0, 1))
        never = [r for r, row in zip(counts.ratings, table, strict=True) if row.any() > row[-2]]
        if never := [rating for rating in never if rating not in self.proxy_series]:
            found.append(
                f"Nobody defaults from {listing(never)}. The mean default rate there is assumed: "
                "half a default in the whole sample, or the next worse rating's rate if lower."
            )
        gaps = [p for p, n in zip(counts.periods, counts.cohorts, strict=True) if not n.any()]
        if gaps and self.roles(counts).pooled:
            found.append(f"The pooled rates are interpolated in {listing(gaps)}.")
        return found

    def rules(self) -> dict[str, Rule]:
        """The priors are on ratios and sizes, so their ranges are not the parameters'."""
        return {
            **dict.fromkeys(("default_sd", "exit_sd", "usual_default"), ABOVE_ZERO),
            **dict.fromkeys(("innovation_sd", "weight"), NOT_NEGATIVE),
            **dict.fromkeys(("index_correlation", "error_correlation"), COVARIANCE),
        }

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        pooled = counts.moves.sum(axis=(0, 1))[:, :-1]
        band = self.band_on(counts)
        return {"sensitivity": (pooled == 0) & (band.link_of < band.links)}
