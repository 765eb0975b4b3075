"""Transports that mix this model's hyperparameters half as fast again as the general ones.

The latent terms are taken in turn: sectors, drift, factors, baselines, shocks. Each is placed by
what the earlier ones leave unexplained, with the later ones as noise. Arrays over time are
[period, band].
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.models.coordinates import normals
from migrato.models.coordinates.log_density import Transports
from migrato.models.coordinates.pilot import TINY
from migrato.models.coordinates.sequential import SequentialPilot
from migrato.models.families.directional.sizes import PooledSizes
from migrato.models.families.directional.tail_kernel import LineariseTails
from migrato.models.graph.variables import fixed
from migrato.models.moves import DEFAULT
from migrato.models.parts.factors import Drift
from migrato.models.parts.observation import Equation
from migrato.models.parts.scope import Scope

_USUAL_PERSISTENCE, _WIDE_SHOCK = 0.3, 0.4


def precondition(
    scope: Scope, equation: Equation, pilot: SequentialPilot, transports: Transports
) -> None:
    bands, moves = pilot.bands, pilot.bands.sequence.moves
    by_band = pilot.move_information @ bands.members
    weighted = (pilot.information * pilot.deviation).sum(axis=1)[:, moves.rating, moves.group]
    information, left = fixed(by_band), fixed(weighted @ bands.members / (by_band + TINY))
    _sizes(scope, pilot, transports)
    if scope.counts.sectors:
        left -= _sectors(scope, pilot, transports)

    sign, follows, first = (
        fixed(bands.sign),
        *(fixed(x, "int64") for x in (bands.factor, bands.first)),
    )
    slope, shock_sd = sign * scope["loading"][first], scope["shock_sd"][first]
    effective = information / (1 + shock_sd**2 * information)
    if isinstance(scope["covariate_effect"], pt.TensorVariable):
        left -= slope * scope["covariate_effect"][:, follows]
    if scope.of_kind(Drift):
        left -= _drift(scope, pilot, transports, slope, effective, left - _mean(left, effective))
    members = fixed(np.eye(len(bands.sequence.directions))[bands.factor])
    evidence = (effective * slope**2, effective * slope * (left - _mean(left, effective)))
    transports.add("factor", _factors, scope, *(part @ members for part in evidence))
    left -= slope * scope["factor"][:, follows]

    # The shocks' tails are not linear, so the baselines cannot come last and absorb their means.
    convexity = _convexity(pilot, shock_sd)
    level = _mean(left, effective) - convexity
    intercept = pilot.by_move(scope.slopes(equation, sector_level=0.0).constant)
    widening = pilot.by_move(scope.slopes(equation, sector_level=0.0, baseline=1.0).constant)
    baseline = scope.parts["baseline"].free_variable
    transports.add(baseline, _baselines, scope, pilot, level, widening, shock_sd)
    usual = bands.sequence.to_link(pilot.log_odds)[0] + pilot.level
    left -= convexity + (intercept - fixed(usual)) @ fixed(_shares(pilot))

    tails = scope.parts["shock"].tail_weights("shock", scope)
    weight = tails[0] * fixed(tails[1]) if tails else pt.zeros_like(sign)
    core = sign * shock_sd / pt.sqrt(1 + 3 * weight)
    evidence = LineariseTails()(information, left, core, weight)
    transports.add("shock", normals.ar1_paths, scope["shock_persistence"], *evidence)


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    return (weights * values).sum(axis=0) / (weights.sum(axis=0) + TINY)


def _shares(pilot: SequentialPilot) -> Floats:
    """[move, band]: of a band's information."""
    total, members = pilot.move_information.sum(axis=0) + TINY, pilot.bands.members
    return total[:, None] * members / (total @ members)


def _convexity(pilot: SequentialPilot, shock_sd: Tensor) -> Tensor:
    """[band]: wider shocks make a rare move more common, unless its predictor falls by this."""
    level = pilot.bands.sequence.to_link(pilot.log_odds)[0] @ _shares(pilot)
    known = pilot.move_information.mean(axis=0) @ pilot.bands.members
    bend = np.where(pilot.bands.is_kind(DEFAULT), -level, np.tanh(-level / 2))
    usual = pilot.shock_sd**2 / (1 + known * pilot.shock_sd**2)
    return fixed(bend / 2) * (shock_sd**2 / (1 + fixed(known) * shock_sd**2) - fixed(usual))


