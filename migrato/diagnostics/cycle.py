"""The fitted credit cycle: its latent factors, and the covariates' part in them."""

from itertools import product
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from migrato.arguments import check_choice
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.inference.derived import Sample, annotate, if_given, structure
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.summary import summarise
from migrato.models import cycle
from migrato.models.covariates import Scaling
from migrato.models.process import Process, covariate_values

type Part = Literal["whole", "covariates", "rest"]

PARTS = ("whole", "covariates", "rest")
_STEP = 1e-4


def credit_cycle(fit: Fit, part: Part = "rest") -> xr.DataArray:
    """The cycle by period, and by whatever else it varies. Higher is a better economy.

    `part` matters only where the `fit` has covariates. `rest` is the latent factor, which is what
    they leave unexplained; `covariates` is their effect, in the factor's units; and `whole` is
    the sum, which shows the good and bad years. With no latent state the covariates are the whole
    cycle, which is then in standard deviations.
    """
    check_choice("the part of the cycle", part, PARTS)
    return _parts(fit, (part,))[part]


def cycle_table(fit: Fit, interval: float = 0.9, part: Part = "whole") -> pd.DataFrame:
    """A summary of one `part`. With covariates, the means of `covariates` and `rest` follow."""
    check_choice("the part of the cycle", part, PARTS)
    parts = _parts(fit, PARTS)
    table = summarise(parts[part], interval)
    if has_observed_part(fit):
        for name in PARTS[1:]:
            table[name] = parts[name].mean(("chain", "draw")).to_numpy().ravel()
        table.attrs["notes"].append(
            "The columns covariates and rest are the means of the whole cycle's two parts."
            + " A scenario's factor columns give the rest." * ("factor" in fit.posterior)
        )
    return table


def has_observed_part(fit: Fit) -> bool:
    return fit.model.uses_covariates and bool(fit.data.covariate_names)


def is_all_observed(fit: Fit) -> bool:
    """Whether the covariates are all that moves the default rate."""
    observed = has_observed_part(fit) and fit.data.default is not None
    return observed and not structure(fit).state_size


def _observed_cycle(fit: Fit, wanted: tuple[str, ...]) -> dict[str, xr.DataArray]:
    """With no factor to lend its units, it is the cycle of scenarios."""
    if wanted == ("rest",):
        raise InputError(
            f"this fit of {fit.name} has no latent credit cycle; its covariates make the part "
            "'whole'"
        )
    every = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
    sample, counts = Sample(fit, every, needs=[Need.CYCLE]), fit.data
    weights = sample.map(lambda process, _: cycle.cycle_weights(process, counts), 8)
    whole = weights @ Scaling.of(counts).centre(covariate_values(counts))[0].T
    notes = [
        f"{fit.name} has no latent factor, so the whole cycle is due to "
        f"{listing(counts.covariate_names)}, and the rest is zero. Its interval does not show "
        "how strongly the cycle acts.",
        cycle.DEFINITION,
    ]
    flags = np.where(counts.cohorts.any(axis=(1, 2)), "", "no data")
    found = {"whole": whole, "covariates": whole, "rest": np.zeros_like(whole)}
    coords = {"period": counts.periods}
    return {part: sample.label(found[part], "cycle", coords, notes, flags) for part in wanted}


def _parts(fit: Fit, wanted: tuple[str, ...]) -> dict[str, xr.DataArray]:
    if is_all_observed(fit):
        return _observed_cycle(fit, wanted)
    fit.require(Need.CYCLE)
    if "factor" not in fit.posterior:
        raise InputError(f"this fit of {fit.name} has no latent credit cycle; p3 has one")
    factor = fit.posterior["factor"]
    gaps = xr.DataArray(~fit.data.cohorts.any(axis=(1, 2)), dims="period")
    flags = xr.where(gaps, "no data", "").broadcast_like(factor.isel(chain=0, draw=0)).to_numpy()
    observed, notes = xr.zeros_like(factor), {part: list[str]() for part in PARTS}
    if has_observed_part(fit):
        observed = observed if wanted == ("rest",) else _observed_part(fit, factor)
        names = listing(fit.data.covariate_names)
        notes = {
            "whole": [f"This is the whole cycle: the part due to {names}, plus the rest."],
            "covariates": [f"This is only the part of the cycle that is due to {names}."],
            "rest": [
                f"This is only the rest of the cycle, after {names}: a recession that the "
                "covariates explain does not show in it."
            ],
        }
    found = {"whole": factor + observed, "covariates": observed, "rest": factor}
    return {part: annotate(found[part], fit, notes[part], flags) for part in wanted}


