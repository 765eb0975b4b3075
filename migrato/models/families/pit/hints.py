"""The sampler's coordinates for the graphs of the counts and of eq. 7."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from migrato.arrays import Floats, Integers, Tensor
from migrato.data import Counts
from migrato.models.contract import Model
from migrato.models.coordinates.log_density import LogDensity, Transports
from migrato.models.coordinates.positive import add_multiples
from migrato.models.families.pit.band import Band
from migrato.models.families.pit.options import PointInTimeOptions
from migrato.models.families.pit.pseudo_graph import Panel, pseudo_graph
from migrato.models.families.pit.rates import kinds_of, outcome_counts, usual_rates
from migrato.models.graph.variables import fixed

_TELLING_DEFAULTS = 300
_TYPICAL_SENSITIVITY = 0.3
_QUANTILES = 24


def _errors(
    coordinates: Tensor, estimate: Tensor, information: Tensor, level_information: Tensor
) -> tuple[Tensor, Tensor]:
    """Each error has the posterior that it would have alone, if measured as `estimate`.

    A shift of all periods at once is measured with the smaller `level_information`, since A absorbs
    its effect on the moves.
    """
    precision, level = 1 + information, coordinates.mean(axis=0)
    sd, level_sd = precision**-0.5, (1 + level_information) ** -0.5
    volume = pt.log(sd).sum() + pt.log(level_sd * (1 / sd).mean(axis=0)).sum()
    mean = estimate * information / precision
    return mean + sd * (coordinates - level) + level_sd * level, volume


def _evidence(
    table: Integers, usual: Floats, mean: Tensor, sd: Tensor, sensitivity: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """What the counts say of the errors: the `estimate` and two precisions of `_errors`.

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


def _ratios(coordinates: Tensor, band: Band, seen: Floats, tilt: Tensor) -> tuple[Tensor, Tensor]:
    """A's links, where `seen` [from, to] is about proportional to A × exp(`tilt`).

    Centring their logits on that removes the ridge between A and B.
    """
    rows, columns = band.cells
    inner = columns - np.sign(columns - rows)
    pilot = np.clip(seen[rows, columns] / seen[rows, inner], 1e-4, 0.5)
    row, outer, inner = (fixed(index, "int64") for index in (rows, columns, inner))
    logit = fixed(np.log(pilot / (1 - pilot))) - tilt[row, outer] + tilt[row, inner] + coordinates
    return pt.sigmoid(logit), -(pt.softplus(logit) + pt.softplus(-logit))


def _add_sensitivity(transports: Transports, band: Band, log_unit: Tensor) -> None:
    rows = fixed(band.cells[0][: band.first_links], "int64")
    add_multiples(transports, "sensitivity_raw", log_unit[rows] + np.log(_TYPICAL_SENSITIVITY))


def count_transports(model: PointInTimeOptions, graph: pm.Model, counts: Counts) -> Transports:
    transports, kinds, size = Transports(graph), kinds_of(counts), len(counts.ratings)
    (mean, sd, relative), sensitivity = graph["counts"].tag.links, graph["sensitivity"]
    table = outcome_counts(counts).sum(axis=1)[..., : size + len(kinds)]
    usual = np.array([usual_rates(counts, kind) for kind in kinds])

    # With few defaults, the counts show only B times the sd of the default rate.
    unseen = fixed(1 / (1 + table[..., size].sum(axis=0) / _TELLING_DEFAULTS))
    _add_sensitivity(transports, model.band_on(counts), -unseen * pt.log(sd[0]))
    transports.add("error", _errors, *_evidence(table, usual, mean, sd, sensitivity))

    timing = table[..., :size] + 0.5 / len(table)
    seen, band = timing.sum(axis=0), Band(size, model.band + 1)
    typical = (fixed(timing / seen) * relative[..., None]).sum(axis=0)
    transports.add("weight_ratio_raw", _ratios, band, seen, sensitivity * typical)
    return transports


def _tilted_mean(panel: Panel, sensitivity: Tensor) -> tuple[Floats, Tensor]:
    """The mean matrix of the shortest horizon, and how far B tilts it: log E exp(B × D / D̄)."""
    seen = np.nansum(panel.realised[:, np.argmin(panel.horizons), :, :-1], axis=0) + 1e-3
    levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    rates = np.quantile(panel.futures[..., 0, :], levels, axis=(0, 1, 2))
    # Measured from the rate with the largest tilt, so that nothing overflows.
    top = np.where(np.triu(np.ones_like(seen)), rates[-1, :, None], rates[0, :, None])
    rest = pt.exp(fixed(rates[..., None] - top) * sensitivity).mean(axis=0)
    return seen, fixed(top) * sensitivity + pt.log(rest)


def pseudo_density(
    model: Model, band: Band, panel: Panel, included: Tensor = None, like: Panel | None = None
) -> LogDensity:
    """That of `pseudo_graph`, in the coordinates that suit `panel`, or else the panel `like`."""
    graph = pseudo_graph(model, band, panel, included)
    transports, seen = Transports(graph), _tilted_mean(like or panel, graph["sensitivity"])
    _add_sensitivity(transports, band, fixed(np.zeros(band.ratings)))
    transports.add("weight_ratio_raw", _ratios, band, *seen)
    return LogDensity.of(graph, transports)