def _drift(
    scope: Scope,
    pilot: SequentialPilot,
    transports: Transports,
    cycle: Tensor,
    information: Tensor,
    left: Tensor,
) -> Tensor:
    """Gives what it adds. To it, each kind's factor is noise, which has the slopes `cycle`."""
    bands, law = pilot.bands, transports.graph["drift_raw"].tag.distribution
    kinds = fixed(np.eye(len(bands.sequence.kinds))[bands.kind])
    slope = fixed(bands.sign) * (pilot.by_move(scope.term("drift_sd")) @ fixed(_shares(pilot)))

    def product(first: Tensor, second: Tensor) -> Tensor:
        return (information * first * second) @ kinds

    overlap = product(slope, cycle) / (1 + product(cycle, cycle))
    evidence = [product(slope, x) - overlap * product(cycle, x) for x in (slope, left)]
    transports.add("drift_raw", normals.ar1_paths, law.persistence, *evidence, None, True)
    return slope * scope["drift"][:, fixed(bands.kind, "int64")]


def _factors(
    coordinates: Tensor, scope: Scope, information: Tensor, score: Tensor
) -> tuple[Tensor, Tensor]:
    """[period, direction]: mixtures of independent paths, which are added one by one."""
    law, (size,) = scope["factor"].tag.distribution, scope.shape(("direction",))
    root = pt.ones((1, 1), dtype="float64") if law.root is None else law.root
    factors, log_jacobian = [0.0] * size, 0.0
    for i in range(size):
        own_information, own_score = 0.0, 0.0
        for d in range(i, size):
            known = information[:, d]
            share = root[d, i] / (1 + known * sum(root[d, j] ** 2 for j in range(i + 1, d + 1)))
            own_information += share * root[d, i] * known
            own_score += share * (score[:, d] - known * factors[d])
        path, terms = normals.ar1_paths(
            coordinates[:, i], law.persistence, own_information, own_score, absorbed=True
        )
        log_jacobian += terms.sum() + path.shape[0] * pt.log(root[i, i])
        for d in range(i, size):
            factors[d] += root[d, i] * path
    return pt.stack(factors, axis=1), log_jacobian


def _level_information(sd: Any, persistence: Any, total: Any, periods: Any) -> Any:
    """What is known of a band's level, through noise and through the mean of its AR(1) shocks."""
    share = (1 + persistence) / (periods * (1 - persistence) + 2 * persistence)
    return total / (1 + total * share * sd**2)


def _baselines(
    coordinates: Tensor,
    scope: Scope,
    pilot: SequentialPilot,
    level: Tensor,
    widening: Tensor,
    shock_sd: Tensor,
) -> tuple[Tensor, Tensor]:
    """The data puts each band `level` above the pilot's intercepts."""
    bands, shares, of_move = pilot.bands, _shares(pilot), fixed(pilot.bands.of_move, "int64")
    slope = bands.sequence.to_link(pilot.log_odds)[1]
    estimate = pilot.baselines_given(-level[of_move], widening)

    by_band = pilot.move_information @ bands.members
    total = by_band.sum(axis=0)
    periods = 1 + total**2 / ((by_band**2).sum(axis=0) + TINY)
    typical = pilot.shock_sd * scope.parts["shock_sd"].used
    typical = _level_information(typical, _USUAL_PERSISTENCE, total, periods)
    actual = _level_information(shock_sd, scope["shock_persistence"], fixed(total), fixed(periods))
    information = np.diag(shares @ total) - (shares * (total - typical)) @ shares.T
    extra = (actual - fixed(typical))[of_move] * fixed((slope * shares.sum(axis=1)) ** 2)
    return normals.normal_vector(
        coordinates, *pilot.prior, information * np.outer(slope, slope), estimate, extra
    )


def _size_information(pilot: SequentialPilot) -> tuple[Floats, Floats]:
    """Fisher's information matrices for the log loadings and the log shock sds."""
    bands = pilot.bands
    common = np.outer(pilot.cycle_sd, pilot.cycle_sd) * np.equal.outer(bands.factor, bands.factor)
    own = np.diag(pilot.shock_sd**2)
    of_loadings, of_shocks = np.zeros((2, *own.shape))
    for root in np.sqrt(pilot.move_information @ bands.members):
        both = np.outer(root, root)
        precision = both * np.linalg.inv(np.eye(len(own)) + both * (common + own))
        explained = precision @ common
        of_loadings += explained * explained.T + precision * (common @ explained)
        of_shocks += 2 * own @ precision**2 @ own
    return of_loadings, of_shocks


