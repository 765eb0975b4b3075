"""The factor intensity model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd

from migrato.arguments import check_choice, check_count
from migrato.arrays import Draws, Floats, Integers
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models.contract import Model
from migrato.models.families.intensity.components import Regressors, regressors
from migrato.models.families.intensity.equation import IntensityProcess, intensity_process
from migrato.models.families.intensity.histories import draw_jumps
from migrato.models.families.intensity.moves import (
    LONG_JUMP_SD,
    SEEN_AT_PERIOD_ENDS,
    AllowedMoves,
    JumpCounts,
    has_dated_jumps,
    move_label,
)
from migrato.models.priors import Prior, Slot, persistence_slot, scale_slot
from migrato.models.process import covariate_values
from migrato.models.rules import NOT_NEGATIVE, Rule

if TYPE_CHECKING:
    import pymc as pm

    from migrato.models.coordinates.log_density import Transports


@dataclass(frozen=True, kw_only=True, repr=False)
class Intensity(Model):
    """A jump's yearly rate is baseline × exp(coefficient · covariates + loading · factor): eq. 20.

    In Cousin and Kheliouen's symbols, `baseline` is λ₀, `coefficient` and `loading` are β for
    observed and latent factors, `factor` is X and `persistence` the diagonal of A. Covariates are
    measured from their mean. Factors have variance one, where the paper's innovations do.
    """

    family = "intensity"
    # The loadings of jumps that were hardly seen meet steep sides in a crisis year.
    usual_settings: ClassVar = {"target_accept": 0.93}
    former_options: ClassVar = {"scatter": "equal"}

    factors: int = 0
    """Latent AR(1) factors, up to three."""
    covariates: Literal[True] | None = True
    """Whether to use those that the data has."""
    components: int | None = None
    """Reduce the covariates to this many principal components."""
    reach: int | None = None
    """The longest jump between ratings. Default can be reached from any."""
    forbidden: tuple[str, ...] = ()
    """Further jumps that cannot happen, such as `AAA:D`."""
    likelihood: Literal["auto", "histories", "counts"] = "auto"
    """Jumps and time at risk, or cohort counts. `auto` takes the first where jumps are dated."""
    scatter: Literal["length", "equal"] = "length"
    """`length` lets the loadings of jumps past a rating stray further from their pattern."""

    def __post_init__(self) -> None:
        check_choice("factors", self.factors, (0, 1, 2, 3))
        self._settle_switch("covariates", True)
        check_choice("likelihood", self.likelihood, ("auto", "histories", "counts"))
        check_choice("scatter", self.scatter, ("length", "equal"))
        for name in ("components", "reach"):
            if (value := getattr(self, name)) is not None:
                check_count(name, value, 1)
        if self.components and not self.covariates:
            raise InputError("components are made from covariates, which are turned off")
        given: Any = () if self.forbidden is None else self.forbidden
        names = given if isinstance(given, tuple | list) else [given]
        object.__setattr__(self, "forbidden", tuple(map(str, names)))
        super().__post_init__()

    @property
    def uses_covariates(self) -> bool:
        return self.covariates is not None

    def moves(self, counts: Counts) -> AllowedMoves:
        return AllowedMoves.of(counts, self.reach, self.forbidden)

    def regressors(self, counts: Counts) -> Regressors:
        if not self.covariates:
            return Regressors((), np.zeros(0), np.zeros((0, 0)))
        return regressors(counts, self.components)

    def reads_histories(self, counts: Counts) -> bool:
        if self.likelihood == "auto":
            return has_dated_jumps(counts)
        return self.likelihood == "histories" and counts.exposure is not None

    def slots(self) -> dict[str, Slot]:
        slots = {
            "log_level": Slot(
                "the log of a one-step jump's usual yearly rate, in each direction",
                Prior("Normal", mu=-2, sigma=1.5),
            ),
            "decay": Slot(
                "the power of a jump's length by which its rate falls, in each direction",
                Prior("Normal", mu=3, sigma=1.5),
            ),
            "baseline_sd": scale_slot("how far mean log intensities stray from that pattern"),
        }
        causes = {"coefficient": "a covariate"} if self.covariates else {}
        causes |= {"loading": "a factor"} if self.factors else {}
        for name, cause in causes.items():
            slots[f"{name}_mean"] = Slot(
                f"the usual effect of one sd of {cause} on one-step jumps, in each direction",
                Prior("Normal", mu=0, sigma=0.5),
            )
            slots[f"{name}_trend"] = Slot(
                "how that effect changes with the log of a jump's length",
                Prior("Normal", mu=0, sigma=0.2),
            )
            slots[f"{name}_sd"] = scale_slot("how far one-step jumps stray from that pattern")
        if self.factors:
            slots["persistence"] = persistence_slot()
        return slots

    def formula(self) -> str:
        terms = ["log baseline[m]"]
        if self.covariates:
            through = f"through {self.components} components" if self.components else "if any"
            terms.append(f"coefficient[m] · (covariates[t] − mean), {through}")
        if self.factors:
            terms.insert(1, "loading[m] · factor[t]")
        lines = [
            "P[t] = exp(generator[t] × the period's length in years)",
            f"log intensity of move m = {' + '.join(terms)}",
            "its mean over the periods ~ Normal(log_level[direction] − decay[direction] × "
            "log length, baseline_sd)",
        ]
        if len(terms) > 1:
            lines.append(
                "each effect ~ Normal(mean[direction] + trend[direction] × log length, sd)"
            )
        if self.factors and self.scatter == "length":
            lines.append(f"the loading of a jump past a rating has a further sd of {LONG_JUMP_SD}")
        if self.factors:
            lines.append("factor[t] = persistence × factor[t−1] + innovation, with variance 1")
        return "\n".join(lines)

    def check(self, counts: Counts) -> None:
        super().check(counts)
        if counts.defaults_only:
            raise InputError(
                f"{counts.source}: {self.name} needs migrations, and this has defaults only; "
                "p3 with --link gompertz is a model of the default intensity alone"
            )
        if self.likelihood == "histories" and counts.exposure is None:
            raise InputError(
                f"{counts.source}: the likelihood of histories needs the dates of rating changes, "
                "and this has cohort counts only; use likelihood=counts"
            )
        moves = self.moves(counts)
        if self.factors > len(moves.directions):
            raise InputError(
                f"{counts.source}: each factor needs a direction of its own, and the moves have "
                f"only {listing(moves.directions)}; use fewer than {self.factors} factors"
            )
        self.regressors(counts)
        seen = self._seen(counts)
        barred = (seen > 0) & ~moves.possible(chained=not self.reads_histories(counts))
        if barred.any():
            period, origin, target = np.argwhere(barred)[0]
            names = [move_label(counts, *cell) for cell in np.argwhere(barred.any(axis=0))]
            raise InputError(
                f"{counts.source}: the model forbids {listing(names)}, yet the data has "
                f"{seen[barred].sum():,} of them, first {move_label(counts, origin, target)} in "
                f"{counts.periods[period]}; change the option reach or forbidden"
            )

    def _seen(self, counts: Counts) -> Integers:
        """[period, from, to]: the jumps or the cohort counts, whichever are fitted."""
        if counts.exposure is not None and self.reads_histories(counts):
            return counts.exposure.events.sum(axis=1)
        return counts.moves.sum(axis=1)

    def cautions(self, counts: Counts) -> list[str]:
        found = super().cautions(counts)
        if counts.exposure is not None and self.reads_histories(counts):
            found += [SEEN_AT_PERIOD_ENDS] * (not has_dated_jumps(counts))
            years = counts.exposure.years_at_risk.sum(axis=(0, 1))
            if empty := [r for r, total in zip(counts.ratings, years, strict=True) if total == 0]:
                found.append(
                    f"There is no time at risk in {listing(empty)}: the intensities out of it, and "
                    "any path through it, are not estimated from data."
                )
        return found

    def rules(self) -> dict[str, Rule]:
        return super().rules() | {"baseline": NOT_NEGATIVE}

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        unseen = self.moves(counts).pick(self._seen(counts).sum(axis=0)) == 0
        return {
            "baseline": unseen,
            "coefficient": unseen[:, None],
            "component_coefficient": unseen[:, None],
            "loading": unseen[:, None] if self.factors > 1 else unseen,
        }

    def build(self, counts: Counts) -> "pm.Model":
        from migrato.models.families.intensity.graph import build_graph

        self.check(counts)
        moves, regressors = self.moves(counts), self.regressors(counts)
        dated = self.reads_histories(counts)
        return build_graph(self, counts, moves, regressors, self.factors, dated)

    def coordinates(self, graph: "pm.Model", counts: Counts) -> "Transports":
        from migrato.models.families.intensity.hints import precondition

        moves, design = self.moves(counts), self.regressors(counts).values(counts)
        jumps = JumpCounts.of(counts, moves, self.reads_histories(counts))
        return precondition(graph, jumps, moves, design, self.factors)

    def process(self, draws: Draws, counts: Counts) -> IntensityProcess:
        moves, dated = self.moves(counts), self.reads_histories(counts)
        return intensity_process(self, draws, counts, moves, self.factors, dated)

    def simulate_histories(
        self, parameters: Draws, layout: Counts, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, Floats]:
        process = self.process(parameters, layout)
        path = process.dynamics.draw_path(rng, len(layout.periods))
        logs = process.log_intensities(process.drivers(path), covariate_values(layout))[0]
        rates = np.broadcast_to(np.exp(logs), (len(layout.periods), len(process.moves)))
        return draw_jumps(process.moves.table(rates), layout, rng), path[0]
