"""Migration counts as an observed variable: multinomial rows, whatever gives their chances."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Integers, Tensor
from migrato.models.graph.variables import fixed


def multinomial_counts(
    moves: Integers,
    inputs: dict[str, Tensor],
    probabilities: Callable[..., Tensor],
    log_rows: Callable[..., Tensor],
    to: str = "to",
    whole_periods: bool = False,
) -> Tensor:
    """The variable `counts`, for `moves` [period, sector, from, to] or [period, from, to].

    `probabilities(*inputs)` gives the rows, to draw from. `log_rows(counts, *inputs)` gives each
    row's Σ counts × log probability, by whatever way is quickest. The keys of `inputs` are their
    own axes as in a gufunc's signature, such as `(j)`. With `whole_periods`, all of a period's rows
    are worked out together, and have one term.
    """

    def log_mass(value: Tensor, cohorts: Tensor, *given: Tensor) -> Tensor:
        orderings = pt.gammaln(cohorts + 1) - pt.gammaln(value + 1).sum(axis=-1)
        orderings = pt.switch(pt.eq(value.sum(axis=-1), cohorts), orderings, -np.inf)
        return log_rows(value, *given) + (orderings.sum(axis=-1) if whole_periods else orderings)

    cohort, row = ("(i)", "(i,j)") if whole_periods else ("()", "(j)")
    return pm.CustomDist(
        "counts",
        fixed(moves.sum(axis=-1), "int64"),
        *inputs.values(),
        dist=lambda cohorts, *given: pm.Multinomial.dist(cohorts, probabilities(*given[:-1])),
        logp=log_mass,
        signature=f"{','.join([cohort, *inputs])}->{row}",
        class_name="Multinomial",
        observed=fixed(moves, "int64"),
        dims=("period", *["sector"] * (moves.ndim == 4), "from", to),
    )


def log_sum(logs: Tensor) -> Tensor:
    return pt.log(pt.exp(logs).sum(axis=-1, keepdims=True))


def logit_counts(logits: Tensor, moves: Integers, to: str = "to") -> Tensor:
    """From log-probabilities, up to a constant for each row."""

    def log_rows(value: Tensor, logits: Tensor) -> Tensor:
        return (value * logits).sum(axis=-1) - value.sum(axis=-1) * log_sum(logits)[..., 0]

    return multinomial_counts(
        moves, {"(j)": logits}, lambda logits: pt.special.softmax(logits, axis=-1), log_rows, to
    )
