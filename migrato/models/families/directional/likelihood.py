"""The counts as a PyMC variable: a multinomial, computed as a product of binomials."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Integers, Tensor
from migrato.models.families.directional.moves import DEFAULT, Scale
from migrato.models.graph.densities import log_orderings
from migrato.models.graph.ordered_counts import cdf, log_rows
from migrato.models.graph.variables import fixed


def onward_table(scale: Scale, onward: Tensor) -> Tensor:
    """[from, to]: the log-probability of going just so far, given the answers to the moves."""
    steps = scale.onward
    table = pt.zeros_like(fixed(np.zeros((len(scale.ratings), steps.yes.shape[1]))))
    for ends, sign in ((steps.yes, -1), (steps.no, 1)):
        step, end = np.nonzero(ends)
        log_chance = -pt.softplus(sign * onward)[fixed(step, "int64")]
        table = table[fixed(steps.rating[step], "int64"), fixed(end, "int64")].inc(log_chance)
    return table


def directional_counts(
    scale: Scale, predictor: Tensor, table: Tensor, moves: Integers, dims: tuple[str, ...]
) -> Tensor:
    """The observed variable `counts`. `predictor` is [period, (sector,) move], on the links."""
    yes, no = (
        scale.by_row(mask.T, False).transpose(1, 2, 0) for mask in (scale.moves.yes, scale.moves.no)
    )
    probit = np.array(scale.kinds) == DEFAULT

    def draw(cohorts: Tensor, predictor: Tensor, table: Tensor, size: Tensor) -> Tensor:
        chance = pt.switch(probit, cdf("probit", predictor), pt.sigmoid(predictor))[..., None]
        answers = pt.switch(yes, chance, pt.switch(no, 1 - chance, 1.0))
        return pm.Multinomial.dist(cohorts, answers.prod(axis=-2) * pt.exp(table))

    def log_mass(value: Tensor, cohorts: Tensor, predictor: Tensor, table: Tensor) -> Tensor:
        ratings, states = value.shape[-2], value.shape[-1]
        cells = value.reshape((-1, ratings, states))
        predictor = predictor.reshape((-1, ratings, predictor.shape[-1]))
        events, others = ((cells[:, :, None] * fixed(m, "int64")).sum(axis=-1) for m in (yes, no))
        rows = pt.zeros(tuple(cells.shape)[:2], dtype="float64")
        if scale.has_default:
            answers = pt.stack([others[..., 0], events[..., 0]], axis=-1)
            rows += log_rows("probit", pt.zeros((ratings, 1)), -predictor[..., 0], answers)
        if not probit.all():
            asked = pt.nonzero((events + others) * fixed(~probit, "int64"))
            log_odds = predictor[asked]
            terms = events[asked] * log_odds - (events + others)[asked] * pt.softplus(log_odds)
            rows = rows[asked[:2]].inc(terms)
        if scale.onward.labels:
            reached = np.zeros(yes.shape[::2], int)
            np.maximum.at(reached, scale.onward.rating, scale.onward.yes | scale.onward.no)
            far = pt.nonzero(cells * fixed(reached, "int64"))
            rows = rows[far[:2]].inc(cells[far] * table[far[1:]])
        return rows.reshape(tuple(value.shape)[:-1]) + log_orderings(value, cohorts)

    places = scale.by_row(np.arange(len(scale.moves.labels)), 0)
    return pm.CustomDist(
        "counts",
        fixed(moves.sum(axis=-1), "int64"),
        predictor[..., fixed(places, "int64")],
        table,
        dist=draw,
        logp=log_mass,
        signature="(),(c),(j)->(j)",
        observed=fixed(moves, "int64"),
        dims=dims,
    )
