"""From standard normals to AR(1) paths drawn from their posterior under a quadratic likelihood.

A column's posterior precision is tridiagonal, so a pass from the last period to the first gathers
what the later periods say, and a pass back draws each value given the one before. Where the path's
level is *absorbed*, the likelihood sees the path plus a free constant; integrating that out widens
one direction of the normals. Tests hold all this to dense linear algebra.

The inner loops run over the columns, so that no step has to wait for the one before it.
"""

import math

import numpy as np

from migrato.arrays import Floats
from migrato.caching import cached_jit

_jit = cached_jit(error_model="numpy", no_cfunc_wrapper=True)

_TINY = 1e-9
"""Added to the information, so that the level of a path with no data is still defined."""


@_jit
def _filter(
    persistence: Floats, information: Floats, score: Floats, normals: Floats
) -> tuple[Floats, Floats]:
    """By period and column: the variance, sd, gathered score and gathered information.

    And by column: the precision's entry beside the diagonal, with its sign turned; and for the free
    constant its information, the square root of the share of it that the path leaves over, its
    mean, and its random part.
    """
    periods, columns = score.shape
    work, level = np.empty((4, periods + 1, columns)), np.empty((5, columns))
    for c in range(columns):
        level[0, c] = persistence[c] / (1 - persistence[c] ** 2)
        level[1, c] = level[2, c] = level[3, c] = level[4, c] = 0.0
        work[0, periods, c] = work[2, periods, c] = work[3, periods, c] = 0.0
    for t in range(periods - 1, -1, -1):
        neighbours = int(t > 0) + int(t < periods - 1)
        for c in range(columns):
            beside, known = level[0, c], information[t, c] + _TINY
            carry = beside * work[0, t + 1, c]
            variance = 1 / (1 + beside * (neighbours * persistence[c] - carry) + known)
            gathered = score[t, c] + carry * work[2, t + 1, c]
            weight, sd = known + carry * work[3, t + 1, c], math.sqrt(variance)
            work[0, t, c], work[1, t, c] = variance, sd
            work[2, t, c], work[3, t, c] = gathered, weight
            level[1, c] += known
            level[2, c] += variance * weight * weight
            level[3, c] += variance * weight * gathered - score[t, c]
            level[4, c] += sd * weight * normals[t, c]
    for c in range(columns):
        total, taken = level[1, c], level[2, c]
        left = level[2, c] = math.sqrt(1 - taken / total)
        level[3, c] /= total - taken
        level[4, c] /= total * left * (1 + left)
    return work, level


@_jit
def paths(
    persistence: Floats, information: Floats, score: Floats, normals: Floats, absorbed: Floats
) -> tuple[Floats, Floats]:
    """Paths [period, column] of variance one a priori, and each column's log Jacobian."""
    (periods, columns), free = normals.shape, absorbed[0]
    work, level = _filter(persistence, information, score, normals)
    values, jacobian, volume = np.empty((periods, columns)), np.zeros(columns), np.empty(columns)
    for c in range(columns):
        volume[c] = 1 / level[2, c] if free else 1.0
        level[3, c] = level[3, c] + level[4, c] if free else 0.0
    for t in range(periods):
        for c in range(columns):
            before = values[t - 1, c] if t else 0.0
            pulled = work[2, t, c] + level[3, c] * work[3, t, c] + level[0, c] * before
            values[t, c] = work[0, t, c] * pulled + work[1, t, c] * normals[t, c]
            volume[c] *= work[1, t, c]
        # So many sds can be multiplied without underflow.
        if t % 32 == 31 or t == periods - 1:
            for c in range(columns):
                jacobian[c] += math.log(volume[c])
                volume[c] = 1.0
    return values, jacobian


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
    (periods, columns), free = normals.shape, absorbed[0]
    work, level = _filter(persistence, information, score, normals)
    later, held = np.empty((periods + 1, columns)), np.zeros((10, columns))
    for c in range(columns):
        later[periods, c] = 0.0
    for t in range(periods - 1, -1, -1):
        for c in range(columns):
            later[t, c] = by_value[t, c] + later[t + 1, c] * level[0, c] * work[0, t + 1, c]
            held[0, c] += later[t, c] * work[0, t, c] * work[3, t, c]
    for c in range(columns if free else 0):
        total, left, mean, random = level[1, c], level[2, c], level[3, c], level[4, c]
        by_constant, shrinking = held[0, c], 2 * mean + random * (1 + 2 * left) / (1 + left)
        by_taken = (by_jacobian[c] + by_constant * shrinking) / (2 * total * left**2)
        held[1, c], held[2, c] = by_constant / (total * left**2), by_taken
        held[3, c], held[4, c] = by_constant / (total * left * (1 + left)), mean + random
        held[5, c] = -by_taken * (1 - left**2) - by_constant * (mean + random) / total

    by_information, by_score = np.empty((periods, columns)), np.empty((periods, columns))
    by_normal, by_persistence = np.empty((periods, columns)), np.zeros(columns)
    for t in range(periods):
        neighbours = int(t > 0) + int(t < periods - 1)
        for c in range(columns):
            variance, sd, beside = work[0, t, c], work[1, t, c], level[0, c]
            gathered, weight = work[2, t, c], work[3, t, c]
            by_pull, by_taken, by_along, constant = held[1, c], held[2, c], held[3, c], held[4, c]
            by_gathered, by_weight, by_pivot = held[6, c], held[7, c], held[8, c]
            by_carry = by_gathered * gathered + by_weight * weight - by_pivot * beside
            by_carry += later[t, c] * values[t - 1, c] if t else 0.0
            held[9, c] += variance * (by_carry - by_pivot * beside)
            by_centre = later[t, c] + by_pull * weight
            by_noise = later[t, c] + by_along * weight
            by_shift = later[t, c] * constant + by_taken * weight
            by_variance = by_carry * beside + by_centre * gathered + by_shift * weight
            by_sd = by_noise * normals[t, c] * sd + by_jacobian[c]
            by_gathered = variance * (by_centre + beside * by_gathered)
            by_weight = by_shift + by_taken * weight + by_pull * gathered + beside * by_weight
            by_weight = variance * by_weight + by_along * sd * normals[t, c]
            by_pivot = -variance * (variance * by_variance + by_sd / 2)
            by_persistence[c] += by_pivot * neighbours
            held[6, c], held[7, c], held[8, c] = by_gathered, by_weight, by_pivot
            by_normal[t, c], by_score[t, c] = by_noise * sd, by_gathered - by_pull
            by_information[t, c] = by_pivot + by_weight + held[5, c]
    for c in range(columns):
        rho = persistence[c]
        by_diagonal = 2 * rho * by_persistence[c]
        by_persistence[c] = (held[9, c] * (1 + rho**2) + by_diagonal) / (1 - rho**2) ** 2
    return by_persistence, by_information, by_score, by_normal
