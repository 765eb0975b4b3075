"""The sampler's coordinates for the graphs of the counts and of eq. 7."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform
from pytensor.graph import graph_replace

from migrato.arrays import Floats, Integers, Tensor
from migrato.data import Counts
from migrato.models.contract import Model
from migrato.models.coordinates.log_density import LogDensity, Transports
from migrato.models.families.pit.band import Band
from migrato.models.families.pit.options import PointInTimeOptions
from migrato.models.families.pit.pseudo_graph import Panel, pseudo_graph
from migrato.models.families.pit.rates import kinds_of, mean_rates, outcome_counts, usual_rates
from migrato.models.graph.variables import fixed

_TELLING_DEFAULTS = 300
_TYPICAL_SENSITIVITY = 0.3
_BEND = 0.3
_QUANTILES, _PASSES = 24, 3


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


def _link_cells(band: Band) -> tuple[Integers, Integers, Integers]:
    """Each link's row and column, and the column of its neighbour towards the diagonal."""
    rows, columns = band.cells
    return rows, columns, columns - np.sign(columns - rows)


def _ratios(
    coordinates: Tensor, band: Band, log_pilot: Floats, error: Floats, tilt: Tensor
) -> tuple[Tensor, Tensor]:
    """A's links, where A × exp(`tilt`) has about the log ratios `log_pilot`, give or take `error`.

    Centring on that removes the ridge between A and B. It bends away within an error of one.
    """
    row, outer, inner = (fixed(index, "int64") for index in _link_cells(band))
    sd = fixed(error)
    room = (tilt[row, outer] - tilt[row, inner] - fixed(log_pilot)) / sd - coordinates
    log_ratio = -sd * pt.softplus(room)
    return pt.exp(log_ratio), log_ratio + pt.log(sd) - pt.softplus(-room)


def _scaled(coordinates: Tensor, log_scale: Tensor) -> tuple[Tensor, Tensor]:
    return coordinates * pt.exp(log_scale), log_scale + pt.zeros_like(coordinates)


def _held_below(
    coordinates: Tensor, log_usual: Tensor, log_bound: Tensor, beyond: Floats
) -> tuple[Tensor, Tensor]:
    """Multiples of a usual size, whose logs rise only at the rate `beyond` past a bound."""
    free, lost = coordinates + log_usual, 1 - fixed(beyond)
    past = (free - log_bound) / _BEND
    logs = free - lost * _BEND * pt.softplus(past)
    return pt.exp(logs), logs + pt.log1p(-lost * pt.sigmoid(past))


def _add_sensitivity(
    transports: Transports, band: Band, log_unit: Tensor, seen: Floats, typical: Tensor
) -> Tensor:
    """Gives about B, as a function of the coordinates, on which `typical` [from, to] may lean.

    Since A is at most one, upgrades that are `seen` so often bound B times the typical default
    rate. Where few defaults leave B open, it runs up against that wall.
    """
    graph, (rows, columns) = transports.graph, (at[: band.first_links] for at in band.cells)
    log_usual = log_unit[fixed(rows, "int64")] + np.log(_TYPICAL_SENSITIVITY)
    if not isinstance(graph.rvs_to_transforms[graph["sensitivity_raw"]], LogTransform):
        return graph["sensitivity"]
    wall = np.maximum(np.log(seen[rows, rows] / seen[rows, columns]), 0.5)
    beyond = np.where(columns < rows, np.minimum(seen[rows, columns] ** -0.5 / wall, 1), 1)
    rate = typical[fixed(rows, "int64"), fixed(columns, "int64")]
    transports.add("sensitivity_raw", _held_below, log_usual, pt.log(fixed(wall) / rate), beyond)
    own = transports["sensitivity_raw"].coordinates
    rough = _held_below(own, log_usual, fixed(np.log(wall)), beyond)[0]
    return graph_replace(graph["sensitivity"], {graph["sensitivity_raw"]: rough})


