"""The logistic autoregression as a PyMC graph."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.linalg import cholesky

from migrato.arrays import Integers, Tensor
from migrato.data import Counts
from migrato.models.families.rows.logit import LogitAutoregression
from migrato.models.families.rows.logit_paths import (
    CoupledDeviations,
    Deviations,
    Factor,
    cosine_basis,
)
from migrato.models.families.rows.logit_process import Moves
from migrato.models.families.rows.parts import dirichlet_rows, log_sum, multinomial_counts, tilted
from migrato.models.graph.covariance import inverse_lower, lkj_root
from migrato.models.graph.variables import fixed, from_prior, length, new_graph


def _readings(table: Integers, moves: Moves) -> tuple[Tensor, Tensor]:
    """Each move's information [move] and rough swings [period, move], from the counts."""
    moved, stayed = (
        table[:, moves.starts, moves.ends],
        table[:, moves.starts, moves.stays[moves.starts]],
    )
    expected = (stayed + 0.5) * (moved.sum(axis=0) + 0.5) / (stayed + 0.5).sum(axis=0)
    watched = table.any(axis=-1)[:, moves.starts]
    # Adding a half shrinks the swings of a rare move, which the second factor undoes.
    swings = np.log((moved + 0.5) / (expected + 0.5)) * (1 + 0.5 / expected.mean(axis=0))
    swings -= (swings * watched).sum(axis=0) / np.maximum(watched.sum(axis=0), 1)
    binomial = moved * stayed / np.maximum(moved + stayed, 1)
    information = np.expm1(np.log1p(binomial).sum(axis=0) / np.maximum(watched.sum(axis=0), 1))
    return fixed(information * watched.mean(axis=0)), fixed(swings * watched)


def _usual_spread(persistence: Tensor) -> Tensor:
    return 0.4 / pt.sqrt(1 - persistence**2)


def _loadings(model: LogitAutoregression, memory: Tensor, moves: Moves) -> Tensor:
    """The loading of downgrades, or failing that of defaults, is positive: it signs the factor."""
    graph, lead = pm.modelcontext(None), int("upgrade" in moves.directions)
    others = moves.directions[:lead] + moves.directions[lead + 1 :]
    graph.add_coord("lead_direction", [moves.directions[lead]])
    loading = tilted(model, "loading", "lead_direction", _usual_spread(memory), "loading_raw")
    if others:
        graph.add_coord("other_direction", others)
        relative = from_prior(model, "relative_loading", "other_direction", "relative_loading_raw")
        loading = loading[0] * pt.concatenate([relative[:lead], [1.0], relative[lead:]])
    return pm.Deterministic("loading", loading, dims="direction")


def _factor_swings(model: LogitAutoregression, table: Integers, moves: Moves) -> Tensor:
    information, observed = _readings(table, moves)
    persistence = from_prior(model, "persistence", "from")[fixed(moves.starts, "int64")]
    volatility = tilted(model, "volatility", "move", _usual_spread(persistence))
    memory = from_prior(model, "factor_persistence")[None]
    loading = _loadings(model, memory, moves)[fixed(moves.direction, "int64")] * fixed(moves.sign)
    basis = cosine_basis(len(table))
    own = Deviations(
        **basis,
        persistence=persistence,
        volatility=volatility,
        information=information,
        observed=observed,
    )
    seen, variance = own.spectrum()
    through = loading * seen * (1 - seen * variance)
    factor = Factor(
        **basis,
        persistence=memory,
        information=(through * loading).sum(axis=-1),
        score=(through * (basis["waves"].T @ observed)).sum(axis=-1),
    ).register("factor", ("period",))
    common = factor[:, None] * loading
    own = replace(own, observed=observed - common)
    return common + own.register("deviation", ("period", "move"))


def _coupled_swings(model: LogitAutoregression, table: Integers, moves: Moves) -> Tensor:
    """Any square matrix gives a stationary VAR, and every one is reached: Ansley and Kohn's map."""
    graph, size = pm.modelcontext(None), len(moves.labels)
    graph.add_coord("other_move", moves.labels)
    persistence = from_prior(model, "persistence", "move", name="persistence_raw")
    volatility = tilted(model, "volatility", "move", _usual_spread(persistence))
    identity = pt.eye(length("move"))
    free, root = identity * (persistence / pt.sqrt(1 - persistence**2)), identity * volatility
    if size > 1:
        graph.add_coord("move_pair", np.arange(size * (size - 1)))
        rows, columns = (fixed(index, "int64") for index in np.nonzero(1 - np.eye(size)))
        free = free[rows, columns].set(from_prior(model, "spillover", "move_pair", "spillover_raw"))
        root = root @ lkj_root("correlation", model.priors["correlation"].values[0], "move")
    shrunk = root @ inverse_lower(cholesky(identity + free @ free.T))
    transition = shrunk @ free @ inverse_lower(root)
    pm.Deterministic("transition", transition, dims=("move", "other_move"))
    pm.Deterministic("innovation_covariance", shrunk @ shrunk.T, dims=("move", "other_move"))
    information, observed = _readings(table, moves)
    return CoupledDeviations(
        **cosine_basis(len(table)),
        persistence=persistence,
        volatility=volatility,
        information=information,
        observed=observed,
        transition=transition,
        stationary_root=root,
        innovation_root=shrunk,
    ).register("deviation", ("period", "move"))


def build_graph(model: LogitAutoregression, counts: Counts) -> pm.Model:
    table, moves, full = counts.moves[:, 0], Moves.of(counts), model.is_full(counts)
    stayed = table[:, np.arange(len(moves.stays)), moves.stays] + 0.5
    watched = table.any(axis=(1, 2))

    with new_graph(counts, move=moves.labels, direction=moves.directions) as graph:
        swings = (_coupled_swings if full else _factor_swings)(model, table, moves)
        swings = pt.concatenate([swings, pt.zeros_like(swings[:, :1])], axis=-1)
        swings = swings[:, fixed(moves.places, "int64")]
        # The counts cannot tell the swings' mean from the typical row. A prior on the latter would
        # drag the path off zero and bias long-run PDs, so it is stated at the sample's mean swing.
        level = (fixed(watched / watched.sum())[:, None, None] * swings).sum(axis=0)
        # The pooled counts pin down each row's odds with this added, whatever the swings are.
        weights = fixed(stayed / stayed.sum(axis=0))[..., None]
        shift = pt.log((weights * pt.exp(swings - level)).sum(axis=0))
        prior, evidence = model.priors["typical_row"], table.sum(axis=0) + 0.5
        logs = pt.log(dirichlet_rows("sample_row_raw", prior, evidence, shift)) - level
        pm.Deterministic("typical_row", pt.exp(logs - log_sum(logs)), dims=("from", "to"))
        if full:
            starts, ends = (fixed(index, "int64") for index in (moves.starts, moves.ends))
            mean = logs[starts, ends] - logs[starts, fixed(moves.stays[moves.starts], "int64")]
            intercept = mean - (graph["transition"] * mean).sum(axis=-1)
            pm.Deterministic("intercept", intercept, dims="move")
        multinomial_counts(logs + swings, table)
    return graph
