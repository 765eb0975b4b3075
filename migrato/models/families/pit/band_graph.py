"""Priors for A and B under which every draw obeys the belief structure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.models.contract import Model
from migrato.models.families.pit.matrix import Band
from migrato.models.graph.latent import Latent
from migrato.models.graph.positive import Tilted
from migrato.models.graph.variables import fixed, from_prior

MATRIX_DIMS = ("from", "to_rating")

_TYPICAL_SIZE = 0.3


@dataclass(frozen=True)
class _Ratios(Latent):
    """Beta variables, sampled as their logits less `centre`."""

    alpha: Tensor
    beta: Tensor
    centre: Tensor

    def draw(self) -> Tensor:
        return pm.Beta.dist(self.alpha, self.beta, shape=self.centre.shape)

    def log_density(self, value: Tensor) -> Tensor:
        return pm.logp(pm.Beta.dist(self.alpha, self.beta), value).sum()

    def origin(self) -> Tensor:
        return pt.zeros_like(self.centre)

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        logit = self.centre + coordinates
        return pt.sigmoid(logit), -(pt.softplus(logit) + pt.softplus(-logit)).sum()

    def unconstrain(self, value: Tensor) -> Tensor:
        return pt.log(value) - pt.log1p(-value) - self.centre


def _padded(values: Tensor, last: float) -> Tensor:
    return pt.concatenate([values, pt.as_tensor([last], dtype="float64")])


def _along_chains(links: Tensor, band: Band) -> Tensor:
    """Each link times those before it, in order, so that rounding cannot break the decline."""
    padded, product = _padded(links, 1), pt.ones_like(links)
    for column in band.chains.T[::-1]:
        product = product * padded[fixed(column, "int64")]
    return product


def _name_links(dim: str, band: Band, ratings: Sequence[str], part: slice = slice(None)) -> str:
    names = [f"{ratings[row]}→{ratings[to]}" for row, to in zip(*band.cells, strict=True)]
    pm.modelcontext(None).add_coord(dim, names[part])
    return dim


def sensitivity_matrix(
    model: Model, band: Band, ratings: Sequence[str], log_unit: Tensor
) -> Tensor:
    """B, with its signs: zero on the diagonal and beyond the band.

    `log_unit` [from] only scales the sampler's coordinates.
    """
    near = _name_links("near_move", band, ratings, slice(band.first_links))
    prior, rows = model.priors["sensitivity"], fixed(band.cells[0][: band.first_links], "int64")
    sizes = Tilted(prior.family, fixed(prior.values), log_unit[rows] + np.log(_TYPICAL_SIZE))
    links = sizes.register("sensitivity_raw", (near,))
    if band.width > 1:
        far = _name_links("far_move", band, ratings, slice(band.first_links, None))
        ratios = from_prior(model, "sensitivity_ratio", far, "sensitivity_ratio_raw")
        links = pt.concatenate([links, ratios])
    cells = _padded(_along_chains(links, band), 0)[fixed(band.link_of, "int64")]
    return pm.Deterministic("sensitivity", cells * fixed(np.sign(band.distances)), dims=MATRIX_DIMS)


def weight_matrix(
    model: Model, band: Band, ratings: Sequence[str], seen: Floats, tilt: Tensor, open_ended: bool
) -> Tensor:
    """A. Beyond the band it is zero or, if `open_ended`, has the band's last value.

    `seen` [from, to] is roughly proportional to A × exp(`tilt`). The two only centre the sampler's
    coordinates, which removes the ridge between A and B.
    """
    rows, columns = band.cells
    inner = columns - np.sign(columns - rows)
    rough = np.clip(seen[rows, columns] / seen[rows, inner], 1e-4, 0.5)
    row, outer, inner = (fixed(index, "int64") for index in (rows, columns, inner))
    centre = fixed(np.log(rough / (1 - rough))) - tilt[row, outer] + tilt[row, inner]
    alpha, beta = map(fixed, model.priors["weight_ratio"].values)
    ratios = _Ratios(alpha, beta, centre).register(
        "weight_ratio_raw", (_name_links("move", band, ratings),)
    )
    cells = fixed(band.nearest if open_ended else band.link_of, "int64")
    weight = _padded(_along_chains(ratios, band), 0)[cells] + fixed(np.eye(band.ratings))
    return pm.Deterministic("weight", weight, dims=MATRIX_DIMS)