def count_transports(model: PointInTimeOptions, graph: pm.Model, counts: Counts) -> Transports:
    transports, kinds, size = Transports(graph), kinds_of(counts), len(counts.ratings)
    mean, sd, relative = graph["counts"].tag.links
    table = outcome_counts(counts).sum(axis=1)[..., : size + len(kinds)]
    usual = np.array([usual_rates(counts, kind) for kind in kinds])
    timing = table[..., :size] + 0.5 / len(table)
    seen, band = timing.sum(axis=0), Band(size, model.band + 1)
    typical = (fixed(timing / seen) * relative[..., None]).sum(axis=0)

    # With few defaults, the counts show only B times the default rate's sd and slopes.
    log_unit = -fixed(1 / (1 + table[..., size].sum(axis=0) / _TELLING_DEFAULTS)) * pt.log(sd[0])
    if "default_coefficient_raw" in graph.named_vars:
        transports.add("default_coefficient_raw", _scaled, -log_unit[:, None])
    rough = _add_sensitivity(transports, model.band_on(counts), log_unit, seen, typical)
    transports.add("error", _errors, *_evidence(table, usual, mean, sd, rough))

    rows, outer, inner = _link_cells(band)
    pair = np.array([seen[rows, outer], seen[rows, inner]])
    pilot = np.log(pair[0] / pair[1]), np.minimum((1 / pair).sum(axis=0) ** 0.5, 1)
    transports.add("weight_ratio_raw", _ratios, band, *pilot, graph["sensitivity"] * typical)
    return transports


def _tilted_mean(panel: Panel, sensitivity: Tensor) -> tuple[Floats, Tensor]:
    """The mean matrix of the shortest horizon, and how far B tilts it from A, in log-odds.

    That starts as log E exp(B × D / D̄). It is less where the worst periods move a whole row.
    """
    seen = np.nansum(panel.realised[:, np.argmin(panel.horizons), :, :-1], axis=0) + 1e-3
    levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    rates = np.quantile(panel.futures[..., 0, :], levels, axis=(0, 1, 2))
    # Measured from the rate with the largest tilt, so that nothing overflows.
    top = np.where(np.triu(np.ones_like(seen)), rates[-1, :, None], rates[0, :, None])
    swings = pt.exp(fixed(rates[..., None] - top) * sensitivity)
    mean, odds = swings.mean(axis=0), fixed(seen / seen.diagonal()[:, None])
    for _ in range(_PASSES):
        stay = 1 / (odds * swings / mean).sum(axis=-1, keepdims=True)
        mean = (stay * swings).sum(axis=0) / stay.sum(axis=0)
    return seen, fixed(top) * sensitivity + pt.log(mean)


def _nearly_linear(coordinates: Tensor) -> tuple[Tensor, Tensor]:
    """Positive values. In logs, one that may be zero or large has a long tail and a steep wall."""
    unit = _TYPICAL_SENSITIVITY / 3
    root = pt.softplus(coordinates + 1)
    return unit * root * (1 + root / 4), np.log(unit) + pt.log1p(root / 2) - pt.softplus(
        -1 - coordinates
    )


def pseudo_density(
    model: Model,
    band: Band,
    panel: Panel,
    included: Tensor = None,
    like: Panel | None = None,
    offset: Tensor = 0.0,
) -> LogDensity:
    """That of `pseudo_graph`, in the coordinates that suit `panel`, or else the panel `like`."""
    graph = pseudo_graph(model, band, panel, included, offset)
    transports, (seen, tilt) = Transports(graph), _tilted_mean(like or panel, graph["sensitivity"])
    if isinstance(graph.rvs_to_transforms[graph["sensitivity_raw"]], LogTransform):
        transports.add("sensitivity_raw", _nearly_linear)
    rows, outer, inner = _link_cells(band)
    rates = (like or panel).realised[:, np.argmin(panel.horizons)]
    sd = np.sqrt(mean_rates((rates - mean_rates(rates)) ** 2))[rows, outer] + 1e-3
    error = np.clip(sd * np.sqrt(len(rates)) / seen[rows, outer], 0.02, 1)
    log_pilot = np.log(seen[rows, outer] / seen[rows, inner])
    transports.add("weight_ratio_raw", _ratios, band, log_pilot, error, tilt)
    return LogDensity.of(graph, transports)
