"""The two likelihoods, as observed PyMC variables."""

from collections.abc import Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from migrato.arrays import Tensor
from migrato.data import Counts
from migrato.models.families.intensity import exponential
from migrato.models.families.intensity.evidence import Evidence
from migrato.models.families.intensity.moves import Moves
from migrato.models.graph.densities import log_orderings
from migrato.models.graph.kernel import Kernel
from migrato.models.graph.variables import fixed, length


class _TransitionRows(Kernel):
    function = exponential.transition_rows
    output_ndims = (3,)


class _ScoreCohorts(Kernel):
    function = exponential.score_cohorts
    output_ndims = (1, 3)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, False], [False, False]]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        # A rate also comes off its row's diagonal.
        slopes = outputs[1] - pt.diagonal(outputs[1], axis1=1, axis2=2)[..., None]
        return [cotangents[0][:, None, None] * slopes, disconnected_type()]


def observed_events(log_intensities: Tensor, evidence: Evidence) -> Tensor:
    """The variable `events`. Eq. 13 is, up to a constant, a Poisson law given the time at risk."""

    def draw(log_rate: Tensor, years: Tensor, size: Tensor) -> Tensor:
        return pm.Poisson.dist(years * pt.exp(log_rate), size=size)

    def log_mass(value: Tensor, log_rate: Tensor, years: Tensor) -> Tensor:
        constant = pt.switch(value > 0, value * pt.log(years), 0) - pt.gammaln(value + 1)
        return value * log_rate - years * pt.exp(log_rate) + constant

    return pm.CustomDist(
        "events",
        log_intensities,
        fixed(evidence.years),
        dist=draw,
        logp=log_mass,
        observed=fixed(evidence.events, "int64"),
        dims=("period", "move"),
    )


def observed_cohorts(log_intensities: Tensor, counts: Counts, moves: Moves) -> Tensor:
    """The variable `counts`: multinomial rows of eq. 5, with one log-likelihood a period."""
    seen = counts.moves.sum(axis=1)
    empty = pt.zeros((length("period"), length("from"), length("to")))
    cells = empty[:, fixed(moves.origin, "int64"), fixed(moves.target, "int64")]
    rates = cells.set(fixed(counts.period_years) * pt.exp(log_intensities))

    def stacked(tables: Tensor) -> Tensor:
        return tables.reshape((-1, tables.shape[-2], tables.shape[-1]))

    def draw(cohorts: Tensor, rates: Tensor, size: Tensor) -> Tensor:
        rows = _TransitionRows()(stacked(rates)).reshape(tuple(rates.shape))
        return pm.Multinomial.dist(cohorts, rows / rows.sum(axis=-1, keepdims=True))

    def log_mass(value: Tensor, cohorts: Tensor, rates: Tensor) -> Tensor:
        kernel = _ScoreCohorts()(stacked(rates), stacked(value).astype("float64"))[0]
        return kernel.reshape(tuple(value.shape)[:-2]) + log_orderings(value, cohorts).sum(axis=-1)

    return pm.CustomDist(
        "counts",
        fixed(seen.sum(axis=-1), "int64"),
        rates,
        dist=draw,
        logp=log_mass,
        signature="(i),(i,j)->(i,j)",
        observed=fixed(seen, "int64"),
        dims=("period", "from", "to"),
    )
