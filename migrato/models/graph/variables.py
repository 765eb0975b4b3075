"""Named variables from priors, and the frame that a graph is built in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from migrato.arrays import Floats, Tensor
from migrato.data import Counts
from migrato.models.contract import Model
from migrato.models.graph.distribution import ArrayDistribution, log_normal_density
from migrato.models.graph.precision import check_double_precision
from migrato.models.priors import Prior


def new_graph(counts: Counts, **coords: Sequence[Any]) -> pm.Model:
    """An empty model with the dims period, from and to, and sector and series if the data has any.

    Give every variable `dims`, and pass every array through `fixed`: the graph then has no size or
    datum built in, so a refit on other data reuses its gradient.
    """
    known: dict[str, Sequence[Any]] = {
        "period": counts.periods,
        "sector": counts.sectors,
        "from": counts.ratings,
        "to": counts.destinations,
        "series": counts.covariate_names,
    }
    present = {dim: labels for dim, labels in known.items() if labels}
    check_double_precision()
    return pm.Model(coords=present | coords, check_bounds=False)


def fixed(value: Any, dtype: str = "float64") -> Tensor:
    """A number or array that is an input of the graph, not a part of its structure."""
    return pytensor.shared(np.array(value, dtype=dtype))


def broadcasting(value: Any, dtype: str = "float64") -> Tensor:
    """As `fixed`, but declaring its axes of length one, along which alone PyTensor broadcasts."""
    array = np.array(value, dtype=dtype)
    return pytensor.shared(array, shape=tuple(1 if n == 1 else None for n in array.shape))


def zeros(*dims: str) -> Tensor:
    return pt.zeros([length(dim) for dim in dims], dtype="float64")


def add_dim(dim: str, labels: Sequence[Any]) -> str:
    """Add a dim to the current PyMC model, and give its name."""
    pm.modelcontext(None).add_coord(dim, labels)
    return dim


def length(dim: str) -> Tensor:
    return pm.modelcontext(None).dim_lengths[dim]


def parameters_of(prior: Prior) -> dict[str, Tensor]:
    return {name: fixed(value) for name, value in prior.parameters.items()}


@dataclass(frozen=True)
class MvNormal(ArrayDistribution):
    """PyMC's own, for a covariance that is known, and so can be inverted beforehand."""

    mean: Tensor
    root: Tensor
    whitening: Tensor

    def support_point(self) -> Tensor:
        return self.mean

    def draw(self) -> Tensor:
        return self.mean + self.root @ pm.Normal.dist(shape=self.mean.shape)

    def log_density(self, value: Tensor) -> Tensor:
        standard = self.whitening @ (value - self.mean)
        return (log_normal_density(standard) - pt.log(pt.diagonal(self.root))).sum()


def normal_vector(name: str, mean: Floats, covariance: Floats, dim: str) -> Tensor:
    root = np.linalg.cholesky(covariance)
    return MvNormal(fixed(mean), fixed(root), fixed(np.linalg.inv(root))).register(name, (dim,))


def _stretched_beta(name: str, low: float, high: float, dims: Any, **shapes: Tensor) -> Tensor:
    def draw(alpha: Tensor, beta: Tensor, size: Tensor) -> Tensor:
        return low + (high - low) * pm.Beta.dist(alpha, beta, size=size)

    def log_density(value: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        kernel = (alpha - 1) * pt.log(value - low) + (beta - 1) * pt.log(high - value)
        volume = pt.special.betaln(alpha, beta) + (alpha + beta - 1) * np.log(high - low)
        return pt.switch((low < value) & (value < high), kernel - volume, -np.inf)

    return pm.CustomDist(
        name,
        shapes["alpha"],
        shapes["beta"],
        dist=draw,
        logp=log_density,
        default_transform=pm.distributions.transforms.Interval(low, high),
        class_name="Beta",
        dims=dims,
    )


def from_prior(
    model: Model, slot: str, dims: str | tuple[str, ...] | None = None, name: str | None = None
) -> Tensor:
    """The variable that has the slot's prior. It is named after the slot unless `name` is given."""
    prior, name, dims = model.priors[slot], name or slot, dims or None
    given = parameters_of(prior)
    if prior.family == "Beta" and (bounds := model.slots()[slot].bounds) != (0, 1):
        return _stretched_beta(name, *bounds, dims, **given)
    if prior.family == "LogUniform":
        share = pm.Uniform(f"{name.removesuffix('_raw')}_unit_raw", 0, 1, dims=dims)
        value = given["lower"] * pt.exp(share * pt.log(given["upper"] / given["lower"]))
        return pm.Deterministic(name, value, dims=dims)
    return getattr(pm, prior.family)(name, **given, dims=dims)
