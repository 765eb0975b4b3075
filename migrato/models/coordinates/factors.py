"""Transports for the factors of any model that is linear in them.

Given the parameters, the pilot fit makes the factors jointly Gaussian. They are taken in turn, from
the one with fewest paths to the one with most. Each gets its posterior given the earlier ones, with
the later ones as noise. That is exact where each one's paths split those of the one before, as
shocks by rating do a common factor, and it costs little more than the likelihood.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pytensor.tensor as pt

from migrato.arrays import Floats, Integers, Tensor
from migrato.models.coordinates import normals
from migrato.models.coordinates.log_density import Transports
from migrato.models.coordinates.pilot import TINY, Pilot
from migrato.models.graph.autoregression import AR1
from migrato.models.graph.variables import broadcasting, fixed
from migrato.models.parts.affine import is_zero
from migrato.models.parts.factors import Factor
from migrato.models.parts.observation import Equation
from migrato.models.parts.scope import Scope

_DENSE_ENOUGH = 8
"""A matrix product beats a sum by groups while it has up to this many times the entries."""


def _summed(values: Tensor, into: Integers, size: int) -> Tensor:
    """Add the columns of `values` into `size` columns."""
    if size == 1:
        return pt.specify_shape(values.sum(axis=1, keepdims=True), (None, 1))
    return pt.zeros((values.shape[0], fixed(size, "int64")))[:, fixed(into, "int64")].inc(values)


@dataclass(frozen=True)
class _Groups:
    """The predictors that take the same path of every factor."""

    of_cell: Integers
    """[sector, from, cell]"""
    first: Integers
    """[group]: a predictor of it, in the flat order."""

    def entry(self, entries: Integers) -> Integers:
        return np.broadcast_to(entries, self.of_cell.shape).ravel()[self.first]

    def share(self, entries: Integers) -> bool:
        """Whether each group takes just one of these entries."""
        return bool((self.entry(entries)[self.of_cell] == entries).all())

    def total(self, weights: Floats, values: Any) -> Tensor:
        """[period, group]: Σ weights × values, which broadcast to [period, sector, from, cell]."""
        values, size = pt.atleast_Nd(pt.as_tensor(values, dtype="float64"), n=4), len(self.first)
        shape = np.where(values.type.broadcastable, 1, weights.shape)
        if shape[0] == 1 and shape.prod() * size <= _DENSE_ENOUGH * self.of_cell.size:
            entry = np.arange(shape.prod()).reshape(shape[1:])
            table = np.zeros((len(weights), size, shape.prod()))
            np.add.at(table.T, (entry, self.of_cell), np.moveaxis(weights, 0, -1))
            if shape.prod() == 1:
                return broadcasting(table[..., 0]) * values.ravel()[0]
            total = fixed(table.reshape(-1, shape.prod())) @ values.ravel()
            total = total.reshape((fixed(len(weights), "int64"), -1))
            return pt.specify_shape(total, (None, 1 if size == 1 else None))
        terms = (broadcasting(weights) * values).reshape((fixed(len(weights), "int64"), -1))
        return _summed(terms, self.of_cell.ravel(), size)


def _variance(law: AR1) -> Tensor:
    if law.root is not None:
        return (law.root**2).sum(axis=-1)
    return 1.0 if law.sd is None else law.sd.ravel() ** 2 if law.sd.ndim else law.sd**2


def _unbent(shocks: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    """The inverse of `heavy`, and its log Jacobian."""
    wide = shocks * pt.sqrt(1 + 3 * weight)
    steep = pt.sqrt(1 + 4 * weight * wide**2)
    root = pt.sqrt(2 / (1 + steep))
    return wide * root, shocks.shape[0] * pt.log1p(3 * weight).sum() / 2 - pt.log(
        steep * root
    ).sum()


def _paths(
    coordinates: Tensor,
    law: AR1,
    information: Tensor,
    score: Tensor,
    level: Floats | None,
    weight: Tensor,
) -> tuple[Tensor, Tensor]:
    """Baselines absorb each path's level. Paths by sector share them, so only one direction,
    `level`, is absorbed; it is stretched to the size that it has a priori."""
    log_jacobian = 0.0
    if level is not None:
        memory = (1 + law.persistence.mean()) / (1 - law.persistence.mean())
        stretch = pt.sqrt(1 + (information.mean(axis=0) * _variance(law)).mean() * memory)
        direction = fixed(level).reshape(tuple(coordinates.shape))
        coordinates += direction * ((stretch - 1) * (direction * coordinates).sum())
        log_jacobian = pt.log(stretch)
    usual = information.mean(axis=0)
    information, score = (part.reshape(tuple(coordinates.shape)) for part in (information, score))
    given = coordinates, law.persistence, information, score
    if law.root is not None:
        value, terms = normals.correlated_ar1_paths(*given, law.root, level is None)
    elif level is not None and law.independent:
        sd = pt.constant(1.0, dtype="float64") if law.sd is None else law.sd
        value, terms = normals.normals(coordinates, 0.0, sd, information, score)
    else:
        value, terms = normals.ar1_paths(*given, law.sd, level is None)
    if weight is not None:
        # The data sees the paths through `heavy`. As far as it sees them at all, that is undone.
        clarity = usual / (1 + usual)
        value, bending = _unbent(value, (weight * clarity).reshape(tuple(value.shape)[1:]))
        log_jacobian += bending
    return value, log_jacobian + terms.sum()


def precondition_factors(
    scope: Scope, equation: Equation, pilot: Pilot, transports: Transports
) -> None:
    """Give a transport to each AR(1) factor that has none. All other terms are an offset."""
    factors = {
        name: factor
        for name, factor in scope.of_kind(Factor).items()
        if name not in transports and isinstance(getattr(scope[name].tag, "distribution", 0), AR1)
    }
    if not factors:
        return
    size = {name: math.prod(scope.shape(factor.dims)) for name, factor in factors.items()}
    names, weights = sorted(factors, key=size.__getitem__), pilot.information
    entries = {n: np.broadcast_to(scope.entries(factors[n].dims), weights.shape[1:]) for n in names}
    _, first, of_cell = np.unique(
        np.stack([e.ravel() for e in entries.values()]), True, True, axis=1
    )
    groups = _Groups(of_cell.reshape(weights.shape[1:]), first)
    entry = {name: groups.entry(entries[name]) for name in names}
    laws = {name: scope[name].tag.distribution for name in names}

    def by_path(values: Tensor, name: str) -> Tensor:
        in_order = np.array_equal(entry[name], np.arange(size[name]))
        return values if in_order else _summed(values, entry[name], size[name])

    def by_group(values: Tensor, taken: Integers) -> Tensor:
        return values.reshape((values.shape[0], -1))[:, broadcasting(taken, "int64")]

    # The pilot's deviations are measured from the baselines, wherever these turn out to lie.
    terms = scope.slopes(equation, **dict.fromkeys(pilot.baselines, 0.0))
    slope, total = terms.slopes, partial(groups.total, weights)
    scores = {name: groups.total(weights * pilot.deviation, slope[name]) for name in names}
    for name in names:
        if not is_zero(terms.constant):
            scores[name] -= total(slope[name] * terms.constant)
        for other in (other for other in slope if other not in factors):
            part = scope.parts[other]
            if isinstance(part, Factor) or not groups.share(own := scope.entries(part.dims)):
                scores[name] -= total(slope[name] * slope[other] * scope.term(other))
            else:
                scores[name] -= total(slope[name] * slope[other]) * by_group(
                    scope[other], groups.entry(own)
                )
    gram = {(i, j): total(slope[i] * slope[j]) for i, j in combinations_with_replacement(names, 2)}

    for place, later in reversed(list(enumerate(names))):
        precision = by_path(gram[later, later], later) + 1 / _variance(laws[later])
        paths = len(set(entry[later]))
        shares = {
            name: by_group(by_path(gram[name, later], later) / precision, entry[later])
            for name in names[:place]
            if len(set(zip(entry[name], entry[later], strict=True))) == paths
        }
        for name, share in shares.items():
            scores[name] -= share * scores[later]
        for pair in combinations_with_replacement(names[:place], 2):
            name, other = pair if pair[0] in shares else pair[::-1]
            if name in shares:
                gram[pair] -= shares[name] * gram[other, later]

    for place, name in enumerate(names):
        score, shared = scores[name], "sector" in factors[name].dims
        for earlier in names[:place]:
            seen = factors[earlier].seen(earlier, scope)
            seen = seen - seen.mean(axis=0) if shared else seen
            score -= gram[earlier, name] * by_group(seen, entry[earlier])
        information, score = by_path(gram[name, name], name), by_path(score, name)
        if len(names) > 2:  # Crossed factors may take the same information off twice.
            information = pt.maximum(information, 0)
        tails = factors[name].tail_weights(name, scope)
        weight = tails and tails[0] * fixed(tails[1].ravel())
        level = None
        if shared:
            level = np.zeros((len(weights), size[name]))
            np.add.at(level.T, entries[name], np.moveaxis(weights, 0, -1))
            level = np.sqrt((level + TINY) / (level + TINY).sum())
        transports.add(name, _paths, laws[name], information, score, level, weight)
