"""The whole chain under the model contract."""

from dataclasses import dataclass

import numpy as np

from migrato.arrays import Draws, Floats
from migrato.data import Counts
from migrato.models.dynamics import Dynamics, Gaussian
from migrato.models.families.pit.cycle import Cycle, least_squares
from migrato.models.families.pit.equation import censored, fates, log_rows
from migrato.models.families.pit.indices import Roles, Scales
from migrato.models.families.pit.options import PointInTimeOptions
from migrato.models.families.pit.rates import KINDS, outcome_counts, usual_rates
from migrato.models.process import Process


@dataclass(frozen=True, kw_only=True)
class PointInTimeProcess(Process):
    """The state is each index's mean over the period, the indices' lags, and the Tobit errors.

    A row has four drivers: the linear parts of its default and exit links, in units of `scale`,
    and then the two global indices, which enter those links as probabilities.
    """

    roles: Roles
    scales: Scales
    intercept: Floats
    """[draw, from, kind], like `level_coefficient` and `scale`."""
    level_coefficient: Floats
    scale: Floats
    corner: Floats
    """[from, kind]: the width over which censoring at zero is rounded; zeros where it is sharp."""
    usual_default: Floats
    """[draw, from], like `proxy_excess`."""
    proxy_excess: Floats
    weight: Floats
    """[draw, from, to], like `sensitivity`."""
    sensitivity: Floats
    errors: int
    """How many components of the state are Tobit errors."""
    shows_exits: bool

    def rates(self, drivers: Floats) -> Floats:
        """Eqs. 2 and 3: [draw, point, sector, from, kind]."""
        kinds = self.intercept.shape[-1]
        latent = self.intercept[:, None, None] + self.scale[:, None, None] * drivers[..., :kinds]
        for at, kind in enumerate(KINDS[:kinds]):
            if (index := self.roles.leader(kind)) is not None:
                level = self.scales.level(index, drivers[..., 2 + at])
                latent[..., at] += self.level_coefficient[:, None, None, :, at] * level
        return censored(latent, self.corner)

    def ingredients(self, drivers: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Eq. 6's relative default rate, and the chances of staying rated, default and exit."""
        rates = self.rates(drivers)
        default = np.maximum(rates[..., 0] - self.proxy_excess[:, None, None], 0)
        relative = rates[..., 0] / self.usual_default[:, None, None]
        return relative, *fates(default, rates[..., 1:].sum(axis=-1), bool(self.corner.any()))

    def log_probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        rates = self.ingredients(drivers)[: 3 + self.shows_exits]
        return log_rows(self.weight[:, None, None], self.sensitivity[:, None, None], *rates)

    def fitted_log_likelihood(self, counts: Counts, period: int, drivers: Floats) -> Floats:
        """With exits, at the indices as they were observed, and without the constant."""
        assert self.path is not None
        seen = self.drivers(self.path[:, [period]])
        cells = self.log_probabilities(np.where(np.arange(4) < 2, drivers, seen), np.empty(0))
        moves = outcome_counts(counts)[period, ..., : cells.shape[-1]]
        return np.sum(np.where(moves > 0, cells, 0) * moves.astype(float), axis=-1)

    def left_out(self, period: int) -> Gaussian:
        """The errors are new. Indices are known, unless they come from the period's own counts."""
        assert self.path is not None
        mean, covariance = self.path[:, period].copy(), np.zeros_like(self.dynamics.innovation)
        new = slice(-self.errors, None)
        mean[:, new], covariance[:, new, new] = 0, self.dynamics.innovation[:, new, new]
        if self.roles.pooled:
            count = len(self.roles.names)
            mean[:, :count], covariance[:, :count, :count] = self._indices_given_others(period)
        return Gaussian(mean, covariance)

    def _indices_given_others(self, period: int) -> tuple[Floats, Floats]:
        assert self.path is not None
        count = len(self.roles.names)
        reach = self.dynamics.size - self.errors - count
        near = np.arange(max(period - reach, 0), min(period + reach + 1, self.path.shape[1]))
        lagged = [self.dynamics.stationary.covariance[..., :count]]
        while len(lagged) < len(near):
            lagged.append(self.dynamics.transition @ lagged[-1])
        ahead, apart = np.stack(lagged, axis=1)[:, :, :count], np.subtract.outer(near, near)
        blocks = ahead[:, np.abs(apart)]
        blocks = np.where(apart[..., None, None] >= 0, blocks, blocks.mT).swapaxes(2, 3)
        own = np.repeat(near == period, count)
        precision = np.linalg.inv(blocks.reshape(self.draws, len(own), len(own)))[:, own]
        covariance = np.linalg.inv(precision[..., own])
        others = self.path[:, near, :count].reshape(self.draws, -1)[:, ~own]
        return -np.matvec(covariance @ precision[..., ~own], others), covariance


def block_correlation(within: Floats, across: Floats, ratings: int) -> Floats:
    """Errors of one kind are equally correlated, and the two kinds' averages by `across`.

    `within` is [draw, kind] and the result [draw, kind × rating, kind × rating].
    """
    kinds = within.shape[1]
    average = np.sqrt(within + (1 - within) / ratings)
    between = np.where(
        np.eye(kinds), within[..., None], (across * average.prod(axis=1))[:, None, None]
    )
    matrix = between.repeat(ratings, axis=1).repeat(ratings, axis=2)
    return np.where(np.eye(kinds * ratings), 1.0, matrix)


def _error_correlation(draws: Draws, kinds: tuple[str, ...]) -> Floats:
    if "error_correlation" in draws:
        return draws["error_correlation"]
    within = np.column_stack([draws[f"{kind}_error_correlation"] for kind in kinds])
    across = draws.get("cross_error_correlation", np.zeros(len(within)))
    return block_correlation(within, across, draws["weight"].shape[1])


def scaling_of(model: PointInTimeOptions, draws: Draws, counts: Counts) -> tuple[Scales, int]:
    """The indices' scales and values a period: the data's, unless a truth brings its own."""
    if "index_scales" in draws:
        return Scales(*draws["index_scales"][0]), int(draws["steps"][0])
    indices = model.indices(counts)
    return indices.scales, indices.steps


def _cycle(model: PointInTimeOptions, draws: Draws, counts: Counts, roles: Roles) -> Cycle:
    if "window" in draws:
        return Cycle.of(draws, roles.partner)
    point = least_squares(model.indices(counts).series, roles.partner, model.longest_window)
    count = len(draws["weight"])
    return Cycle.of({k: v.repeat(count, axis=0) for k, v in point.items()}, roles.partner)


def pit_process(model: PointInTimeOptions, draws: Draws, counts: Counts) -> PointInTimeProcess:
    count, ratings, _ = draws["weight"].shape
    kinds = tuple(kind for kind in KINDS if f"{kind}_intercept" in draws)
    roles = model.roles(counts, exits="exit" in kinds)
    scales, steps = scaling_of(model, draws, counts)
    cycle = _cycle(model, draws, counts, roles)

    def by_kind(name: str) -> Floats:
        return np.stack([draws[f"{kind}_{name}"] for kind in kinds], axis=-1)

    # Errors and drivers are in units of the errors' sd: rates differ by orders of magnitude.
    intercept, scale = by_kind("intercept"), by_kind("sd")
    covariance = _error_correlation(draws, kinds)
    dynamics = cycle.by_period(steps).beside(Dynamics(np.zeros_like(covariance), covariance))

    loadings = np.zeros((count, 1, ratings, 4, dynamics.size))
    level_coefficient, rows = np.zeros_like(scale), np.arange(ratings)
    for at, kind in enumerate(kinds):
        loadings[:, 0, rows, at, rows - (len(kinds) - at) * ratings] = 1
        for column, index in enumerate(roles.regressors(kind)):
            coefficient = draws[f"{kind}_coefficient"][..., column]
            if index == roles.leader(kind):
                level_coefficient[..., at], loadings[..., 2 + at, index] = coefficient, 1
            else:
                intercept[..., at] -= coefficient * scales.mean[index] / scales.sd[index]
                loadings[:, 0, :, at, index] = coefficient / scales.sd[index] / scale[..., at]

    path = None
    if "error" in draws:
        indices = model.indices(counts)
        series = indices.series
        if "index_scales" in draws and not roles.pooled:
            series = scales.as_indices(roles, indices.table.to_numpy())
        known = cycle.states(series, indices.steps, len(counts.periods))
        errors = draws["error"].reshape(count, len(known), -1)
        path = np.concatenate([np.broadcast_to(known, (count, *known.shape)), errors], axis=-1)

    # The paper's own estimation censors sharply, and records the rates that it scaled by.
    corner: Floats
    if "usual_default" in draws:
        usual_default, corner = draws["usual_default"], np.zeros((ratings, len(kinds)))
    else:
        usual = np.column_stack([usual_rates(counts, kind) for kind in kinds])
        usual_default, corner = np.tile(usual[:, 0], (count, 1)), model.softness * usual

    return PointInTimeProcess(
        dynamics=dynamics,
        loadings=loadings,
        path=path,
        roles=roles,
        scales=scales,
        intercept=intercept,
        level_coefficient=level_coefficient,
        scale=scale,
        corner=corner,
        usual_default=usual_default,
        proxy_excess=draws.get("proxy_excess", np.zeros((count, ratings))),
        weight=draws["weight"],
        sensitivity=draws["sensitivity"],
        errors=covariance.shape[-1],
        shows_exits=counts.withdrawn is not None or "exit" in kinds,
    )