def factor_places(fit: Fit) -> dict[tuple[str, ...], int]:
    """Where each reported factor, by its labels other than the period, lies in the state."""
    sample = Sample(fit, 1, needs=if_given(fit, Need.CYCLE))
    path, places = sample.first.path, dict[tuple[str, ...], int]()
    if "factor" in sample.draws and path is not None:
        factor = fit.posterior["factor"].sel({d: at[0] for d, at in sample.coords.items()})
        dims = [dim for dim in factor.dims if dim != "period"]
        for pick in product(*(factor[dim].to_numpy() for dim in dims)):
            own = factor.sel(dict(zip(dims, pick, strict=True))).to_numpy()
            same = np.flatnonzero(np.isclose(path[0].T, own).all(axis=-1))
            if free := [int(place) for place in same if place not in places.values()]:
                places[tuple(map(str, pick))] = free[0]
    return places


def _observed_part(fit: Fit, factor: xr.DataArray) -> xr.DataArray:
    sample = Sample(fit, factor.sizes["chain"] * factor.sizes["draw"], needs=[Need.CYCLE])
    places = list(factor_places(fit).values())
    ordered = factor.transpose("chain", "draw", "period", ...)
    if len(places) != np.prod(ordered.shape[3:]):
        raise InputError(f"{fit.name}'s factors are not in its state, so only the rest is known")
    points = 2 * (sample.first.loadings.shape[3] + len(fit.data.covariate_names)) + 1
    effects = sample.map(lambda process, _: _as_factors(process, fit.data, places), points)
    centred = covariate_values(fit.data) - Scaling.of(fit.data).mean
    return ordered.copy(data=(centred @ effects.mT).reshape(ordered.shape)).transpose(*factor.dims)


def _as_factors(process: Process, counts: Counts, places: list[int]) -> Floats:
    """[draw, factor, series]: the move of the factors that does what a unit of a covariate does.

    It is the regression of the covariate's score on the factors', over the data's obligors. That
    is exact where covariates act through the factors, and otherwise the nearest such move.
    """
    scaling, size = Scaling.of(counts), process.loadings.shape[3]
    steps = _STEP * np.concatenate([np.ones(size), np.where(scaling.sd > 0, scaling.sd, 1)])
    moves = np.concatenate([np.diag(steps), -np.diag(steps)])
    calm = process.drivers(np.zeros((process.draws, len(moves), process.dynamics.size)))
    drivers, covariates = calm + moves[:, None, None, :size], scaling.mean + moves[None, :, size:]
    # The root of a probability has the Fisher information as its squared slope, up to a constant.
    up, down = np.split(np.sqrt(process.probabilities(drivers, covariates)), 2, axis=1)
    slopes = np.moveaxis(up - down, 1, -1) / steps
    obligors = counts.cohorts.sum(axis=0)
    obligors = obligors if slopes.shape[1] > 1 else obligors.sum(axis=0, keepdims=True)
    information = slopes.mT @ slopes * obligors[..., None, None]
    loadings = process.loadings[..., places]
    rows = np.broadcast_to(loadings, (*information.shape[:3], *loadings.shape[3:]))
    flat = rows.reshape(process.draws, -1, len(places))
    own = (information[..., :size, :size] @ rows).reshape(flat.shape)
    cross = information[..., :size, size:].reshape(*flat.shape[:2], -1)
    return np.linalg.pinv(flat.mT @ own, hermitian=True) @ flat.mT @ cross
