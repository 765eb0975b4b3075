"""Cousin and Kheliouen's equation for the intensities, and the process that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from migrato.arrays import Draws, Floats
from migrato.data import Counts
from migrato.models.contract import Model
from migrato.models.covariates import Scaling
from migrato.models.families.intensity.moves import AllowedMoves
from migrato.models.parts import AR1
from migrato.models.parts.factors import latent_state
from migrato.models.parts.scope import Scope
from migrato.models.process import Process, covariate_values

_NEVER = -1e4
"""The log of an intensity of zero. It is finite, so that no jumps times it is zero."""
_FASTEST = np.log(1e4)
"""A jump that is expected within the hour is as good as certain, and need not overflow."""


def log_intensity(log_baseline: Any, causes: Sequence[tuple[Any, Any]]) -> Any:
    """Cousin and Kheliouen's eq. 20, log λ = log λ₀ + ⟨β, X⟩, on tensors or arrays.

    The causes are the factors with their loadings, and the covariates with their coefficients: each
    is X [..., period, series] with β [..., move, series]. The result is [..., period, move].
    """
    return sum((values @ effects.mT for values, effects in causes), log_baseline)


def latent_factors(
    model: Model, counts: Counts, persistence: Sequence[Any], draws: Draws | None = None
) -> Scope:
    """Eq. 23 with a diagonal A: an AR(1) path of variance one for each persistence."""

    def factor(own: Any) -> AR1:
        return AR1(lambda _: own)

    parts = {f"factor_{n}_raw": factor(own) for n, own in enumerate(persistence)}
    return Scope(model, counts, parts, {}, draws)


@dataclass(frozen=True, kw_only=True)
class IntensityProcess(Process):
    """The state is the factors, and they are the drivers of every row."""

    moves: AllowedMoves
    log_baseline: Floats
    """[draw, move]"""
    coefficient: Floats | None
    """[draw, move, series]"""
    loading: Floats
    """[draw, move, factor]"""
    scaling: Scaling
    period_years: float
    from_histories: bool

    def log_intensities(self, drivers: Floats, covariates: Floats) -> Floats:
        """In jumps a year: [draw, point, move]. Points that cannot differ are one."""
        causes = [(drivers[:, :, 0, 0], self.loading)] if self.dynamics.size else []
        if self.coefficient is not None:
            causes.append((self.scaling.centre(covariates), self.coefficient))
        return np.minimum(log_intensity(self.log_baseline[:, None], causes), _FASTEST)

    def rows_over(self, years: float, drivers: Floats, covariates: Floats) -> Floats:
        """Eq. 5 for any length of time within a period: [draw, point, 1, from, to]."""
        from migrato.models.families.intensity.exponential import transition_rows

        rates = self.moves.table(years * np.exp(self.log_intensities(drivers, covariates)))
        rows = transition_rows(rates.reshape(-1, *self.moves.shape)).reshape(rates.shape)
        return _at_every_point(rows[:, :, None], drivers)

    def probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        return self.rows_over(self.period_years, drivers, covariates)

    def log_probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.probabilities(drivers, covariates))

    def fitted_log_likelihood(self, counts: Counts, period: int, drivers: Floats) -> Floats:
        """From histories, eq. 18 summed over each row: Σ events × log λ − years at risk × λ."""
        if not self.from_histories:
            return super().fitted_log_likelihood(counts, period, drivers)
        assert counts.exposure is not None
        logs = self.log_intensities(drivers, covariate_values(counts)[period])
        in_row = self.moves.origin[:, None] == np.arange(len(counts.ratings))
        events = self.moves.pick(counts.exposure.events[period])[..., None] * in_row
        hazards = (np.exp(logs) @ in_row)[:, :, None] * counts.exposure.years_at_risk[period]
        return _at_every_point(np.tensordot(logs, events, (2, 1)) - hazards, drivers)


def _at_every_point(values: Floats, drivers: Floats) -> Floats:
    return values.repeat(drivers.shape[1], axis=1) if values.shape[1] < drivers.shape[1] else values


def intensity_process(
    model: Model, draws: Draws, counts: Counts, moves: AllowedMoves, size: int, from_histories: bool
) -> IntensityProcess:
    """With `size` latent factors."""
    baseline = draws["baseline"]
    count = len(baseline)
    persistence: Floats = np.zeros((count, 0))
    loading: Floats = np.zeros((*baseline.shape, 0))
    path: Floats | None = np.zeros((count, len(counts.periods), 0))
    if size:
        persistence = draws["persistence"].reshape(count, size)
        loading = np.atleast_3d(draws["loading"])
        path = np.atleast_3d(draws["factor"]) if "factor" in draws else None
    factors = latent_factors(model, counts, list(persistence.T), {})
    factors.draw_count = count
    observed = model.uses_covariates and counts.covariate_names
    return IntensityProcess(
        dynamics=latent_state(factors)[0],
        loadings=np.tile(np.eye(max(size, 1), size), (count, 1, 1, 1, 1)),
        path=path,
        moves=moves,
        log_baseline=np.log(baseline, np.full(baseline.shape, _NEVER), where=baseline > 0),
        coefficient=draws["coefficient"] if observed else None,
        loading=loading,
        scaling=Scaling.of(counts),
        period_years=counts.period_years,
        from_histories=from_histories,
    )
