"""The counts as a PyMC variable: a multinomial, computed as a product of binomials."""

import numpy as np
import pytensor.tensor as pt

from migrato.arrays import Integers, Tensor
from migrato.models.graph.links import cdf
from migrato.models.graph.multinomial import multinomial_counts
from migrato.models.graph.ordered_counts import log_rows
from migrato.models.graph.variables import fixed
from migrato.models.moves import DEFAULT, MoveSequence


def _onward_table(sequence: MoveSequence, onward: Tensor) -> Tensor:
    """[from, to]: the log-probability of going just so far, given the answers to the moves."""
    steps = sequence.onward
    table = pt.zeros_like(fixed(np.zeros((len(sequence.ratings), steps.yes.shape[1]))))
    for ends, sign in ((steps.yes, -1), (steps.no, 1)):
        step, end = np.nonzero(ends)
        log_chance = -pt.softplus(sign * onward)[fixed(step, "int64")]
        table = table[fixed(steps.rating[step], "int64"), fixed(end, "int64")].inc(log_chance)
    return table


def sequential_counts(
    sequence: MoveSequence, predictor: Tensor, onward: Tensor, moves: Integers
) -> Tensor:
    """The variable `counts`. `predictor` is [period, (sector,) from, kind], on the links."""
    yes, no = (
        sequence.by_row(mask.T, False).transpose(1, 2, 0)
        for mask in (sequence.moves.yes, sequence.moves.no)
    )
    probit = np.array(sequence.kinds) == DEFAULT

    def probabilities(predictor: Tensor, table: Tensor) -> Tensor:
        chance = pt.switch(probit, cdf("probit", predictor), pt.sigmoid(predictor))[..., None]
        answers = pt.switch(yes, chance, pt.switch(no, 1 - chance, 1.0))
        return answers.prod(axis=-2) * pt.exp(table)

    def by_row(value: Tensor, predictor: Tensor, table: Tensor) -> Tensor:
        ratings, states = value.shape[-2], value.shape[-1]
        cells = value.reshape((-1, ratings, states))
        predictor = predictor.reshape((-1, ratings, predictor.shape[-1]))
        events, others = ((cells[:, :, None] * fixed(m, "int64")).sum(axis=-1) for m in (yes, no))
        rows = pt.zeros(tuple(cells.shape)[:2], dtype="float64")
        if sequence.has_default:
            answers = pt.stack([others[..., 0], events[..., 0]], axis=-1)
            rows += log_rows("probit", pt.zeros((ratings, 1)), -predictor[..., 0], answers)
        if not probit.all():
            asked = pt.nonzero((events + others) * fixed(~probit, "int64"))
            log_odds = predictor[asked]
            terms = events[asked] * log_odds - (events + others)[asked] * pt.softplus(log_odds)
            rows = rows[asked[:2]].inc(terms)
        if sequence.onward.labels:
            reached = np.zeros(yes.shape[::2], int)
            np.maximum.at(reached, sequence.onward.rating, sequence.onward.yes | sequence.onward.no)
            far = pt.nonzero(cells * fixed(reached, "int64"))
            rows = rows[far[:2]].inc(cells[far] * table[far[1:]])
        return rows.reshape(tuple(value.shape)[:-1])

    whole = pt.zeros_like(fixed(np.zeros((*moves.shape[:-1], len(probit)))))
    inputs = {"(c)": predictor + whole, "(j)": _onward_table(sequence, onward)}
    return multinomial_counts(moves, inputs, probabilities, by_row)
