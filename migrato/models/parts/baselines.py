"""Baselines that are pooled along the rating scale, for sequential moves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from migrato.arrays import Floats, Tensor
from migrato.errors import InputError
from migrato.models.moves import DEFAULT, PART_OF, MoveSequence
from migrato.models.parts.scope import Part, Scope
from migrato.models.priors import Prior, Slot, normal_slot, spread_slot

_MOVE_SPAN_SD = 1.5
_FAR_LEVEL = -1.5
_OWN_DEFAULT_SD, _OWN_MOVE_SD = 0.1, 0.35
"""Of the part of a baseline that no neighbour shares."""
_FULL_SCALE = 5
"""A scale with fewer steps than this is expected to span a narrower range of PDs."""
_SHARPNESS = 4.0
"""Under `monotone`, log-odds that rise by much more than its inverse are left as they are."""


def baseline_prior(
    sequence: MoveSequence, priors: Mapping[str, Prior], period_years: float
) -> tuple[Floats, Floats]:
    """The mean and covariance of the moves' log-odds: a line plus a random walk, for each kind.

    Distances are shares of the whole scale, so notches are tied more closely than letter grades.
    """
    default, x = sequence.is_kind(DEFAULT), sequence.position
    pd_level, pd_sd = priors["default_level"].values
    move_level, move_sd = priors["move_level"].values
    span, span_sd = priors["default_span"].values
    span *= min(1, (len(sequence.ratings) - 1) / _FULL_SCALE)
    mean = np.where(default, pd_level + span * x, move_level) + np.log(period_years)
    level = np.where(default, pd_sd, move_sd)
    slope = np.where(default, span_sd, _MOVE_SPAN_SD) * x
    walk = (np.add.outer(abs(x), abs(x)) - abs(np.subtract.outer(x, x))) / 2
    shared = (
        np.outer(level, level) + np.outer(slope, slope) + priors["roughness"].values[0] ** 2 * walk
    )
    same = np.equal.outer(sequence.moves.group, sequence.moves.group)
    own = np.where(default, _OWN_DEFAULT_SD, _OWN_MOVE_SD)
    return np.where(sequence.is_kind(*PART_OF), _FAR_LEVEL, mean), shared * same + np.diag(own**2)


class PooledBaseline(Part):
    """Each move's log-odds, tied to those of the neighbouring ratings.

    The equation sees them on each move's own link. With `monotone`, those of default never fall
    with a worse rating. `shift` is added to the prior's mean: one number, or one for each move.
    """

    dims = ("move",)

    def __init__(self, monotone: bool = False, shift: Any = 0.0) -> None:
        self.monotone, self.shift = monotone, shift

    def prior(self, scope: Scope) -> tuple[Floats, Floats]:
        """The mean and covariance of the log-odds."""
        counts, priors = scope.counts, scope.model.priors
        mean, covariance = baseline_prior(MoveSequence.of(counts), priors, counts.period_years)
        return mean + self.shift, covariance

    def slots(self, name: str) -> dict[str, Slot]:
        return {
            "default_level": normal_slot("the yearly log-odds of default in mid-scale", -5, 2),
            "default_span": normal_slot("their rise from the best rating to the worst", 7, 3),
            "move_level": normal_slot("the yearly log-odds of an upgrade or downgrade", -2.5, 1.5),
            "roughness": spread_slot("how far log-odds wander along the scale", 2, "Absolute"),
        }

    @property
    def free_variable(self) -> str:
        return "baseline_raw" if self.monotone else "baseline"

    def variable(self, name: str, scope: Scope) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        from migrato.models.graph.variables import length, normal_vector

        if name != "baseline":
            raise InputError(f"a PooledBaseline must be called baseline, not {name}")
        log_odds = normal_vector(self.free_variable, *self.prior(scope), "move")
        if not self.monotone:
            return log_odds
        # A smooth running maximum.
        defaults = log_odds[: length("from")]
        rising = pt.log(pt.cumsum(pt.exp(_SHARPNESS * defaults))) / _SHARPNESS
        return pm.Deterministic(name, defaults.set(rising), dims="move")

    def term(self, name: str, scope: Scope) -> Any:
        sequence, log_odds = MoveSequence.of(scope.counts), scope[name]
        if scope.draws is not None:
            return scope.align(sequence.to_link(log_odds)[0], self.dims)
        if sequence.has_default:
            import pytensor.tensor as pt

            from migrato.models.graph.links import quantile

            own = log_odds[: scope.constant(len(sequence.ratings))]
            log_odds = own.set(quantile("probit", pt.sigmoid(own), pt.sigmoid(-own)))
        return scope.align(log_odds, self.dims)
