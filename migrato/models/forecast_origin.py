"""Integrals over the unknown future: expected matrices for one period or many."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import count, product
from typing import Literal, Self

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.matrices.shapes import with_absorbing_rows
from migrato.models.covariates import covariate_dynamics, known_ahead
from migrato.models.dynamics import Dynamics, Gaussian, balanced_normals, matrix_root
from migrato.models.process import Process, covariate_values

type Covariates = Literal["vary", "mean"] | Mapping[str, float]
"""Let the covariates move as they did in the data, or hold them at their mean or given values."""

_NODES = {0: 1, 1: 40, 2: 16}
"""Gauss-Hermite nodes per dimension, for the dimensions where quadrature beats sampling."""


@cache
def hermite_grid(size: int, nodes: int) -> tuple[Floats, Floats]:
    """Points [point, size] and weights for averages over a standard normal vector."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    picks = np.array(list(product(range(nodes), repeat=size)), dtype=int)
    return points[picks], (weights / weights.sum())[picks].prod(axis=-1)


def normal_points(
    rng: np.random.Generator, draws: int, size: int, points: int
) -> tuple[Floats, Floats]:
    """Quadrature in up to two dimensions, else `points` samples: [draw, point, size], weights."""
    if size in _NODES:
        grid, weights = hermite_grid(size, _NODES[size])
        return np.broadcast_to(grid, (draws, *grid.shape)), weights
    return balanced_normals(rng, draws, points, size), np.full(points, 1 / points)


