"""Intensities and transition probabilities, from parameter draws."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from migrato.arrays import Draws, Floats
from migrato.data import Counts
from migrato.models.covariates import Scaling
from migrato.models.dynamics import Dynamics, diagonal_matrix
from migrato.models.families.intensity.moves import Moves
from migrato.models.process import Process, covariate_values

if TYPE_CHECKING:
    from migrato.models.families.intensity.specification import Intensity

_NEVER = -1e4
"""The log of an intensity of zero. It is finite, so that no jumps times it is zero."""
_FASTEST = np.log(1e4)
"""A jump that is expected within the hour is as good as certain, and need not overflow."""


@dataclass(frozen=True, kw_only=True)
class IntensityProcess(Process):
    """The state is the factors, and they are the drivers of every row."""

    moves: Moves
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
        """Eq. 20, in jumps a year: [draw, point, move]. Points that cannot differ are one."""
        logs = self.log_baseline[:, None]
        if self.dynamics.size:
            logs = logs + drivers[:, :, 0, 0] @ self.loading.mT
        if self.coefficient is not None:
            logs = logs + self.scaling.centre(covariates) @ self.coefficient.mT
        return np.minimum(logs, _FASTEST)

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


def intensity_process(model: "Intensity", draws: Draws, counts: Counts) -> IntensityProcess:
    baseline, size = draws["baseline"], model.factors
    count = len(baseline)
    dynamics = Dynamics.independent(count, 0)
    loading: Floats = np.zeros((*baseline.shape, 0))
    path: Floats | None = np.zeros((count, len(counts.periods), 0))
    if size:
        persistence = draws["persistence"].reshape(count, size)
        dynamics = Dynamics(diagonal_matrix(persistence), diagonal_matrix(1 - persistence**2))
        loading = np.atleast_3d(draws["loading"])
        path = np.atleast_3d(draws["factor"]) if "factor" in draws else None
    observed = model.covariates and counts.covariate_names
    return IntensityProcess(
        dynamics=dynamics,
        loadings=np.tile(np.eye(max(size, 1), size), (count, 1, 1, 1, 1)),
        path=path,
        moves=model.moves(counts),
        log_baseline=np.log(baseline, np.full(baseline.shape, _NEVER), where=baseline > 0),
        coefficient=draws["coefficient"] if observed else None,
        loading=loading,
        scaling=Scaling.of(counts),
        period_years=counts.period_years,
        from_histories=model.reads_histories(counts),
    )
