"""Means and covariances of two obligors' event probabilities over the cycle."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.diagnostics.events import Events
from migrato.diagnostics.tetrachoric import normal_correlation
from migrato.diagnostics.tilting import tilted_paths
from migrato.matrices.shapes import with_absorbing_rows
from migrato.models.forecast_origin import ForecastOrigin, hermite_grid

_NODES = 48
_NEGLIGIBLE = 1e-9
"""A Hermite term is left out once all later ones hold less than this share of any variance."""


@dataclass(frozen=True)
class Moments:
    first: Floats
    """[draw, sector, event, 1, 1]"""
    second: Floats
    """[draw, 1, 1, sector, event]"""
    covariance: Floats
    """[draw, sector, event, sector, event]"""

    def joint(self) -> Floats:
        return self.covariance + self.first * self.second

    def correlation(self) -> Floats:
        """Of the two events' indicators: Wendin and McNeil's eqs. 5 and 6."""
        spread = np.sqrt(np.abs(self.first * (1 - self.first) * self.second * (1 - self.second)))
        return np.divide(self.covariance, spread, np.zeros(spread.shape), where=spread > 0)

    def latent_correlation(self) -> Floats:
        """The correlation of two normal variables that gives the same joint probability."""
        a, b = (special.ndtri(np.clip(p, 1e-15, 1 - 1e-15)) for p in (self.first, self.second))
        flat = (np.ravel(values) for values in np.broadcast_arrays(a, b, self.covariance))
        return normal_correlation(*flat).reshape(self.covariance.shape)

    def among(self, sectors: Integers, others: Integers) -> "Moments":
        """Only these pairs of sectors, along the first sector axis; the second has length one."""
        return Moments(
            self.first[:, sectors],
            np.moveaxis(self.second[:, :, :, others], 3, 1),
            np.moveaxis(self.covariance[:, sectors, :, others], 0, 1)[:, :, :, None],
        )


def driver_covariance(origin: ForecastOrigin) -> tuple[Floats, Floats]:
    """Each row's single driver: variance [draw, sector, from], and covariance with every row's."""
    draws, sectors, *_ = origin.process.loadings.shape
    rows = (sectors, len(origin.counts.ratings))
    loadings = np.broadcast_to(
        origin.process.loadings[..., 0, :], (draws, *rows, origin.process.dynamics.size)
    )
    flat = loadings.reshape(draws, rows[0] * rows[1], origin.process.dynamics.size)
    covariance = flat @ origin.state.covariance @ flat.mT
    variance = np.diagonal(covariance, axis1=1, axis2=2).reshape(draws, *rows)
    return variance, covariance.reshape(draws, *rows, *rows)


def has_quadrature(origin: ForecastOrigin, horizon: int) -> bool:
    return horizon == 1 and origin.process.loadings.shape[3] == 1 and origin.covariates_are_known


def _moments(first: Floats, second: Floats, covariance: Floats) -> Moments:
    return Moments(first[..., None, None], second[:, None, None], covariance)


def by_quadrature(origin: ForecastOrigin, first: Events, second: Events) -> Moments:
    """For rows with one driver each, by Mehler's formula.

    Functions of two standard normals with correlation ρ have covariance Σ a_n b_n ρⁿ, where a and b
    are their coefficients on the orthonormal Hermite polynomials.
    """
    variance, covariance = driver_covariance(origin)
    sd = np.sqrt(np.maximum(variance, 0))
    spread = sd[..., None, None] * sd[:, None, None]
    rho = np.divide(covariance, spread, np.zeros(spread.shape), where=spread > 0)
    rho = rho[:, :, first.ratings][..., second.ratings]

    nodes, weights = hermite_grid(1, _NODES)
    mean, own = origin.driver_law()
    drivers = mean[:, None] + np.sqrt(np.maximum(own[:, None, ..., 0], 0)) * nodes[:, None, None]
    rows = origin.process.probabilities(drivers, origin.covariates.mean[:, None])
    rows = with_absorbing_rows(rows, origin.counts.defaults_only)
    basis = np.polynomial.hermite_e.hermevander(nodes[:, 0], _NODES - 1)
    basis *= weights[:, None] / np.sqrt(special.factorial(np.arange(_NODES)))
    a, b = (np.einsum("pn,dpse->ndse", basis, events.chance(rows)) for events in (first, second))

    energy = np.concatenate([a[1:], b[1:]], axis=-1) ** 2
    later = np.cumsum(energy[::-1], axis=0)[::-1]
    terms = int((later > _NEGLIGIBLE * later[0] + 1e-28).any(axis=(1, 2, 3)).sum())
    total = np.zeros(rho.shape)
    for n in range(terms, 0, -1):
        total = rho * (total + a[n][..., None, None] * b[n][:, None, None])
    return _moments(a[0], b[0], total)


def by_compounding(
    steps: Iterable[tuple[Floats, Floats]], first: Events, second: Events, defaults_only: bool
) -> Moments:
    """Exactly, over periods whose rows are all independent: Gagliardini and Gouriéroux's Prop. 2.

    Each step is the rows' mean [draw, from, to] and covariance [draw, from, to, to]. Two obligors
    gain covariance in a period only if they start it in the same rating.
    """
    reached = covariance = None
    for rows, within in steps:
        matrix, (_, ratings, outcomes) = with_absorbing_rows(rows, defaults_only), rows.shape
        units = np.repeat(np.eye(outcomes)[:, None], ratings, axis=1)
        lands = with_absorbing_rows(units, defaults_only)[:, :ratings].swapaxes(0, 1)
        if reached is None or covariance is None:
            reached = np.broadcast_to(np.eye(*lands.shape[::2]), (len(rows), *lands.shape[::2]))
            covariance = np.zeros((len(rows), ratings, ratings, *matrix.shape[1:]))
        together = np.einsum("dklmm->dklm", covariance) + reached[:, :, None] * reached[:, None]
        gained = together[..., :ratings] @ (lands.mT @ within @ lands).reshape(
            len(rows), 1, ratings, -1
        )
        onward = matrix[:, None, None]
        covariance = onward.mT @ covariance @ onward + gained.reshape(covariance.shape)
        reached = reached @ matrix
    assert reached is not None and covariance is not None
    half = np.einsum("delab,ea->delb", covariance[:, first.ratings], first.targets)
    both = np.einsum("defb,fb->def", half[:, :, second.ratings], second.targets)
    return _moments(
        first.chance(reached)[:, None], second.chance(reached)[:, None], both[:, None, :, None]
    )


def by_sampling(
    origin: ForecastOrigin,
    first: Events,
    second: Events,
    horizon: int,
    rng: np.random.Generator,
    paths: int,
) -> Moments:
    """For any model and horizon, over simulated paths of the cycle that favour rare events."""
    events = [first] if first is second else [first, second]
    reached, weights = tilted_paths(origin, events, horizon, rng, paths)
    a, b = first.chance(reached), second.chance(reached)
    mean_a, mean_b = (np.einsum("dp,dpse->dse", weights, p) for p in (a, b))
    flat_a, flat_b = (
        (p - mean[:, None]).reshape(len(p), paths, -1) for p, mean in ((a, mean_a), (b, mean_b))
    )
    covariance = (flat_a * weights[..., None]).mT @ flat_b
    return _moments(mean_a, mean_b, covariance.reshape(len(a), *a.shape[2:], *b.shape[2:]))
