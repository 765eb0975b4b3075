"""The likelihood with the factors integrated out (Djogbenou et al.'s eq. 2.6), and its gradient.

Each function takes a `ReducedForm` of one entry. Gradients are expectations of the complete data's
score given the counts, so they cost little more than the value.
"""

import math
from dataclasses import dataclass

import numpy as np

from migrato.arrays import Floats
from migrato.inference.estimators.cumulative.paths import Mode, Paths
from migrato.inference.estimators.cumulative.reduced_form import (
    ContingencyTable,
    ReducedForm,
    Terms,
    transition_gradient,
)

_MOST_NODES = 301
_STEP = 1e-3


def given_states(
    table: ContingencyTable, form: ReducedForm, terms: Terms, states: Floats
) -> ReducedForm:
    """The gradient of the counts' log-likelihood at known `states` [1, period, state]."""
    by_predictor = terms.slope.mT
    return ReducedForm(
        table.by_cuts(terms, np.ones(1)),
        by_predictor @ states,
        by_predictor @ table.covariates,
        np.zeros_like(form.transition),
    )


def without_factors(table: ContingencyTable, form: ReducedForm) -> tuple[float, ReducedForm]:
    terms = table.terms(form.cuts, table.offset(form))
    gradient = given_states(table, form, terms, np.zeros((1, len(table.moves), 0)))
    return float(terms.value.sum()) + table.constant, gradient


def laplace(paths: Paths, mode: Mode) -> tuple[float, ReducedForm]:
    """Laplace's approximation, for any number of factors and lags.

    Its exact gradient is the expected score to second order, under a law whose mean has left the
    mode by `drift` because of the likelihood's skew.
    """
    table, form, where = paths.table, paths.form, paths.states
    path, covariance, slopes = mode.path[0], mode.covariance(), form.slopes[0]
    steps = len(paths.pairs)
    log_scale = np.log(mode.root[0]).sum() + 0.5 * steps * np.linalg.slogdet(paths.innovation)[1]

    with_state = slopes @ covariance[where[:, :, None], where[:, None, :]]
    variance = np.vecdot(with_state, slopes)
    stencil = np.array([-1, 0, 1])[:, None, None]
    terms = table.terms(form.cuts, paths.predictor(mode.path) + _STEP * stencil)
    skew = (terms.curvature[0] - terms.curvature[2]) / (2 * _STEP)
    drift = covariance @ paths.collect(0.5 * skew * variance)[0]
    shift = drift[where] @ slopes.T
    second = np.where(stencil == 0, -1, 0.5) * variance / _STEP**2
    weights = (stencil == 0) + stencil * shift / (2 * _STEP) + second
    expected = (weights * terms.slope).sum(axis=0).T
    by_slopes = expected @ path[where] + terms.slope[1].T @ drift[where]
    by_slopes -= (terms.curvature[1][..., None] * with_state).sum(axis=0)

    pairs = paths.pairs
    cross = path[pairs].T @ drift[pairs]
    moments = path[pairs].T @ path[pairs] + cross + cross.T
    moments += covariance[pairs[:, :, None], pairs[:, None, :]].sum(axis=0)
    return float(mode.value[0] - log_scale[0]) + table.constant, ReducedForm(
        table.by_cuts(terms, weights),
        by_slopes[None],
        (expected @ table.covariates)[None],
        transition_gradient(form.transition, moments, steps),
    )


@dataclass(frozen=True)
class Grid:
    """Evenly spaced nodes about each period's mode.

    The trapezoid rule's error falls exponentially with the spacing for such smooth integrands.
    """

    reach: float
    """To either side, in sds of the factor given all the counts."""
    nodes: int

    @classmethod
    def suited(cls, mode: Mode, reach: float, spacing: float) -> "Grid":
        """`spacing` is in sds of a period's factor given its neighbours, the narrowest feature."""
        precision = mode.root[0] ** 2 + np.append(0, mode.root[1, :-1] ** 2)
        widest = np.sqrt(np.diag(mode.covariance()) * precision).max()
        return cls(reach, min(math.ceil(2 * reach * widest / spacing) + 1, _MOST_NODES))


def grid_filter(paths: Paths, mode: Mode, grid: Grid) -> tuple[float, ReducedForm]:
    """The exact likelihood for one factor with no lags, by a forward and a backward pass.

    A fixed grid would need thousands of nodes, since a large cohort pins the factor down to a few
    hundredths. One that follows each period's mode needs about fifteen.
    """
    table, form = paths.table, paths.form
    persistence, innovation = form.transition.item(), paths.innovation.item()
    sd = np.sqrt(np.diag(mode.covariance()))
    nodes = mode.path[0][:, None] + sd[:, None] * np.linspace(-grid.reach, grid.reach, grid.nodes)
    terms = table.terms(form.cuts, paths.offset + nodes.T[..., None] * form.slopes[..., 0])
    own = terms.value.sum(axis=-1).T
    own[0] -= 0.5 * nodes[0] ** 2
    innovations = nodes[1:, None, :] - persistence * nodes[:-1, :, None]
    log_steps = own[1:, None, :] - 0.5 * innovations**2 / innovation
    peaks = log_steps.max(axis=(1, 2))
    steps = np.exp(np.maximum(log_steps - peaks[:, None, None], -300))

    forward, backward, totals = np.empty_like(nodes), np.ones_like(nodes), np.empty(len(nodes))
    mass = np.exp(own[0] - own[0].max())
    for t in range(len(nodes)):
        mass = forward[t - 1] @ steps[t - 1] if t else mass
        totals[t] = mass.sum()
        forward[t] = mass / totals[t]
    steps /= totals[1:, None, None]
    for t in reversed(range(len(steps))):
        backward[t] = steps[t] @ backward[t + 1]
    widths = (nodes[:, 1] - nodes[:, 0]) / np.sqrt(2 * np.pi)
    value = np.log(totals * widths).sum() + peaks.sum() + own[0].max()
    value += table.constant - 0.5 * len(steps) * np.log(innovation)

    weights = forward * backward
    squares = (weights * nodes**2).sum(axis=-1)
    cross = np.vdot((forward * nodes)[:-1], np.matvec(steps, (backward * nodes)[1:]))
    moments = np.array([[squares[1:].sum(), cross], [cross, squares[:-1].sum()]])
    expected = weights.T[..., None] * terms.slope
    return float(value), ReducedForm(
        table.by_cuts(terms, weights.T[..., None]),
        np.einsum("ptk,tp->k", expected, nodes)[None, :, None],
        (expected.sum(axis=0).T @ table.covariates)[None],
        transition_gradient(form.transition, moments, len(steps)),
    )
