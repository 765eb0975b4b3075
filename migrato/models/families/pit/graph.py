"""The true likelihood of the counts: Tobit rates are latent, and obligors move by eq. 5.

Every draw from the priors of A and B obeys the belief structure.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Tensor
from migrato.data import Counts
from migrato.models.contract import Model
from migrato.models.families.pit.band import Band
from migrato.models.families.pit.equation import censored, fates, log_rows
from migrato.models.families.pit.options import PointInTimeOptions
from migrato.models.families.pit.rates import kinds_of, outcome_counts, usual_rates
from migrato.models.families.pit.stage_graphs import link_parameters
from migrato.models.graph.distribution import LOG_TWO_PI, ArrayDistribution
from migrato.models.graph.multinomial import multinomial_counts
from migrato.models.graph.variables import add_dim, fixed, from_prior, zeros

_MATRIX_DIMS = ("from", "to_rating")


@dataclass(frozen=True)
class BlockNormal(ArrayDistribution):
    """Standard normal errors [period, kind, from], correlated as in `block_correlation`."""

    zeros: Tensor
    within: Tensor
    across: Tensor

    def support_point(self) -> Tensor:
        return self.zeros

    def _average_sd(self) -> Tensor:
        return pt.sqrt(self.within + (1 - self.within) / self.zeros.shape[2])

    def draw(self) -> Tensor:
        normals = pm.Normal.dist(shape=tuple(self.zeros.shape))
        mean = normals.mean(axis=2)
        own = mean * pt.sqrt(normals.shape[2].astype("float64"))
        tied = self.across * own[:, 0, None] + pt.sqrt(1 - self.across**2) * own
        average = self._average_sd() * pt.concatenate([own[:, :1], tied[:, 1:]], axis=1)
        return average[..., None] + pt.sqrt(1 - self.within)[:, None] * (normals - mean[..., None])

    def log_density(self, value: Tensor) -> Tensor:
        periods, ratings = (value.shape[axis].astype("float64") for axis in (0, 2))
        mean, rest = value.sum(axis=2) / ratings, 1 - self.across**2
        apart = ((value - mean[..., None]) ** 2).sum(axis=(0, 2)) / (1 - self.within)
        average = mean / self._average_sd()
        tied = (average**2).sum() - 2 * self.across * (average[:, 0] * average[:, -1]).sum()
        volume = (ratings - 1) * pt.log1p(-self.within) + pt.log1p((ratings - 1) * self.within)
        constant = periods * (volume.sum() + pt.log(rest)) + value.size * LOG_TWO_PI
        return -(apart.sum() + tied / rest + constant) / 2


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
    return add_dim(dim, names[part])


def sensitivity_matrix(model: Model, band: Band, ratings: Sequence[str]) -> Tensor:
    """B, with its signs: zero on the diagonal and beyond the band."""
    near = _name_links("near_move", band, ratings, slice(band.first_links))
    links = from_prior(model, "sensitivity", near, "sensitivity_raw")
    if band.width > 1:
        far = _name_links("far_move", band, ratings, slice(band.first_links, None))
        ratios = from_prior(model, "sensitivity_ratio", far, "sensitivity_ratio_raw")
        links = pt.concatenate([links, ratios])
    cells = _padded(_along_chains(links, band), 0)[fixed(band.link_of, "int64")]
    return pm.Deterministic(
        "sensitivity", cells * fixed(np.sign(band.distances)), dims=_MATRIX_DIMS
    )


def weight_matrix(model: Model, band: Band, ratings: Sequence[str], open_ended: bool) -> Tensor:
    """A. Beyond the band it is zero or, if `open_ended`, has the band's last value."""
    moves = _name_links("move", band, ratings)
    ratios = from_prior(model, "weight_ratio", moves, "weight_ratio_raw")
    cells = fixed(band.nearest if open_ended else band.link_of, "int64")
    weight = _padded(_along_chains(ratios, band), 0)[cells] + fixed(np.eye(band.ratings))
    return pm.Deterministic("weight", weight, dims=_MATRIX_DIMS)


def _errors(model: Model, kinds: Sequence[str]) -> Tensor:
    within = [from_prior(model, "error_correlation", name=f"{k}_error_correlation") for k in kinds]
    across = from_prior(model, "cross_error_correlation") if len(kinds) > 1 else fixed(0.0)
    dims = ("period", "kind", "from")
    return BlockNormal(zeros(*dims), pt.stack(within), across).register("error", dims)


def count_graph(model: PointInTimeOptions, counts: Counts) -> pm.Model:
    """Sectors are pooled. Rates are [period, kind, from], and the links are relative to `usual`."""
    kinds, indices, size = kinds_of(counts), model.indices(counts), len(counts.ratings)
    table = outcome_counts(counts).sum(axis=1)[..., : size + len(kinds)]
    usual = np.array([usual_rates(counts, kind) for kind in kinds])
    coords = {
        "period": counts.periods,
        "from": counts.ratings,
        "to_rating": counts.ratings,
        "outcome": model.outcomes(counts)[: table.shape[-1]],
        "kind": kinds,
    }
    with pm.Model(coords=coords, check_bounds=False) as graph:
        links = [
            link_parameters(model, kind, indices.regressors(kind), scale)
            for kind, scale in zip(kinds, usual, strict=True)
        ]
        mean, sd = pt.stack([m for m, _ in links], axis=1), pt.stack([s for _, s in links])
        sensitivity = sensitivity_matrix(model, model.band_on(counts), counts.ratings)
        latent = fixed(usual) * (mean + sd * _errors(model, kinds))
        rates = censored(latent, fixed(model.softness * usual))
        relative = rates[:, 0] / fixed(usual[0])
        # Moves beyond the band do happen, so each side of a row gets one more weight for them.
        weight = weight_matrix(model, Band(size, model.band + 1), counts.ratings, open_ended=True)
        chances = fates(rates[:, 0], rates[:, 1] if "exit" in kinds else 0.0, rounded=True)
        rows = log_rows(weight, sensitivity, relative, *chances[: 1 + len(kinds)])
        observed = multinomial_counts(
            table, {"(j)": rows}, pt.exp, lambda moves, logs: (moves * logs).sum(-1), "outcome"
        )
    observed.tag.links = mean, sd, relative
    return graph
