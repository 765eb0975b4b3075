"""From standard normals to AR(1) paths drawn from their posterior under a quadratic likelihood.

A column's posterior precision is tridiagonal, so a pass from the last period to the first gathers
what the later periods say, and a pass back draws each value given the one before. Where the path's
level is *absorbed*, the likelihood sees the path plus a free constant; integrating that out widens
one direction of the normals. Tests hold all this to dense linear algebra.
"""

import math

import numba
import numpy as np

from migrato.arrays import Floats

_jit = numba.njit(error_model="numpy", no_cfunc_wrapper=True)

_TINY = 1e-9
"""Added to the information, so that the level of a path with no data is still defined."""


@_jit
def _filter(
    persistence: float, information: Floats, score: Floats, work: Floats
) -> tuple[float, float, float]:
    """Fill `work` with each period's variance, sd, gathered score and gathered information.

    Returns, for the free constant: the information, the square root of the share of it that the
    path leaves over, and the constant's mean.
    """
    periods, renewal = len(score), 1 - persistence**2
    beside = persistence / renewal
    carry, gathered, weight = 0.0, 0.0, 0.0
    total, taken, pull = 0.0, 0.0, 0.0
    for t in range(periods - 1, -1, -1):
        known = information[t] + _TINY
        prior = (1 + persistence**2 * (int(t > 0) + int(t < periods - 1) - 1)) / renewal
        variance = 1 / (prior + known - beside * carry)
        gathered, weight = score[t] + carry * gathered, known + carry * weight
        carry = beside * variance
        work[0, t], work[1, t] = variance, math.sqrt(variance)
        work[2, t], work[3, t] = gathered, weight
        total += known
        taken += variance * weight**2
        pull += variance * weight * gathered - score[t]
    return total, math.sqrt(1 - taken / total), pull / (total - taken)


@_jit
def _along_level(work: Floats, normals: Floats) -> float:
    total = 0.0
    for t in range(len(normals)):
        total += work[1, t] * work[3, t] * normals[t]
    return total


@_jit
def paths(
    persistence: Floats, information: Floats, score: Floats, normals: Floats, absorbed: Floats
) -> tuple[Floats, Floats]:
    """The paths [period, column], and each column's log Jacobian."""
    periods, columns = normals.shape
    rho, free = persistence[0], absorbed[0]
    beside = rho / (1 - rho**2)
    values, jacobian, work = np.empty((periods, columns)), np.empty(columns), np.empty((4, periods))
    for c in range(columns):
        total, left, mean = _filter(rho, information[:, c], score[:, c], work)
        constant = free * (mean + _along_level(work, normals[:, c]) / (total * left * (1 + left)))
        value, volume, logged = 0.0, 1 / left if free else 1.0, 0.0
        for t in range(periods):
            pulled = work[2, t] + constant * work[3, t] + beside * value
            value = values[t, c] = work[0, t] * pulled + work[1, t] * normals[t, c]
            volume *= work[1, t]
            if volume < 1e-100:
                volume, logged = 1.0, logged + math.log(volume)
        jacobian[c] = logged + math.log(volume)
    return values, jacobian


@_jit
def normals_behind(
    persistence: Floats, information: Floats, score: Floats, values: Floats, absorbed: Floats
) -> Floats:
    """The inverse of `paths`."""
    periods, columns = values.shape
    rho, free = persistence[0], absorbed[0]
    beside = rho / (1 - rho**2)
    normals, work = np.empty((periods, columns)), np.empty((4, periods))
    for c in range(columns):
        total, left, mean = _filter(rho, information[:, c], score[:, c], work)
        for t in range(periods):
            pulled = work[2, t] + free * mean * work[3, t] + (beside * values[t - 1, c] if t else 0)
            normals[t, c] = (values[t, c] - work[0, t] * pulled) / work[1, t]
        excess = free * _along_level(work, normals[:, c]) / (total * (1 + left))
        for t in range(periods):
            normals[t, c] -= excess * work[1, t] * work[3, t]
    return normals


@_jit
def paths_gradient(
    persistence: Floats,
    information: Floats,
    score: Floats,
    normals: Floats,
    absorbed: Floats,
    values: Floats,
    by_value: Floats,
    by_jacobian: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The cotangents of the first four inputs of `paths`: its passes, taken in reverse."""
    periods, columns = normals.shape
    rho, free = persistence[0], absorbed[0]
    renewal = 1 - rho**2
    beside = rho / renewal
    by_information, by_score = np.empty((periods, columns)), np.empty((periods, columns))
    by_normal, work, later = np.empty((periods, columns)), np.empty((4, periods)), np.empty(periods)
    by_beside, by_prior = 0.0, 0.0
    for c in range(columns):
        total, left, mean = _filter(rho, information[:, c], score[:, c], work)
        widening = 1 / (total * left * (1 + left))
        random = widening * _along_level(work, normals[:, c])
        constant = free * (mean + random)

        passed, by_constant = 0.0, 0.0
        for t in range(periods - 1, -1, -1):
            later[t] = by_value[t, c] + passed
            passed = later[t] * beside * work[0, t]
            by_constant += free * later[t] * work[0, t] * work[3, t]
        by_pull, by_along = by_constant / (total * left**2), by_constant * widening
        shrinking = 2 * mean + random * (1 + 2 * left) / (1 + left)
        by_taken = (free * by_jacobian[c] + by_constant * shrinking) / (2 * total * left**2)
        by_total = -by_taken * (1 - left**2) - by_constant * constant / total

        by_gathered, by_weight, by_pivot, before = 0.0, 0.0, 0.0, 0.0
        for t in range(periods):
            variance, sd, gathered, weight = work[0, t], work[1, t], work[2, t], work[3, t]
            by_carry = later[t] * before + by_gathered * gathered + by_weight * weight
            by_carry -= by_pivot * beside
            by_beside += variance * (by_carry - by_pivot * beside)
            by_centre = later[t] + by_pull * weight
            by_news = later[t] + by_along * weight
            by_shift = later[t] * constant + by_taken * weight
            by_variance = by_carry * beside + by_centre * gathered + by_shift * weight
            by_sd = by_news * normals[t, c] * sd + by_jacobian[c]
            by_gathered = variance * (by_centre + beside * by_gathered)
            by_weight = variance * (
                by_shift + by_taken * weight + by_pull * gathered + beside * by_weight
            )
            by_weight += by_along * sd * normals[t, c]
            by_pivot = -variance * (variance * by_variance + by_sd / 2)
            by_prior += by_pivot * (int(t > 0) + int(t < periods - 1))
            by_normal[t, c], by_score[t, c] = by_news * sd, by_gathered - by_pull
            by_information[t, c] = by_pivot + by_weight + by_total
            before = values[t, c]
    by_persistence = np.full(1, (by_beside * (1 + rho**2) + 2 * rho * by_prior) / renewal**2)
    return by_persistence, by_information, by_score, by_normal
