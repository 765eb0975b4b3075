"""Duan's point-in-time model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from migrato.arrays import Draws, Floats
from migrato.data import Counts
from migrato.data.periods import parse
from migrato.models.dynamics import matrix_root
from migrato.models.families.pit.cycle import Cycle
from migrato.models.families.pit.indices import are_dated
from migrato.models.families.pit.options import PointInTimeOptions
from migrato.models.families.pit.process import PointInTimeProcess, pit_process, scaling_of
from migrato.models.families.pit.rates import outcome_counts
from migrato.models.process import SeriesInState

if TYPE_CHECKING:
    import pymc as pm

    from migrato.models.coordinates.log_density import Transports

_EARLIER_YEARS = 9
"""The paper's indices begin this long before its ratings."""


def _dated(values: Floats, names: tuple[str, ...], layout: Counts, steps: int) -> pd.DataFrame:
    last = parse(layout.periods[-1])
    assert last.months is not None
    back = np.arange(len(values))[::-1].tolist()
    index = [
        (
            str(last.shifted(-(age // steps))),
            pd.Timestamp(replace(last, months=last.months // steps).shifted(-age).end),
        )
        for age in back
    ]
    return pd.DataFrame(values, pd.MultiIndex.from_tuples(index, names=["period", "date"]), names)


@dataclass(frozen=True, kw_only=True, repr=False)
class PointInTime(PointInTimeOptions):
    """Indices (eq. 1) drive default and exit rates (eqs. 2 and 3), and these drive the matrix.

    In Duan's symbols, `window` is n, `momentum` ω, `persistence` and `spillover` are eq. 1's β,
    `default_intercept`, `default_coefficient` and `default_sd` are α_D, β_D and σ_D (and likewise
    for exits), `proxy_excess` is η, `usual_default` D̄, `weight` A and `sensitivity` B.

    Covariates that no option names are macro indices. With no index, the pooled rates serve.
    """

    family = "pit"
    empirical_bayes = True
    former_options: ClassVar = {"intervals": "self-normalised", "far_moves": "none"}
    # The rounded corner at zero needs short steps, and the best ratings' weights mix slowly.
    usual_settings: ClassVar[Mapping[str, Any]] = {"draws": 1500, "target_accept": 0.94}

    def build(self, counts: Counts) -> "pm.Model":
        """The count likelihood, given the indices. Their own dynamics are fitted apart from it."""
        from migrato.models.families.pit.graph import count_graph

        self.check(counts)
        return count_graph(self, counts)

    def coordinates(self, graph: "pm.Model", counts: Counts) -> "Transports":
        from migrato.models.families.pit.hints import count_transports

        return count_transports(self, graph, counts)

    def process(self, draws: Draws, counts: Counts) -> PointInTimeProcess:
        return pit_process(self, draws, counts)

    def series_in_state(self, draws: Draws, counts: Counts) -> dict[str, SeriesInState]:
        """The indices. Their standardising is linear, so a regression undoes it."""
        if "index_scales" in draws and self.roles(counts).pooled:
            return {}  # A truth's global indices are hidden from its data.
        indices = self.indices(counts)
        roles, given, series = indices.roles, indices.table.to_numpy(float), indices.series
        if "index_scales" in draws:
            series = scaling_of(self, draws, counts)[0].as_indices(roles, given)
        found, columns = {}, np.c_[np.ones(len(series)), series]
        for place, name in enumerate(roles.names):
            is_probability = name not in roles.macro
            linked = special.logit(given[:, place]) if is_probability else given[:, place]
            own = [0, *sorted({1 + place, *(1 + g[0] for g in roles.probabilities if place in g)})]
            line = np.zeros(columns.shape[1])
            line[own] = np.linalg.lstsq(columns[:, own], linked)[0]
            means = linked.reshape(-1, indices.steps).mean(axis=1)[-len(counts.periods) :]
            values = pd.Series(special.expit(means) if is_probability else means, counts.periods)
            found[name] = SeriesInState(
                values, are_dated(counts, roles.names), is_probability, line[0], line[1:], place
            )
        return found

    def simulate(
        self, parameters: Draws, layout: Counts, rng: np.random.Generator
    ) -> tuple[Counts, Floats]:
        """Indices and proxies that are covariates are drawn anew, and replace the layout's."""
        process, periods = self.process(parameters, layout), len(layout.periods)
        roles, (scales, steps) = process.roles, scaling_of(self, parameters, layout)
        if roles.pooled:
            path = process.dynamics.draw_path(rng, periods)[0]
        else:
            cycle = Cycle.of(parameters, roles.partner)
            series = cycle.draw(
                rng, steps * (periods + round(_EARLIER_YEARS / layout.period_years))
            )
            new = slice(-process.errors, None)
            root = matrix_root(process.dynamics.innovation[0, new, new])
            errors = rng.standard_normal((periods, process.errors)) @ root
            path = np.column_stack([cycle.states(series, steps, periods), errors])

        drivers = process.drivers(path[None])
        rows = process.probabilities(drivers, np.empty(0))[0]
        moves = rng.multinomial(outcome_counts(layout).sum(axis=-1), rows)
        kept = len(layout.destinations)
        withdrawn = moves[..., kept] if process.shows_exits else None
        counts = replace(layout, moves=moves[..., :kept], withdrawn=withdrawn, exposure=None)

        columns, dated = {}, None
        for rating, name in self.proxy_series.items():
            columns[name] = process.rates(drivers)[0, :, 0, layout.ratings.index(rating), 0]
        if not roles.pooled:
            values = scales.as_given(roles, series)
            by_period = values[-periods * steps :].reshape(periods, steps, -1).mean(axis=1)
            columns |= dict(zip(roles.names, by_period.T, strict=True))
            dated = _dated(values, roles.names, layout, steps) if steps > 1 else None
        covariates = pd.DataFrame(columns, layout.periods)[list(layout.covariate_names)]
        return replace(
            counts, covariates=covariates if columns else None, dated_covariates=dated
        ), path
