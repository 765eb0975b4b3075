"""The pilot fit of the beta model, which scales the sampler's coordinates and words cautions."""

from typing import NamedTuple

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.models.process import log_multinomial_coefficient

_CONCENTRATIONS = np.geomspace(1, 1e6, 31)
_PASSES = 12


def log_dirichlet_multinomial(shapes: Floats, moves: Integers) -> Floats:
    """Section 3.1.2's likelihood of each row, with the multinomial coefficient."""
    total = shapes.sum(axis=-1)
    cells = (special.gammaln(shapes + moves) - special.gammaln(shapes)).sum(axis=-1)
    rows = special.gammaln(total) - special.gammaln(total + moves.sum(axis=-1))
    return cells + rows + log_multinomial_coefficient(moves)


class DirichletPilot(NamedTuple):
    concentration: Floats
    """[from]"""
    evidence: Floats
    """[from, to]: the independent moves that the counts are worth, plus a half."""
    pinned: Floats
    """[from, to]: near one where the counts fix a cell's shape, and near zero where its mean."""

    @property
    def mean_row(self) -> Floats:
        return self.evidence / self.evidence.sum(axis=-1, keepdims=True)


def pilot_fit(moves: Integers) -> DirichletPilot:
    """The best of a grid of concentrations, each with the mean at its fixed point.

    `moves` is [period, from, to].
    """
    concentration = _CONCENTRATIONS[:, None, None, None]
    evidence = moves.sum(axis=0, keepdims=True)[None] + 0.5
    for _ in range(_PASSES):
        shapes = concentration * evidence / evidence.sum(axis=-1, keepdims=True)
        gain = special.digamma(shapes + moves) - special.digamma(shapes)
        evidence = (shapes * gain).sum(axis=1, keepdims=True) + 0.5
    score = log_dirichlet_multinomial(shapes, moves).sum(axis=1)
    best = (score - np.log(_CONCENTRATIONS)[:, None] / 2 - 20 / _CONCENTRATIONS[:, None]).argmax(0)
    rows = np.arange(len(best))
    shapes = shapes[best, 0, rows]
    pinned = 1 - 1 / (shapes * special.polygamma(1, shapes))
    return DirichletPilot(_CONCENTRATIONS[best], evidence[best, 0, rows], np.minimum(pinned, 0.75))
