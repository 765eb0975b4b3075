"""Sequential moves: a row is a run of yes-or-no questions, each with a predictor of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from migrato.arguments import check_count
from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models.moves import DEFAULT, KINDS, PART_OF, WAYS, MoveSequence, RatingBands
from migrato.models.parts.affine import Affine
from migrato.models.parts.baselines import PooledBaseline
from migrato.models.parts.observation import (
    Equation,
    LinearProcess,
    Observation,
    by_sector,
    linear_terms,
    predictor_of,
)
from migrato.models.parts.scope import Dimension, Scope
from migrato.models.priors import Slot, normal_slot, spread_slot

if TYPE_CHECKING:
    from migrato.models.coordinates.log_density import Transports
    from migrato.models.coordinates.pilot import Pilot

_STAY = "stay"


@dataclass(frozen=True, kw_only=True)
class SequentialProcess(LinearProcess):
    sequence: MoveSequence
    onward: Floats
    """[draw, from, to]: the log-probability of going just so far, given the kind of move."""

    def _rows(
        self, answers: dict[str, tuple[Floats, Floats]], both: Callable[..., Floats]
    ) -> Floats:
        """Follow the questions in turn. `both` gives the chance of two answers together."""
        ends: dict[str, Floats] = {}
        for kind, (yes, no) in answers.items():
            asked = PART_OF.get(kind, _STAY)
            if asked in ends:
                yes, no = both(ends[asked], yes), both(ends[asked], no)
            ends[kind], ends[asked] = yes, no
        table = np.stack([ends[end] for end in (*self.sequence.kinds, _STAY)], axis=-1)
        return table.reshape(*table.shape[:-2], -1).take(self._places(), axis=-1)

    def _places(self) -> Integers:
        """[from, to]: where each cell's kind of move lies in a flat [from, kind or stay]."""
        moves, kinds = self.sequence.moves, len(self.sequence.kinds)
        places = np.full(self.onward.shape[1:], kinds)
        for rating, group, ends in zip(moves.rating, moves.group, moves.yes, strict=True):
            places[rating, ends] = group
        return places + (kinds + 1) * np.arange(len(places))[:, None]

    def log_probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        answers = {}
        for kind, x in zip(self.sequence.kinds, self.predictors(drivers, covariates), strict=True):
            if kind == DEFAULT:
                answers[kind] = special.log_ndtr(x), special.log_ndtr(-x)
            else:
                shared = np.log1p(np.exp(-np.abs(x)))
                answers[kind] = np.minimum(x, 0) - shared, np.minimum(-x, 0) - shared
        rows = self._rows(answers, np.add)
        rows += self.onward[:, None, None]
        return rows

    def probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        answers = {}
        for kind, x in zip(self.sequence.kinds, self.predictors(drivers, covariates), strict=True):
            chance = special.ndtr(x) if kind == DEFAULT else special.expit(x)
            answers[kind] = chance, 1 - chance
        rows = self._rows(answers, np.multiply)
        rows *= np.exp(self.onward)[:, None, None]
        return rows


