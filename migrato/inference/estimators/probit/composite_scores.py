"""Djogbenou et al.'s composite log-likelihoods (eqs. 3.3 to 3.5), differentiated by PyTensor."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.inference.backends import in_use, program
from migrato.inference.backends.common import Program
from migrato.inference.estimators.probit.composite_space import LIMIT
from migrato.inference.estimators.probit.space import ProbitSpace
from migrato.models.graph.links import cells

_NODES = np.linspace(-7, 7, 49)
"""For the trapezoid rule. The sharpest integrand that `LIMIT` allows has an error below 1e-6."""

_PROGRAMS: dict[tuple[object, ...], Program] = {}


def _two_steps(cuts: Tensor, ties: Tensor, sign: Tensor, ratings: int, states: int) -> Tensor:
    """Lemma 2, with default absorbing: scores in two periods correlate by sign × tie × tie."""

    def given_the_factor(loading: Tensor) -> Tensor:
        shifted = cuts - (_NODES[:, None] * loading)[..., None]
        return cells("probit", shifted / pt.sqrt(1 - loading**2)[:, None])

    weights = np.exp(-(_NODES**2) / 2)
    first = given_the_factor(ties) * (weights / weights.sum())[:, None, None]
    second = given_the_factor(sign * ties)
    alive = first[:, :, :ratings].transpose(1, 0, 2).reshape((ratings, -1))
    through = alive @ second.reshape((-1, states))
    return through + first.sum(axis=0) * (np.arange(states) >= ratings)


def scorer(space: ProbitSpace, two_steps: bool) -> Program:
    """Σ counts × log-probability and its gradient, for any counts: pooled, or one period's.

    The input is the point, the covariates, the one-step counts and any two-step counts. The point
    is `space`'s, which has no factor. For two steps it goes on with the angles of the ties, and
    the sign of the persistence takes the place of the covariates.
    """
    bands, (_, ratings, states) = space.bands, space.table.moves.shape
    key = (in_use(), ratings, states, bands.spreads, *space.effects, two_steps)
    if key not in _PROGRAMS:
        known, series = len(space.names), space.effects[1]
        sizes = [
            known + two_steps * ratings,
            series + two_steps,
            (1 + two_steps) * ratings * states,
        ]
        vector = pt.vector(dtype="float64")
        point, given = vector[: sizes[0]], vector[sizes[0] : sum(sizes[:2])]
        counts = vector[sum(sizes[:2]) :].reshape((-1, ratings, states))
        symbolic = replace(bands, exp=pt.exp)
        cuts = symbolic.cuts(point)
        if series:
            effect = (point[bands.size : known].reshape(space.effects) * given).sum(axis=-1)
            common = space.model.covariates == "common"
            cuts -= (effect / symbolic.parts(point)[2] if common else effect)[:, None]
        rows = [cells("probit", cuts)]
        if two_steps:
            rows.append(_two_steps(cuts, LIMIT * pt.sin(point[known:]), given[0], ratings, states))
        value = sum((counts[i] * pt.log(row + 1e-150)).sum() for i, row in enumerate(rows))
        _PROGRAMS[key] = program([vector], [np.full(sum(sizes), 0.1)], [value], gradient=True)
    return _PROGRAMS[key]


def scores(compiled: Program, point: Floats, data: Floats) -> tuple[Floats, Floats]:
    """The value [batch] and gradient [batch, coordinate] for each row of `data`."""
    results = compiled.flat(np.hstack([np.broadcast_to(point, (len(data), len(point))), data]))
    return results[:, 0], results[:, 1 : 1 + len(point)]
