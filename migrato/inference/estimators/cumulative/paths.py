"""The factors' path given the counts: its mode, its curvature there, and draws around it.

A path is a flat vector, period by period, that starts `lags` periods before the data. Its precision
matrix is banded. A batch of paths is solved as one long band.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from migrato.arrays import Floats, Integers
from migrato.inference.estimators.cumulative.reduced_form import (
    ContingencyTable,
    ReducedForm,
    Terms,
)
from migrato.models import newton

_MOST_STEPS = 120
_CHUNK_CELLS = 2**15
_FLAT = 1e-8
"""The precision that stands for no law at all."""


def positions(periods: int, factors: int, lags: int) -> Integers:
    """[period, state]: where in a path each period's state lies."""
    times = np.arange(periods)[:, None] + lags - np.arange(lags + 1)
    return (times[..., None] * factors + np.arange(factors)).reshape(periods, -1)


def _add_blocks(band: Floats, blocks: Floats, where: Integers) -> None:
    """Add `blocks` [batch, period, i, j] at `where` to a lower band [diagonal, batch, position]."""
    for i, j in np.ndindex(blocks.shape[-2:]):
        if (diagonal := where[0, i] - where[0, j]) >= 0:
            band[diagonal][:, where[:, j]] += blocks[..., i, j]


@dataclass(frozen=True)
class Mode:
    path: Floats
    """[batch, position]"""
    value: Floats
    """[batch]: the log-likelihood, less half the path's squared distance under its own law."""
    terms: Terms
    root: Floats
    """The banded Cholesky factor of the precision."""

    def covariance(self) -> Floats:
        """[position, position], for a batch of one."""
        return linalg.cho_solve_banded((self.root, True), np.eye(self.path.size), True, False)


class Paths:
    """The path's law for each entry of a `ReducedForm`. `free` drops the factors' own dynamics."""

    def __init__(self, table: ContingencyTable, form: ReducedForm, free: bool = False) -> None:
        self.table, self.form, self.offset = table, form, table.offset(form)
        periods, factors = len(table.moves), form.factors
        self.states = positions(periods, factors, form.lags)
        self.pairs = positions(periods + form.lags - 1, factors, 1)
        self.size = (periods + form.lags) * factors
        self.prior = np.zeros((factors * (max(form.lags, 1) + 1), len(form), self.size))
        identity = np.broadcast_to(np.eye(factors), form.transition.shape)
        self.innovation = identity - form.transition @ form.transition.mT
        if free:
            self.prior[0] = _FLAT
            return
        innovations = np.concatenate([identity, -form.transition], axis=-1)
        self.prior[0, :, :factors] = 1
        blocks = innovations.mT @ np.linalg.solve(self.innovation, innovations)
        _add_blocks(self.prior, blocks[:, None], self.pairs)

    def predictor(self, path: Floats) -> Floats:
        return self.offset + path[:, self.states] @ self.form.slopes.mT

    def collect(self, by_predictor: Floats) -> Floats:
        """From a gradient by the predictor [batch, period, from] to one by the path."""
        by_state, total = by_predictor @ self.form.slopes, np.zeros((len(self.form), self.size))
        for index, where in enumerate(self.states.T):
            total[:, where] += by_state[..., index]
        return total

    def _pull(self, path: Floats) -> Floats:
        """The prior's precision times the path."""
        total = self.prior[0] * path
        for diagonal, entries in enumerate(self.prior[1:], 1):
            total[:, diagonal:] += entries[:, :-diagonal] * path[:, :-diagonal]
            total[:, :-diagonal] += entries[:, :-diagonal] * path[:, diagonal:]
        return total

    def _root(self, curvature: Floats) -> Floats:
        band, slopes = self.prior.copy(), self.form.slopes
        products = (slopes[..., None] * slopes[..., None, :]).reshape(*slopes.shape[:2], -1)
        blocks = (curvature @ products).reshape(len(slopes), *self.states.shape, -1)
        _add_blocks(band, blocks, self.states)
        return linalg.cholesky_banded(band.reshape(len(band), -1), lower=True, check_finite=False)

    def _solve(self, root: Floats, vector: Floats) -> Floats:
        solved = linalg.cho_solve_banded((root, True), vector.ravel(), check_finite=False)
        return solved.reshape(vector.shape)

    def _expand(self, path: Floats) -> newton.Expansion:
        terms, pull = self.table.terms(self.form.cuts, self.predictor(path)), self._pull(path)
        value = terms.value.sum(axis=(1, 2)) - 0.5 * np.vecdot(path, pull)
        return value, self.collect(terms.slope) - pull, terms.curvature, *vars(terms).values()

    def nearest(self, predictor: Floats, curvature: Floats) -> Floats:
        """The mode if each row saw `predictor` with precision `curvature`: a start for `mode`."""
        curvature = np.broadcast_to(curvature, self.offset.shape)
        seen = self.collect(curvature * (predictor - self.offset))
        return self._solve(self._root(curvature), seen)

    def mode(self, start: Floats | None = None, tolerance: float = 1e-7) -> Mode:
        """Newton's method, until no entry's next step exceeds `tolerance` conditional sds.

        That last step is still taken, though the other results date from before it. The density is
        log-concave for every link, so the mode is unique.
        """
        root: Floats = np.empty(0)

        def solve(gradient: Floats, curvature: Floats) -> Floats:
            nonlocal root
            root = self._root(curvature)
            return self._solve(root, gradient)

        def converged(found: newton.Iterate) -> bool:
            return not np.abs(found.step.ravel() * root[0]).max() > tolerance

        path = np.zeros((len(self.form), self.size)) if start is None else start
        found = newton.maximise(
            self._expand, path, converged=converged, solve=solve, most_steps=_MOST_STEPS, slack=1e-6
        )
        value, _, _, *terms = found.expansion
        return Mode(found.point + converged(found) * found.step, value, Terms(*terms), root)


def draw_paths(
    table: ContingencyTable, estimate: ReducedForm, form: ReducedForm, rng: np.random.Generator
) -> Floats:
    """A path [draw, position] for each draw in `form`, from the normal law at its own mode.

    The path must suit its draw: a higher level, say, goes with a better economy throughout.
    """
    if not form.factors:
        return np.zeros((len(form), 0))
    centre = Paths(table, estimate)
    fitted = centre.mode()
    curvature = fitted.terms.curvature
    seen = centre.predictor(fitted.path) + fitted.terms.slope / np.maximum(curvature, 1e-6)
    # A row's predictor must move with its cuts, chiefly with those that its obligors straddle.
    pooled = table.moves.sum(axis=0)
    beyond = np.cumsum(pooled[:, :0:-1], axis=-1)[:, ::-1]
    weights = beyond * (pooled.sum(axis=-1, keepdims=True) - beyond)
    moved = ((form.cuts - estimate.cuts) * weights).sum(axis=-1) / np.maximum(weights.sum(-1), 1)

    paths, chunk = [], max(_CHUNK_CELLS // len(table.cells[0]), 1)
    for first in range(0, len(form), chunk):
        part = slice(first, first + chunk)
        law = Paths(table, ReducedForm(*(values[part] for values in vars(form).values())))
        mode = law.mode(law.nearest(seen + moved[part, None], curvature), tolerance=0.5)
        normals = rng.standard_normal((mode.path.size, 1))
        noise, _ = linalg.lapack.dtbtrs(mode.root, normals, uplo="L", trans="T")
        paths.append(mode.path + noise.reshape(mode.path.shape))
    return np.concatenate(paths)