@dataclass(frozen=True)
class ForecastOrigin:
    """A process, and what is known about its state and covariates in a first period."""

    process: Process
    counts: Counts
    state: Gaussian
    covariates: Gaussian
    """In the data's units, with a draw axis of length one."""
    economy: Dynamics | None
    """How covariates move about their sample mean; None where they are held fixed."""
    settled: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """[period, series], from the first: values that a lag makes known already, and else NaN."""
    unsettled: Gaussian | None = None
    """What `covariates` would be without those values, where that differs."""

    @classmethod
    def through_the_cycle(cls, process: Process, counts: Counts) -> Self:
        """Start in a period like any of the sample's. Ratings drift as far as they did in it."""
        process = process.with_drift_variance(process.drift_seen)
        economy = covariate_dynamics(counts)
        law = Gaussian(covariate_values(counts).mean(axis=0)[None], economy.stationary.covariance)
        return cls(process, counts, process.dynamics.stationary, law, economy)

    @classmethod
    def at(cls, process: Process, counts: Counts, period: int) -> Self:
        """Start in a fitted period, whose state each draw knows."""
        if process.path is None:
            raise InputError(
                "this fit holds no path of the cycle, so it cannot start from a period"
            )
        state, values = process.path[:, period], covariate_values(counts)[None, period]
        known = Gaussian.known
        settled = np.concatenate([np.full_like(values, np.nan), known_ahead(counts, period)])
        return cls(
            process, counts, known(state), known(values), covariate_dynamics(counts), settled
        )

    @classmethod
    def after(cls, process: Process, counts: Counts, periods: int = 1) -> Self:
        """Start some periods after the last. A state that does not persist needs no fitted path."""
        if process.path is None and not process.dynamics.transition.any():
            process = replace(process, path=np.zeros((process.draws, 1, process.dynamics.size)))
        return cls.at(process, counts, -1).later(periods)

    @classmethod
    def as_of(cls, process: Process, counts: Counts, period: int | None) -> Self:
        """Start when a fitted period ends, or through the cycle for None."""
        if period is None:
            return cls.through_the_cycle(process, counts)
        if period == len(counts.periods) - 1:
            return cls.after(process, counts)
        return cls.at(process, counts, period).later()

    def later(self, periods: int = 1) -> Self:
        """Start some periods later, with nothing more known."""
        if periods > 1 and self.settles(1):
            return self.later().later(periods - 1)
        covariates, unsettled = self.covariates, None
        if self.economy is not None:
            centred = Gaussian(covariates.mean - self._usual, covariates.covariance)
            moved = self.economy.ahead(centred, periods)
            covariates = Gaussian(moved.mean + self._usual, moved.covariance)
        if self.settles(periods):
            unsettled, (left, given) = covariates, self._settling(periods)
            covariates = Gaussian(
                unsettled.mean @ left.T + given, left @ unsettled.covariance @ left.T
            )
        return replace(
            self,
            state=self.process.dynamics.ahead(self.state, periods),
            covariates=covariates,
            settled=self.settled[periods:],
            unsettled=unsettled,
        )

    def settles(self, period: int) -> bool:
        """Whether a lag makes any value known in a period, counted from 0."""
        return not np.isnan(self.settled[period : period + 1]).all()

    def _settling(self, period: int) -> tuple[Floats, Floats]:
        """The matrix and offset that turn a free step into one given a period's settled values.

        Series that are not settled take their share of the others' innovations. Later values tell
        no more, since each series has its own AR(1) and is settled without a gap.
        """
        assert self.economy is not None
        known, innovations = ~np.isnan(self.settled[period]), self.economy.innovation[0]
        sd = np.sqrt(innovations.diagonal()[known])
        correlation = innovations[known][:, known] / np.outer(sd, sd)
        gain = innovations[:, known] / sd @ np.linalg.pinv(correlation, 1e-8, hermitian=True) / sd
        gain[known] = np.eye(known.sum())
        same = np.eye(len(known))
        return same - gain @ same[known], gain @ self.settled[period, known]

    def unaware(self) -> Self:
        """The same start, with the settled values drawn like any others."""
        covariates = self.unsettled or self.covariates
        return replace(self, covariates=covariates, settled=self.settled[:0], unsettled=None)

    def holding(self, covariates: Covariates) -> Self:
        """Fix the covariates in every period, in their files' units, unless they are to `vary`."""
        names = self.counts.covariate_names
        if covariates == "vary" or (covariates == "mean" and not names):
            return self
        if isinstance(covariates, str) and covariates != "mean":
            raise InputError(f"covariates must be vary, mean or values by name, not {covariates}")
        given = {} if isinstance(covariates, str) else dict(covariates)
        for name in given.keys() & self.counts.covariate_recipes.keys():
            recipe = self.counts.covariate_recipes[name]
            given[name] = (given[name] - recipe["centre"]) / recipe["spread"]
        if unknown := [name for name in given if name not in names]:
            raise InputError(
                f"the fit has no covariate {listing(unknown)}; it has {listing(names) or 'none'}"
            )
        values = [given.get(name, usual) for name, usual in zip(names, self._usual, strict=True)]
        if not np.isfinite(values).all():
            raise InputError("a covariate can only be held at a finite number")
        return self.fixing(np.array(values, float))

    def fixing(self, values: Floats) -> Self:
        """Fix all covariates in every period, in the data's units."""
        return replace(self.unaware(), covariates=Gaussian.known(values[None]), economy=None)

    @property
    def _usual(self) -> Floats:
        return covariate_values(self.counts).mean(axis=0)

    @property
    def covariates_are_known(self) -> bool:
        return not self.covariates.covariance.any()

    def driver_law(self) -> tuple[Floats, Floats]:
        """Each row's drivers in the first period: mean [draw, sector, from, driver], covariance."""
        loadings = self.process.loadings
        mean = np.matvec(loadings, self.state.mean[:, None, None])
        return mean, loadings @ self.state.covariance[:, None, None] @ loadings.mT

    def closed_moments(self, periods: int = 1) -> tuple[Floats, Floats] | None:
        """`Process.row_moments`, if each of the first periods has them whatever the others hold."""
        moments, dynamics = self.process.row_moments(), self.process.dynamics
        if moments is None or self.state.mean.any() or (periods > 1 and dynamics.transition.any()):
            return None
        return (
            moments if np.allclose(self.state.covariance, dynamics.stationary.covariance) else None
        )

    def rows(self, rng: np.random.Generator, points: int) -> Floats:
        """The first period's expected probabilities: [draw, sector, from, to]."""
        if moments := self.closed_moments():
            return moments[0][:, None]
        mean, covariance = self.driver_law()
        latent = mean.shape[-1] if covariance.any() else 0
        series = 0 if self.covariates_are_known else self.covariates.mean.shape[-1]
        normals, weights = normal_points(rng, self.process.draws, latent + series, points)
        drivers = np.broadcast_to(mean[:, None], (len(mean), len(weights), *mean.shape[1:]))
        if latent:
            spread = matrix_root(covariance)
            drivers = drivers + np.einsum("dsfij,dpj->dpsfi", spread, normals[..., :latent])
        covariates = self.covariates.mean[:, None]
        if series:
            covariates = self.covariates.at(normals[..., latent:])
        rows = self.process.probabilities(drivers, covariates)
        return np.einsum("p,dpsft->dsft", weights, rows)

    def futures(self, rng: np.random.Generator, paths: int) -> Iterator[tuple[Floats, Floats]]:
        """Period by period, without end: states [draw, path, state] and their covariates."""
        dynamics = self.process.dynamics
        sizes = (self.process.draws, paths, dynamics.size + self.covariates.mean.shape[-1])
        latent, observed = np.split(balanced_normals(rng, *sizes), [dynamics.size], axis=-1)
        states, covariates = self.state.at(latent), self.covariates.at(observed)
        for period in count(1):
            yield states, covariates
            latent, observed = np.split(balanced_normals(rng, *sizes), [dynamics.size], axis=-1)
            states = dynamics.step(states, latent)
            if self.economy is not None:
                covariates = self._usual + self.economy.step(covariates - self._usual, observed)
            if self.settles(period):
                left, given = self._settling(period)
                covariates = covariates @ left.T + given

    def walk(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        """Where each rating has got to after 1, 2, … periods: [draw, path, sector, from, state].

        Matrices are multiplied along each path before any averaging, which keeps the cycle's serial
        dependence. A power of the mean matrix would lose it.
        """
        reached = None
        for states, covariates in self.futures(rng, paths):
            rows = self.process.probabilities(self.process.drivers(states), covariates)
            step = with_absorbing_rows(rows, self.counts.defaults_only)
            reached = step[..., : rows.shape[-2], :] if reached is None else reached @ step
            yield reached
