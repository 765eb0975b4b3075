"""The sampler's coordinates for the intensity model.

A move with thousands of jumps and one with none must both look like a unit normal. The factors'
paths come first, and then the loadings, coefficients and baselines, each given those before it.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.models.coordinates import normals
from migrato.models.coordinates.log_density import Transports
from migrato.models.coordinates.pilot import TINY
from migrato.models.families.intensity.moves import AllowedMoves, JumpCounts
from migrato.models.families.intensity.pilot import pilot_fit
from migrato.models.graph.variables import fixed


def precondition(
    graph: pm.Model, jumps: JumpCounts, moves: AllowedMoves, design: Floats, factors: int
) -> Transports:
    """`design` is [period, regressor]."""
    transports, pilot = Transports(graph), pilot_fit(jumps, moves, design, factors)
    response = pilot.expected * (pilot.effect - 1) + jumps.events
    regressions = _Regressions(pilot.expected, response, design)

    def normal(name: str, information: Tensor, score: Tensor) -> Tensor:
        mean, sd = graph[name].owner.op.dist_params(graph[name].owner)
        return transports.add(name, normals.normals, mean, sd, information, score)

    paths, unseen = [], np.c_[design, pilot.paths]
    for n in range(factors):
        information = pilot.expected @ pilot.loading[:, n] ** 2
        given = graph[f"persistence_{n}_raw"], information, pilot.paths[:, n], unseen
        paths.append(transports.add(f"factor_{n}_raw", _path, *given))
    latent = fixed(0.0)
    for n, own in enumerate(regressions.own_parts(paths)):
        latent += paths[n][:, None] * normal(f"loading_{n}_raw", *regressions.loadings(own, latent))
    for name in {"coefficient_raw", "component_coefficient"} & graph.named_vars.keys():
        normal(name, *regressions.coefficients(latent))

    baseline = graph["log_baseline_raw"]
    exposure = (fixed(jumps.years + TINY) * pt.exp(baseline.tag.effect)).sum(axis=0)
    mean, sd = baseline.owner.op.dist_params(baseline.owner)
    events = fixed(jumps.events.sum(axis=0))
    transports.add("log_baseline_raw", _log_rates, mean, sd, events, exposure)
    return transports


def _log_rates(
    coordinates: Tensor, mean: Tensor, sd: Tensor, events: Tensor, exposure: Tensor
) -> tuple[Tensor, Tensor]:
    """Normal log rates of Poisson counts, about their modes, which Lambert's W gives.

    So a move that was never seen gives way as its exposure grows, and raises no wall.
    """
    log_weight = pt.log(sd**2 * exposure)
    argument = log_weight + mean + sd**2 * events
    rough = pt.softplus(argument)
    rough *= 1 - pt.log1p(rough) / (2 + rough)  # Winitzki's W(exp(argument)), then a Newton step.
    lambert = rough * (1 + argument - pt.log(rough)) / (1 + rough)
    scale = sd / pt.sqrt(1 + lambert)
    return pt.log(lambert) - log_weight + scale * coordinates, pt.log(scale)


def _path(
    coordinates: Tensor, persistence: Tensor, information: Floats, start: Floats, unseen: Floats
) -> tuple[Tensor, Tensor]:
    """`ar1_paths` about `start`, with a coordinate for each `unseen` shape [period, shape].

    The data cannot tell how much of these a path has: coefficients absorb the covariates, and
    loadings the path's own size. So those coordinates are stretched to their size a priori.
    The pilot's path has variance one, and is resized so that its innovations suit the persistence.
    """
    shapes = np.sqrt(1 + information)[:, None] * np.c_[np.ones(len(start)), unseen]
    basis = np.linalg.qr(shapes, mode="complete")[0]
    stretch = np.ones(len(start))
    stretch[1 : shapes.shape[1]] = np.sqrt(1 + information.mean())
    turned, zeros = fixed(basis * stretch) @ coordinates, np.zeros(len(start))
    roughness = fixed((np.diff(start) ** 2).sum() / len(start))
    size = ((1 - persistence**2) / ((1 - persistence) ** 2 + persistence * roughness)) ** 0.5
    given = persistence, fixed(information), fixed(zeros), 1 / size
    path, terms = normals.ar1_paths(turned, *given, absorbed=True)
    volume = fixed(np.log(stretch).sum()) + coordinates.shape[0] * pt.log(size)
    return size * (fixed(start) + path), terms + volume


@dataclass(frozen=True)
class _Regressions:
    """The Poisson likelihood near the pilot fit, as a least-squares problem for each move."""

    weights: Floats
    """[period, move]"""
    weighted_response: Floats
    """[period, move]"""
    design: Floats
    """[period, regressor]"""

    def _solved(self) -> tuple[Floats, Floats, Floats]:
        """The columns, a constant first; the inverse curvature; and their product."""
        columns = np.c_[np.ones(len(self.design)), self.design]
        ridge = np.diag(np.r_[1e-9, np.ones(self.design.shape[1])])
        inverse = np.linalg.inv((self.weights.T[:, None] * columns.T) @ columns + ridge)
        return columns, inverse, np.vecmat(columns[:, None], inverse)

    def coefficients(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """Their information and score [move, regressor], given the factors' effect."""
        _, inverse, leverage = self._solved()
        precision = 1 / np.diagonal(inverse, axis1=1, axis2=2)[:, 1:]
        left = fixed(self.weighted_response) - fixed(self.weights) * latent
        pull = (fixed(precision * leverage[..., 1:]) * left[..., None]).sum(axis=0)
        return fixed(np.maximum(precision - 1, 0)), pull

    def own_parts(self, paths: list[Tensor]) -> list[Tensor]:
        """For each path, what the regressors and later paths do not explain: [period, move]."""
        columns, _, leverage = self._solved()
        weights, found = fixed(self.weights), list[Tensor]()
        for path in reversed(paths):
            slopes = (fixed(self.weights[..., None] * leverage) * path[:, None, None]).sum(axis=0)
            own = path[:, None] - (fixed(columns)[:, None] * slopes).sum(axis=-1)
            for later in found:
                weighted = weights * later
                own -= later * (weighted * own).sum(axis=0) / ((weighted * later).sum(axis=0) + 1)
            found.insert(0, own)
        return found

    def loadings(self, own: Tensor, earlier: Tensor) -> tuple[Tensor, Tensor]:
        """Their information and score [move], given a path's own part and earlier paths' effect."""
        left = fixed(self.weighted_response) - fixed(self.weights) * earlier
        return (fixed(self.weights) * own**2).sum(axis=0), (own * left).sum(axis=0)
