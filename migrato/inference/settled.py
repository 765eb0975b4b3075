"""What to tell of the covariates that a lag has settled before a forecast starts."""

import numpy as np
import xarray as xr

from migrato.data.periods import following, parse_all
from migrato.errors import listing
from migrato.inference.record import Fit
from migrato.models.covariates import Scaling, known_ahead


def settled_values(fit: Fit, period: int | None) -> dict[str, list[float]]:
    """Each lagged covariate's known values after a fitted period, in the units of its file."""
    return {} if period is None or not fit.model.uses_covariates else _known(fit, period)


def _known(fit: Fit, period: int) -> dict[str, list[float]]:
    counts, found = fit.data, {}
    columns = known_ahead(counts, period).T
    for name, known, sd in zip(counts.covariate_names, columns, Scaling.of(counts).sd, strict=True):
        recipe = counts.covariate_recipes.get(name, {})
        if recipe.get("lag") and sd:
            found[name] = (known[~np.isnan(known)] * recipe["spread"] + recipe["centre"]).tolist()
    return found


def settled_notes(fit: Fit, period: int | None) -> list[str]:
    """The values that are used."""
    notes = []
    for name, values in settled_values(fit, period).items():
        if values:
            lag, told = fit.data.covariate_recipes[name]["lag"], _told(fit, name, period, values)
            notes.append(f"With its lag of {lag}, {name} is already known: {told}.")
    return notes


def settled_cautions(fit: Fit, period: int | None) -> dict[str, str]:
    """By covariate, where values that should be known are not in the fit."""
    cautions = {}
    for name, values in settled_values(fit, period).items():
        if lacking := _periods(fit, name, period)[len(values) :]:
            dated, served = (listing(labels, 4) for labels in zip(*lacking, strict=True))
            cure = "Refit to use what is known."
            if "by_period" in fit.data.covariate_recipes[name]:
                cure = f"Refit with a series that covers {dated} in full."
            cautions[name] = (
                f"With its lag, {name} in {dated} drives {served}. The fit does not hold that, so "
                f"it is drawn from an AR(1), though it lies in the past. {cure}"
            )
    return cautions


def unused_cautions(fit: Fit, period: int | None) -> dict[str, str]:
    """By covariate, where the model holds it in its state and so draws what is already known."""
    if period is None or fit.model.uses_covariates or fit.model.ignores_covariates:
        return {}
    return {
        name: f"With its lag, {name} is already known ({_told(fit, name, period, values)}), but "
        f"{fit.name} draws it from its dynamics. To use what is known, give it in a scenario."
        for name, values in _known(fit, period).items()
        if values
    }


def with_settled(result: xr.DataArray, fit: Fit, period: int | None) -> xr.DataArray:
    """Add the notes and cautions to a result that looks ahead from a fitted period, if any."""
    return result.assign_attrs(
        notes=[*result.attrs["notes"], *settled_notes(fit, period)],
        cautions=[
            *result.attrs["cautions"],
            *(settled_cautions(fit, period) | unused_cautions(fit, period)).values(),
        ],
    )


def _told(fit: Fit, name: str, period: int | None, values: list[float]) -> str:
    pairs = zip(values, _periods(fit, name, period), strict=False)
    return listing([f"{value:.4g} in {of} drives {served}" for value, (of, served) in pairs], 12)


def _periods(fit: Fit, name: str, period: int | None) -> list[tuple[str, str]]:
    """The period that each value within the lag is of, and the one that it serves."""
    assert period is not None
    now, lag = parse_all(fit.data.periods)[period], fit.data.covariate_recipes[name]["lag"]
    served = following(now, lag)
    return [(str(now.shifted(step - lag)), label) for step, label in enumerate(served, 1)]
