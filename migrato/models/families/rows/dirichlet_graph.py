"""The beta and Jacobi models as PyMC graphs."""

import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Tensor
from migrato.data import Counts
from migrato.models.contract import Model
from migrato.models.families.rows import gamma_tables, parts
from migrato.models.families.rows.approximation import Approximation, approximate
from migrato.models.families.rows.jacobi_scores import log_gammas
from migrato.models.families.rows.operations import look_up
from migrato.models.graph.variables import fixed, from_prior, new_graph


def _dirichlet_parameters(
    model: Model, rough: Approximation, persistence: Tensor = 0.0
) -> tuple[Tensor, Tensor]:
    usual = fixed(rough.concentration) * (1 - persistence**2)
    concentration = parts.tilted(model, "concentration", "from", usual)
    pm.Deterministic("migration_correlation", 1 / (1 + concentration), dims="from")
    shift = fixed(rough.pinned) * pt.log(concentration / fixed(rough.concentration))[:, None]
    mean_row = parts.dirichlet_rows("mean_row", model.priors["mean_row"], rough.evidence, shift)
    return concentration, concentration[:, None] * mean_row + gamma_tables.SMALLEST_SHAPE


def beta_graph(model: Model, counts: Counts) -> pm.Model:
    moves = counts.moves[:, 0]
    with new_graph(counts) as graph:
        concentration, shapes = _dirichlet_parameters(model, approximate(moves))
        cohorts = fixed(moves.sum(axis=-1), "int64")
        pm.Deterministic(
            "credibility", cohorts / (cohorts + concentration), dims=("period", "from")
        )
        pm.DirichletMultinomial(
            "counts", cohorts, shapes, observed=fixed(moves, "int64"), dims=("period", "from", "to")
        )
    return graph


def jacobi_graph(model: Model, counts: Counts) -> pm.Model:
    moves = counts.moves[:, 0]
    rough = approximate(moves)
    with new_graph(counts) as graph:
        persistence = from_prior(model, "persistence", "from")
        _, shapes = _dirichlet_parameters(model, rough, persistence)
        logit = (pt.log(persistence) - pt.log1p(-persistence))[:, None]
        logit = look_up(fixed(gamma_tables.persistence_table()), pt.log(shapes), logit)
        parts.multinomial_counts(log_gammas(shapes, pt.sigmoid(logit), moves, rough), moves)
    return graph
