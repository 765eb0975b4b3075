"""The ordered model's transition probabilities, from parameter draws."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from migrato.arrays import Draws, Floats, Integers
from migrato.data import Counts
from migrato.models.covariates import Scaling
from migrato.models.dynamics import Dynamics, diagonal_matrix
from migrato.models.links import LINKS, Link
from migrato.models.process import Process, log_multinomial_coefficient

if TYPE_CHECKING:
    from migrato.models.families.ordered.specification import Ordered


@dataclass(frozen=True, kw_only=True)
class OrderedProcess(Process):
    """The state is the factors followed by the shocks; a row's one driver is its latent risk."""

    link: Link
    thresholds: Floats
    """[draw, from, boundary]"""
    coefficient: Floats | None
    """[draw, from, series]"""
    scaling: Scaling

    def predictor(self, drivers: Floats, covariates: Floats) -> Floats:
        """The systematic risk γ: [draw, point, sector, from]."""
        if self.coefficient is None:
            return drivers[..., 0]
        return drivers[..., 0] + (self.scaling.centre(covariates) @ self.coefficient.mT)[:, :, None]

    def _cuts(self, drivers: Floats, covariates: Floats) -> Floats:
        return self.thresholds[:, None, None] - self.predictor(drivers, covariates)[..., None]

    def log_probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        return self.link.log_cells(self._cuts(drivers, covariates))

    def probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        return self.link.cells(self._cuts(drivers, covariates))

    def log_likelihood(self, drivers: Floats, covariates: Floats, moves: Integers) -> Floats:
        predictor = self.predictor(drivers, covariates)
        rows = self.link.log_rows(self.thresholds[:, None, None], predictor, moves)
        return rows + log_multinomial_coefficient(moves)


def _factor_dynamics(model: "Ordered", draws: Draws) -> Dynamics:
    """Eq. 7, or eq. 8 for a factor per rating or sector."""
    count = len(draws["thresholds"])
    if model.factor is None:
        return Dynamics.independent(count, 0)
    persistence = (draws["persistence"] if model.dynamics == "ar1" else np.zeros(count))[
        :, None, None
    ]
    innovation: Floats
    if model.has_covariance:
        innovation = draws["covariance"] * (1 - persistence**2)
    else:
        innovation = draws["innovation_sd"][:, None, None] ** 2
    return Dynamics(persistence * np.eye(innovation.shape[-1]), innovation)


def _membership(group: str | None, counts: Counts) -> Floats:
    """[sector, from, component]: one where a row is exposed to a group's component."""
    if group == "rating":
        return np.eye(len(counts.ratings))[None]
    if group == "sector":
        return np.eye(len(counts.sectors))[:, None]
    return np.ones((1, 1, int(group == "common")))


def ordered_process(model: "Ordered", draws: Draws, counts: Counts) -> OrderedProcess:
    count, ratings, _ = draws["thresholds"].shape
    rows = (len(counts.sectors) if model.by_sector else 1, ratings)
    parts = [_membership(group, counts) for group in (model.factor, model.shocks)]
    exposed = np.concatenate([np.broadcast_to(p, (*rows, p.shape[-1])) for p in parts], axis=-1)
    loading = draws["loading"] if model.loadings else np.ones((count, ratings))

    dynamics = _factor_dynamics(model, draws)
    if model.shocks:
        variance = diagonal_matrix(draws["shock_sd"][:, None] ** 2 * np.ones(parts[1].shape[-1]))
        dynamics = dynamics.beside(Dynamics(np.zeros_like(variance), variance))

    latent = [name for name, group in (("factor", model.factor), ("shock", model.shocks)) if group]
    path = None
    if all(name in draws for name in latent):
        pieces = [np.zeros((count, len(counts.periods), 0)), *(draws[name] for name in latent)]
        path = np.concatenate([np.atleast_3d(piece) for piece in pieces], axis=-1)

    coefficient = None
    if model.covariates and counts.covariate_names:
        coefficient = draws["coefficient"].reshape(count, -1, len(counts.covariate_names))

    return OrderedProcess(
        dynamics=dynamics,
        loadings=(loading[:, None, :, None] * exposed)[..., None, :],
        path=path,
        noise_sd=np.full((count, ratings), LINKS[model.link].sd),
        link=LINKS[model.link],
        thresholds=draws["thresholds"],
        coefficient=coefficient,
        scaling=Scaling.of(counts),
    )
