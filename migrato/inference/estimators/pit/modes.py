"""The mode of eq. 7, on the data and on data a little changed."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from scipy import optimize

from migrato.arrays import Floats
from migrato.inference.backends import evaluate, program
from migrato.models import Model
from migrato.models.families.pit.band import Band
from migrato.models.families.pit.hints import pseudo_density
from migrato.models.families.pit.pseudo_graph import Panel

_STEP, _FLATTEST, _MOST_ROUNDS = 0.1, 0.01, 30
_MOST_STALLS = 6
_LONGEST_AXIS = 2.0
"""About the priors' sd in the sampler's coordinates."""
_RESTART = 0.5
"""A second search starts from the first one's end, drawn in to this far from the start."""
_NEAR_ENOUGH = 0.02
"""A search ends within about this many pseudo-posterior sds of the mode."""
_PROBES, _PROBE_SD = 4, 0.4
"""So many points for each coordinate, this far from the mode, set a thinned panel's slopes."""


class Search:
    """In the coordinates of `pseudo_density`. The `axes` have a curvature of about one."""

    def __init__(self, model: Model, band: Band, panel: Panel, like: Panel | None = None) -> None:
        """`like` is as for `pseudo_density`."""
        self.model, self.band, self.panel = model, band, panel
        included, offset = pt.dvector("included"), pt.dtensor4("offset")
        target = pseudo_density(model, band, panel, included, like, offset)
        matrices = pt.stack([target.variables["weight"], target.variables["sensitivity"]])
        start, self.origins = evaluate(target.start), len(panel.realised)
        self._unchanged = np.zeros(panel.realised.shape)
        slopes = pt.grad(target.value, target.coordinates)
        self._function = program(
            [*target.coordinates, included, offset],
            [*start, np.ones(self.origins), self._unchanged],
            [target.value, matrices, *slopes],
        )
        self.position = np.concatenate(start)
        self.axes: Floats = 0.1 * np.eye(len(self.position))

    def at(
        self, position: Floats, origins: int | None = None, offset: Floats | None = None
    ) -> tuple[float, Floats, Floats]:
        """The log density, A and B, and the gradient.

        That is on the first so many `origins`, with `offset` added to the realised matrices.
        """
        included = np.arange(self.origins) < (origins or self.origins)
        added = self._unchanged if offset is None else offset
        value, found, *slopes = self._function(np.r_[position, included, added.ravel()])
        return float(value), found, np.concatenate(slopes)

    def optimised(
        self, position: Floats, origins: int | None = None, offset: Floats | None = None
    ) -> Floats:
        """Where a search along the present axes ends. The arguments are those of `at`."""

        def loss(step: Floats) -> tuple[float, Floats]:
            value, _, slope = self.at(position + self.axes @ step, origins, offset)
            return (-value, -slope @ self.axes) if np.isfinite(value) else (1e100, 0 * step)

        options = {"ftol": 0, "gtol": _NEAR_ENOUGH, "maxiter": 60, "maxls": 25}
        found = optimize.minimize(loss, 0 * position, jac=True, method="L-BFGS-B", options=options)
        return position + self.axes @ found.x

    def _whitened(self, position: Floats) -> Floats:
        """New axes, from differences along the present ones."""
        up, down = ([self.at(position + s * _STEP * r)[2] for r in self.axes.T] for s in (1, -1))
        curvature = (np.array(down) - np.array(up)) @ self.axes / (2 * _STEP)
        if not np.isfinite(curvature).all():
            return self.axes / 4
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        scaled = self.axes @ vectors / np.maximum(abs(values), _FLATTEST) ** 0.5
        axes, lengths, _ = np.linalg.svd(scaled)
        return axes * np.minimum(lengths, _LONGEST_AXIS)

    def _from(self, position: Floats) -> tuple[float, Floats, Floats]:
        self.axes, value, stalls = 0.1 * np.eye(len(position)), -np.inf, 0
        for _ in range(_MOST_ROUNDS):
            self.axes = self._whitened(position)
            position, before = self.optimised(position), value
            value, _, slope = self.at(position)
            # A search also stalls where the axes are still far off. New ones usually free it.
            stalls = stalls + 1 if value < before + 0.1 else 0
            is_flat = np.abs(slope @ self.axes).max() < 10 * _NEAR_ENOUGH
            if stalls == _MOST_STALLS or (stalls and is_flat):
                break
        return value, position, self.axes

    def mode(self) -> Floats:
        """Move `position` and `axes` to the mode, and give its A and B."""
        # There are lesser modes, at which one entry of B has vanished and another makes up for it.
        first = self._from(self.position)
        again = self._from(np.clip(first[1], -_RESTART, _RESTART))
        _, self.position, self.axes = again if again[0] > first[0] + 1 else first
        return self.at(self.position)[1]

    def thinned(self, rng: np.random.Generator) -> Panel:
        """A quicker panel, whose density follows this one's around `position`.

        Fewer paths miss the far tail of the default rate. That tilts the density by several units
        across its bulk, and can give it a false mode, so the tilt is regressed out.
        """
        few = self.panel.thinned(self.band, *self.at(self.position)[1])
        quick, size = Search(self.model, self.band, few, like=self.panel), len(self.position)
        points = self.position + _PROBE_SD * rng.normal(size=(_PROBES * size, size)) @ self.axes.T
        values, matrices, _ = map(np.array, zip(*map(self.at, points), strict=True))
        errors = values - [quick.at(point)[0] for point in points]
        usable = np.isfinite(errors)
        weights = (1 + values[usable].max() - values[usable]) ** -0.5
        design = np.c_[np.ones(len(points)), matrices[:, :, *self.band.cells].reshape(-1, size)]
        line = np.linalg.lstsq(design[usable] * weights[:, None], errors[usable] * weights)[0]
        slopes = np.zeros(matrices.shape[1:])
        slopes[:, *self.band.cells] = line[1:].reshape(2, -1)
        return replace(few, slopes=slopes)
