"""The logistic autoregression's transition probabilities, from parameter draws."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from migrato.arrays import Draws, Floats, Integers
from migrato.data import Counts
from migrato.models.dynamics import Dynamics, diagonal_matrix
from migrato.models.process import Process

_DIRECTIONS = ("upgrade", "downgrade", "default")


@dataclass(frozen=True)
class Moves:
    """Every cell of the matrix but those for staying, row by row."""

    labels: list[str]
    starts: Integers
    ends: Integers
    stays: Integers
    """[from]: the column of those who stay."""
    directions: list[str]
    """Those that the scale has."""
    direction: Integers
    sign: Floats
    """One where a better economy makes the move more likely, and minus one elsewhere."""

    @classmethod
    def of(cls, counts: Counts) -> Self:
        stays = np.arange(len(counts.ratings)) * (not counts.defaults_only)
        starts, ends = np.nonzero(np.arange(len(counts.destinations)) != stays[:, None])
        upward = ends < stays[starts]
        defaults = (ends == len(counts.destinations) - 1) & (counts.default is not None)
        present, direction = np.unique(1 - upward + defaults, return_inverse=True)
        labels = [
            f"{counts.ratings[start]}→{counts.destinations[end]}"
            for start, end in zip(starts, ends, strict=True)
        ]
        names = [_DIRECTIONS[index] for index in present]
        return cls(labels, starts, ends, stays, names, direction, 2.0 * upward - 1)

    @property
    def places(self) -> Integers:
        """[from, to]: each cell's position among the moves; staying comes after them all."""
        places = np.full(
            (len(self.stays), len(self.starts) // len(self.stays) + 1), len(self.starts)
        )
        places[self.starts, self.ends] = np.arange(len(self.starts))
        return places


@dataclass(frozen=True, kw_only=True)
class LogitProcess(Process):
    """The state is any factor, then each move's deviation. Drivers are the moves' swings."""

    log_typical: Floats
    """[draw, from, to]"""
    moves: Moves

    def log_probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        swings = drivers.reshape(*drivers.shape[:3], -1)
        swings = np.concatenate([swings, np.zeros_like(swings[..., :1])], axis=-1)
        logits = self.log_typical[:, None, None] + swings[..., self.moves.places]
        return special.log_softmax(logits, axis=-1)


def logit_process(draws: Draws, moves: Moves, full: bool) -> LogitProcess:
    count, size = len(draws["typical_row"]), len(moves.labels)
    loadings, path = np.broadcast_to(np.eye(size), (count, size, size)), draws.get("deviation")
    if full:
        dynamics = Dynamics(draws["transition"], draws["innovation_covariance"])
    else:
        memory = np.column_stack(
            [draws["factor_persistence"], draws["persistence"][:, moves.starts]]
        )
        sds = np.column_stack([np.ones(count), draws["volatility"]])
        dynamics = Dynamics(diagonal_matrix(memory), diagonal_matrix(sds**2 * (1 - memory**2)))
        on_factor = moves.sign * draws["loading"][:, moves.direction]
        loadings = np.concatenate([on_factor[..., None], loadings], axis=-1)
        if path is not None:
            path = np.concatenate([draws["factor"][..., None], path], axis=-1)
    return LogitProcess(
        dynamics=dynamics,
        loadings=loadings.reshape(count, 1, len(moves.stays), -1, dynamics.size),
        path=path,
        log_typical=np.log(np.maximum(draws["typical_row"], 1e-300)),
        moves=moves,
    )
