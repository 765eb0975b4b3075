"""The pilot fit: a regression with normal effects by period, sector and move, fitted in turn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from migrato.arrays import Floats

TINY = 1e-12
_USUAL_SD, _USUAL_WEIGHT = 0.3, 1.0
"""Each effect's sd is drawn towards this many log-odds, as if by this many periods."""
_SWEEPS = 8

type Derivatives = Callable[[Floats], tuple[Floats, Floats]]
"""From predictors [period, sector, move] to the log-likelihood's score and information."""


class Block(Protocol):
    def step(self, score: Floats, information: Floats) -> Floats:
        """Improve these terms, and give the change in the predictors."""


@dataclass
class Effect:
    """Normal deviations, the same along the axes `shared` and for the moves in a group."""

    shared: tuple[int, ...]
    members: Floats
    """[move, group]"""
    values: Any = 0.0
    uncertainty: Any = 0.0
    variance: Any = _USUAL_SD**2

    def step(self, score: Floats, information: Floats) -> Floats:
        """One Newton step, and MacKay's update of the variance."""
        score, information = (
            d.sum(self.shared, keepdims=True) @ self.members for d in (score, information)
        )
        uncertainty = 1 / (information + 1 / self.variance)
        step = np.clip(uncertainty * (score - self.values / self.variance), -1, 1)
        self.values, self.uncertainty = self.values + step, uncertainty @ self.members.T
        squares, seen = (d.sum(axis=(0, 1)) for d in (self.values**2, information * uncertainty))
        self.variance = (squares + _USUAL_WEIGHT * _USUAL_SD**2) / (seen + _USUAL_WEIGHT)
        return step @ self.members.T


def sector_effects(kinds: Floats, sectors: int) -> list[Effect]:
    """A lasting level and a shock for each sector and kind of move, if there are several."""
    return [Effect((0,), kinds), Effect((), kinds)] if sectors > 1 else []


def backfit(
    derivatives: Derivatives, start: Floats, blocks: Sequence[Block], sweeps: int
) -> Floats:
    """The predictors, after each block has taken one step in each sweep."""
    for _ in range(sweeps):
        for block in blocks:
            start = start + block.step(*derivatives(start))
    return start


@dataclass(frozen=True)
class Pilot:
    """The log-likelihood of a predictor x, less its baseline: −information × (x − deviation)² / 2.

    Both arrays are [period, sector, from, cell].
    """

    deviation: Floats
    information: Floats
    baselines: ClassVar[tuple[str, ...]] = ()
    """The terms of the equation that the deviations leave out."""

    @classmethod
    def fit(cls, derivatives: Derivatives, shape: tuple[int, ...], kind: Any) -> Self:
        """For predictors that are zero at the pooled matrix. Moves of one `kind` share a cycle."""
        flat = (*shape[:2], shape[2] * shape[3])
        kinds = np.eye(np.max(kind) + 1)[np.broadcast_to(kind, shape[2:]).ravel()]

        def by_move(predictor: Floats) -> tuple[Floats, Floats]:
            score, information = derivatives(predictor.reshape(shape))
            return score.reshape(flat), information.reshape(flat)

        cycle, shocks = Effect((1,), kinds), Effect((1,), np.eye(flat[2]))
        effects = [cycle, *sector_effects(kinds, shape[1]), shocks]
        found = backfit(by_move, np.zeros(flat), effects, _SWEEPS).reshape(shape)
        score, information = derivatives(found)
        found += score / (information + TINY)
        level = (information * found).sum(axis=(0, 1)) / (information.sum(axis=(0, 1)) + TINY)
        return cls(found - level, information)