class SequentialMoves(Observation):
    """Does the obligor default? If not, is it downgraded? If not, upgraded? By over one rating?

    Each question, asked of one rating, is a `move`. Its predictor is the probit of its chance for a
    default, and the log-odds otherwise. A far move goes past each further rating with constant
    log-odds, `onward`.

    The equation must add `p.baseline`, a `PooledBaseline`. It can also use `p.sign`, which is 1 for
    upgrades and −1 for the rest, and `p.default`, `p.downgrade`, `p.upgrade`, `p.far_downgrade` and
    `p.far_upgrade`, which are 1 for that kind of move and otherwise 0.

    Parts can vary by `move`, `kind`, `direction` or `band`. The directions are default, downgrade
    and upgrade, and far downgrades follow the worst of them. A band is one kind of move in
    neighbouring ratings, which together hold `band_size` obligors in an average period.
    """

    def __init__(self, band_size: int = 30) -> None:
        check_count("band_size", band_size, 0)
        self.band_size = band_size

    def slots(self) -> dict[str, Slot]:
        return PooledBaseline().slots("baseline") | {
            "onward_mean": normal_slot("the usual log-odds that a long move goes further", -0.5, 1),
            "onward": spread_slot("their spread from step to step", 0.7, "Absolute"),
        }

    def cells(self, counts: Counts) -> Any:
        sequence = MoveSequence.of(counts)
        return sequence.by_row(np.ones(len(sequence.moves.labels), bool), False)

    def events(self, counts: Counts) -> Any:
        sequence = MoveSequence.of(counts)
        return sequence.by_row(sequence.moves.tally(counts.moves.sum(axis=0))[0], 0)

    def dimensions(self, counts: Counts) -> dict[str, Dimension]:
        bands = RatingBands.of(counts, self.band_size)
        sequence = bands.sequence
        moves, kinds = sequence.moves, np.arange(len(sequence.kinds))
        direction = np.zeros_like(kinds)
        direction[moves.group] = sequence.factor
        # A move that a rating cannot make takes the place of another of its kind.
        move = sequence.by_row(np.arange(len(moves.labels)), -1)[None]
        move = np.where(move < 0, move.max(axis=1, keepdims=True), move)
        return {
            "move": Dimension(moves.labels, move),
            "kind": Dimension(sequence.kinds, kinds[None, None]),
            "direction": Dimension(sequence.directions, direction[None, None]),
            "band": Dimension(bands.labels, bands.of_move[move]),
            "step": Dimension(sequence.onward.labels),
        }

    def parts(self, counts: Counts) -> dict[str, Any]:
        kinds = np.array(MoveSequence.of(counts).kinds)[None, None]
        masks = {kind.replace(" ", "_"): 1.0 * (kinds == kind) for kind in KINDS}
        sign = 2 * (masks["upgrade"] + masks["far_upgrade"]) - 1
        return {**masks, "sign": sign, "baseline": PooledBaseline()}

    @staticmethod
    def _baseline_slope(scope: Scope, equation: Equation) -> Any:
        terms = scope.slopes(equation, baseline=Affine.symbol("baseline"))
        if "baseline" not in terms.slopes:
            raise InputError(f"the predictor of {scope.model.name} must add p.baseline")
        return terms.slopes["baseline"]

    def observe(self, scope: Scope, equation: Equation) -> None:
        import pymc as pm

        from migrato.models.graph.sequential_counts import sequential_counts
        from migrato.models.graph.variables import add_dim, fixed, from_prior

        self._baseline_slope(scope, equation)
        sequence, onward = MoveSequence.of(scope.counts), fixed([])
        if sequence.onward.labels:
            by_way = from_prior(scope.model, "onward_mean", add_dim("way", WAYS))
            mean = by_way[fixed(sequence.onward.group, "int64")]
            sd = fixed(scope.model.priors["onward"].values[0])
            onward = pm.Normal("onward", mean, sd, dims="step")
            onward.tag.mean = mean
        predictor = by_sector(scope, predictor_of(scope, equation))
        sequential_counts(sequence, predictor, onward, by_sector(scope, scope.counts.moves))

    def process(self, scope: Scope, equation: Equation) -> SequentialProcess:
        sequence, cells = MoveSequence.of(scope.counts), self.cells(scope.counts)
        terms = linear_terms(scope, equation, cells)
        steps = sequence.onward
        onward = np.zeros((scope.draw_count, len(sequence.ratings), steps.yes.shape[1]))
        for rating in np.unique(steps.rating):
            own = steps.rating == rating
            log_odds = scope.read("onward", ("step",))[:, own]
            onward[:, rating] = special.log_expit(log_odds) @ steps.yes[own]
            onward[:, rating] += special.log_expit(-log_odds) @ steps.no[own]
        terms["intercept"] = np.where(cells, terms["intercept"], -np.inf)
        return SequentialProcess(**terms, sequence=sequence, onward=onward)

    def pilot(self, scope: Scope) -> "Pilot":
        from migrato.models.coordinates.sequential import SequentialPilot

        bands = RatingBands.of(scope.counts, self.band_size)
        baseline = scope.of_kind(PooledBaseline).get("baseline", PooledBaseline())
        return SequentialPilot.of(bands, scope.moves, baseline.prior(scope))

    def precondition(
        self, scope: Scope, equation: Equation, pilot: Any, transports: "Transports"
    ) -> None:
        from migrato.models.coordinates import sequential

        baseline, tally = scope.parts["baseline"], pilot.bands.sequence.onward.tally
        if isinstance(baseline, PooledBaseline) and baseline.free_variable not in transports:
            rest = predictor_of(scope, equation, baseline=0.0)
            slope = self._baseline_slope(scope, equation)
            transports.add(baseline.free_variable, sequential.baselines, pilot, rest, slope)
        if "onward" in transports.graph.named_vars:
            mean, sd = transports.graph["onward"].tag.mean, scope.model.priors["onward"].values[0]
            pooled = tally(scope.moves.sum(axis=(0, 1)))
            transports.add("onward", sequential.separate_log_odds, mean, sd, *pooled)

    def cautions(self, priors: Any, counts: Counts) -> list[str]:
        sequence = MoveSequence.of(counts)
        events = sequence.moves.tally(counts.moves.sum(axis=(0, 1)))[0]
        defaults = events[sequence.is_kind(DEFAULT)]
        if sequence.has_default and not defaults.any():
            return ["Nobody defaults in this data, so every PD rests largely on the prior."]
        if unseen := [r for r, n in zip(counts.ratings, defaults, strict=False) if n == 0]:
            return [
                f"Nobody defaults from {listing(unseen)}: the PD there is inferred from the "
                "neighbouring ratings."
            ]
        return []

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        sequence, pooled = MoveSequence.of(counts), counts.moves.sum(axis=(0, 1))
        return {
            "baseline": sequence.moves.tally(pooled)[1] == 0,
            "onward": sequence.onward.tally(pooled)[1] == 0,
        }