def _sizes(scope: Scope, pilot: SequentialPilot, transports: Transports) -> None:
    sizes = scope.of_kind(PooledSizes)
    for (name, part), information, usual, persistence in zip(
        sizes.items(),
        _size_information(pilot),
        (pilot.cycle_sd, pilot.shock_sd),
        (scope["persistence"], scope["shock_persistence"]),
        strict=True,
    ):
        seen = part.averaging.T @ (np.outer(part.used, part.used) * information) @ part.averaging
        # Where the data sees each period clearly, it pins down the innovations' sd, not this one.
        clarity = np.minimum(np.diag(information) / (2 * len(pilot.information)), 1) ** 0.5
        estimate = fixed(np.log(usual)) - fixed(clarity / 2) * pt.log1p(-(persistence**2))
        given = (*part.prior(name, scope), seen, estimate)
        if name == "shock_sd" and pilot.bands.sequence.has_default:
            transports.add(f"{name}_raw", _log_shock_sds, pilot.bands.is_kind(DEFAULT), *given)
        else:
            transports.add(f"{name}_raw", normals.normal_vector, *given)


def _log_shock_sds(coordinates: Tensor, of_default: Any, *given: Any) -> tuple[Tensor, Tensor]:
    """Where a rating has hardly any default, a wide shock meets a wall on which chains diverge.

    So beyond `_WIDE_SHOCK`, a default's log sd moves at half the pace of its coordinate.
    """
    logs, log_jacobian = normals.normal_vector(coordinates, *given)
    excess, share = 2 * (logs - fixed(np.log(_WIDE_SHOCK))), fixed(of_default / 2)
    slope = 1 - share * pt.sigmoid(excess)
    return logs - share / 2 * pt.softplus(excess), log_jacobian + pt.log(slope).sum()


def _sectors(scope: Scope, pilot: SequentialPilot, transports: Transports) -> Tensor:
    """The data sees only the contrasts between sectors, as the common terms absorb their average.

    So the sampler moves rotated values, among which that average is one. The prior is the same in
    any rotation. Gives what the sectors add on average.
    """
    weighted = pilot.information * pilot.deviation
    common = weighted.sum(axis=1, keepdims=True) / (pilot.information.sum(1, keepdims=True) + TINY)
    by_kind = pilot.information.sum(axis=2)
    shares = by_kind / (by_kind.sum(axis=1, keepdims=True) + TINY)
    overall = by_kind.sum(axis=(0, 2)) / by_kind.sum()
    rotation = np.linalg.eigh(np.diag(overall) - np.outer(overall, overall))[1]
    spread = (rotation**2).T @ shares - (rotation.T @ shares) ** 2
    information = fixed(np.maximum(spread, 0) * by_kind.sum(axis=1, keepdims=True))
    score = fixed(rotation.T @ (weighted - pilot.information * common).sum(axis=2))
    slope = scope["sector_loading"] * fixed(scope["sign"].ravel())
    sd = pilot.bands.sequence.units * scope.model.priors["sector_level"].values[0]

    def factor(coordinates: Tensor) -> tuple[Tensor, Tensor]:
        evidence = (information * slope**2).sum(axis=-1), (score * slope).sum(axis=-1)
        persistence = scope["sector_persistence"]
        paths, log_jacobian = normals.ar1_paths(coordinates, persistence, *evidence, absorbed=True)
        return paths @ fixed(rotation.T), log_jacobian

    def level(coordinates: Tensor) -> tuple[Tensor, Tensor]:
        paths = scope["sector_factor"] @ fixed(rotation)
        left = (score - information * slope * paths[..., None]).sum(axis=0)
        levels, log_jacobian = normals.normals(
            coordinates, 0.0, fixed(sd), information.sum(axis=0), left
        )
        return fixed(rotation) @ levels, log_jacobian

    transports.add("sector_factor", factor)
    transports.add("sector_level", level)
    effect = scope["sector_level"] + slope * scope["sector_factor"][..., None]
    return (fixed(shares) * effect).sum(axis=1)[:, fixed(pilot.bands.kind, "int64")]
