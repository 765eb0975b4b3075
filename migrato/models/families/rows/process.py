"""Dirichlet rows as functions of a Gaussian state, which has one component for each cell."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from migrato.arrays import Draws, Floats, Integers
from migrato.data import Counts
from migrato.models.dynamics import Dynamics, diagonal_matrix
from migrato.models.families.rows import gamma_tables
from migrato.models.families.rows.pilot import log_dirichlet_multinomial
from migrato.models.process import Process


@dataclass(frozen=True, kw_only=True)
class DirichletProcess(Process):
    shapes: Floats
    """The Dirichlet parameters, [draw, from, to]."""

    def drivers(self, states: Floats) -> Floats:
        return states.reshape(*states.shape[:2], 1, *self.shapes.shape[1:])

    def log_probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        weights = gamma_tables.log_quantile(self.shapes[:, None, None], drivers)
        return special.log_softmax(weights, axis=-1)

    def row_moments(self) -> tuple[Floats, Floats]:
        """Eqs. 5 and 6."""
        concentration = self.shapes.sum(axis=-1, keepdims=True)
        mean = self.shapes / concentration
        multinomial = diagonal_matrix(mean) - mean[..., None] * mean[..., None, :]
        return mean, multinomial / (1 + concentration[..., None])


@dataclass(frozen=True, kw_only=True)
class BetaProcess(DirichletProcess):
    def marginal_log_likelihood(self, moves: Integers) -> Floats:
        """One period's `moves` with the rows integrated out: [draw, sector, from].

        Sectors share their rows, so each sector's term is given the sectors before it.
        """
        earlier = np.cumsum(moves, axis=0) - moves
        return log_dirichlet_multinomial(self.shapes[:, None] + earlier, moves)

    def fitted_log_likelihood(self, counts: Counts, period: int, drivers: Floats) -> Floats:
        terms = self.marginal_log_likelihood(counts.moves[period])[:, None]
        return np.repeat(terms, drivers.shape[1], axis=1)


def _own_cells(shapes: Floats) -> Floats:
    cells = np.eye(shapes[0].size).reshape(*shapes.shape[1:], -1)
    return np.broadcast_to(cells, (len(shapes), 1, *cells.shape))


def _log_gamma(rng: np.random.Generator, shape: Floats) -> Floats:
    """The log of a gamma draw, which would itself underflow for a small shape."""
    return np.log(rng.gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


def _path_given(shapes: Floats, moves: Integers) -> Floats:
    """A draw of the state from its exact law given the counts [period, from, to].

    A row is then Dirichlet(shapes + moves), and the gammas' sum keeps its prior. The parameters
    seed the draw, so that it is the same in every result and for any chunking.
    """
    rng = np.random.default_rng(np.ascontiguousarray(shapes).view(np.uint32).ravel())
    rows = special.log_softmax(_log_gamma(rng, shapes + moves), axis=-1)
    sums = _log_gamma(rng, np.broadcast_to(shapes.sum(axis=-1), moves.shape[:-1]))
    return gamma_tables.normal_score(shapes, rows + sums[..., None]).reshape(len(moves), -1)


def beta_process(shapes: Floats, draws: Draws, counts: Counts) -> BetaProcess:
    """Only a fit's draws hold `credibility`, so parameters that were assumed get no path."""
    path = None
    if "credibility" in draws:
        seen = draws["credibility"][0, ..., None] > 0
        moves = counts.moves[: len(seen)].sum(axis=1) * seen
        path = np.array([_path_given(one, moves) for one in shapes])
    dynamics = Dynamics.independent(len(shapes), shapes[0].size)
    return BetaProcess(dynamics=dynamics, loadings=_own_cells(shapes), path=path, shapes=shapes)


def jacobi_process(shapes: Floats, memory: Floats, path: Floats | None) -> DirichletProcess:
    """`memory` is each score's autocorrelation."""
    memory = memory.reshape(len(shapes), -1)
    return DirichletProcess(
        dynamics=Dynamics(diagonal_matrix(memory), diagonal_matrix(1 - memory**2)),
        loadings=_own_cells(shapes),
        path=None if path is None else path.reshape(*path.shape[:2], -1),
        shapes=shapes,
    )
