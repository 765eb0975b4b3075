"""The true likelihood of the counts: Tobit rates are latent, and obligors move by eq. 5."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Floats, Integers, Tensor
from migrato.data import Counts
from migrato.models.families.pit.band_graph import sensitivity_matrix, weight_matrix
from migrato.models.families.pit.matrix import ROOM_SOFTNESS, TINY, Band
from migrato.models.families.pit.rates import kinds_of, outcome_counts, usual_rates
from migrato.models.families.pit.stage_graphs import link_parameters
from migrato.models.graph.densities import LOG_TWO_PI, log_orderings
from migrato.models.graph.latent import Latent
from migrato.models.graph.variables import fixed, from_prior

if TYPE_CHECKING:
    from migrato.models.families.pit.specification import PointInTime

_TELLING_DEFAULTS = 300


@dataclass(frozen=True)
class _Errors(Latent):
    """Standard normal errors [period, kind, from], correlated as in `block_correlation`.

    The sampler's coordinates are scaled to the posterior that each error would have alone, if the
    counts measured it as `estimate` with precision `information`. A shift of all periods at once is
    measured with the smaller `level_information`, since A absorbs its effect on the moves.
    """

    within: Tensor
    across: Tensor
    estimate: Tensor
    information: Tensor
    level_information: Tensor

    def _average_sd(self) -> Tensor:
        return pt.sqrt(self.within + (1 - self.within) / self.estimate.shape[2])

    def draw(self) -> Tensor:
        normals = pm.Normal.dist(shape=self.estimate.shape)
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

    def origin(self) -> Tensor:
        return pt.zeros_like(self.estimate)

    def _law(self) -> tuple[Tensor, Tensor, Tensor]:
        precision = 1 + self.information
        mean = self.estimate * self.information / precision
        return mean, precision**-0.5, (1 + self.level_information) ** -0.5

    def constrain(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        mean, sd, level_sd = self._law()
        level = coordinates.mean(axis=0)
        volume = pt.log(sd).sum() + pt.log(level_sd * (1 / sd).mean(axis=0)).sum()
        return mean + sd * (coordinates - level) + level_sd * level, volume

    def unconstrain(self, value: Tensor) -> Tensor:
        mean, sd, level_sd = self._law()
        scaled = (value - mean) / sd
        level = scaled.mean(axis=0) / (level_sd * (1 / sd).mean(axis=0))
        return scaled + level * (1 - level_sd / sd)


def _evidence(
    table: Integers, usual: Floats, mean: Tensor, sd: Tensor, sensitivity: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """What the counts say of the errors: the `estimate` and two precisions of `_Errors`.

    Moves show how the default rate varies, in units of 1 / B, but not its level. Where defaults are
    too few to fix that, the estimate follows the link's own level.
    """
    size, obligors = table.shape[1], table.sum(axis=-1)[:, None]
    events, expected = table[..., size:].swapaxes(1, 2), obligors * usual
    direct = expected**2 / (events + 1)

    moves, stay = table[..., :size], table.diagonal(axis1=1, axis2=2)[..., None]
    precision = moves * stay / np.maximum(moves + stay, 1)
    odds = np.log((moves + 0.5) / (stay + 0.5))
    odds -= (odds * (stay + 1)).sum(axis=0) / (stay + 1).sum(axis=0)
    freedom = 1 / (1 + sd[0] ** 2 * fixed(events[:, 0].sum(axis=0) / len(table)))
    level = 1 + freedom * (mean[:, 0].mean(axis=0) - 1)
    indirect = (fixed(precision) * sensitivity**2).sum(axis=-1)
    pulled = (fixed(precision * odds) * sensitivity).sum(axis=-1) + indirect * level

    only_defaults = fixed(np.arange(len(usual)) == 0)[:, None]
    information = fixed(direct) + only_defaults * indirect[:, None] + 1e-9
    total = fixed(direct * (events + 0.5) / (expected + 0.5)) + only_defaults * pulled[:, None]
    return (total / information - mean) / sd, information * sd**2, fixed(direct.mean(0)) * sd**2


def _errors(model: "PointInTime", *evidence: Tensor) -> Tensor:
    kinds = pm.modelcontext(None).coords["kind"]
    within = [from_prior(model, "error_correlation", name=f"{k}_error_correlation") for k in kinds]
    across = from_prior(model, "cross_error_correlation") if len(kinds) > 1 else fixed(0.0)
    return _Errors(pt.stack(within), across, *evidence).register(
        "error", ("period", "kind", "from")
    )


def _observe(log_rows: Tensor, table: Integers) -> None:
    def draw(obligors: Tensor, log_rows: Tensor, size: Tensor) -> Tensor:
        return pm.Multinomial.dist(obligors, pt.exp(log_rows))

    def log_mass(value: Tensor, obligors: Tensor, log_rows: Tensor) -> Tensor:
        return (value * log_rows).sum(axis=-1) + log_orderings(value, obligors)

    pm.CustomDist(
        "counts",
        fixed(table.sum(axis=-1), "int64"),
        log_rows,
        dist=draw,
        logp=log_mass,
        signature="(),(j)->(j)",
        observed=fixed(table, "int64"),
        dims=("period", "from", "outcome"),
    )


def _weights(
    model: "PointInTime", counts: Counts, moves: Integers, relative: Tensor, sensitivity: Tensor
) -> Tensor:
    """A. Moves beyond the band do happen, so each side of a row gets one more weight for them."""
    timing = moves + 0.5 / len(moves)
    typical = (fixed(timing / timing.sum(axis=0)) * relative[..., None]).sum(axis=0)
    wider, seen = Band(len(counts.ratings), model.band + 1), moves.sum(axis=0) + 0.5
    return weight_matrix(model, wider, counts.ratings, seen, sensitivity * typical, True)


def count_graph(model: "PointInTime", counts: Counts) -> pm.Model:
    """Sectors are pooled. Rates are [period, kind, from]."""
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
        # With few defaults, the counts show only B times the sd of the default rate.
        unseen = fixed(1 / (1 + table[..., size].sum(axis=0) / _TELLING_DEFAULTS))
        log_unit = -unseen * pt.log(sd[0])
        sensitivity = sensitivity_matrix(model, model.band_on(counts), counts.ratings, log_unit)
        errors = _errors(model, *_evidence(table, usual, mean, sd, sensitivity))
        latent, softness = mean + sd * errors, fixed(model.softness)
        rates = pt.minimum(fixed(model.softness * usual) * pt.softplus(latent / softness), 1)
        relative = rates[:, 0] / fixed(usual[0])
        weight = _weights(model, counts, table[..., :size], relative, sensitivity)

        leaving = rates.sum(axis=1)
        staying = ROOM_SOFTNESS * pt.softplus((1 - leaving) / ROOM_SOFTNESS)
        # The largest of a row's tilts is that of the one-step downgrade.
        ratings = np.arange(size)
        top = sensitivity[
            fixed(ratings, "int64"), fixed(np.minimum(ratings + 1, size - 1), "int64")
        ]
        logits = pt.log(weight) + relative[..., None] * (sensitivity - top[:, None])
        rated = pt.log(staying + TINY) - pt.log(pt.exp(logits).sum(axis=-1))
        cells = [logits + rated[..., None], pt.log(rates + TINY).transpose(0, 2, 1)]
        _observe(pt.concatenate(cells, axis=-1) - pt.log(staying + leaving)[..., None], table)
    return graph
