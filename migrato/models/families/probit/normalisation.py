"""The parameters as they are reported, from arrays or tensors with any leading axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from migrato.arrays import Tensor
from migrato.data import Counts
from migrato.models.families.probit.options import ProbitOptions
from migrato.models.links import LINKS

type Reported = dict[str, tuple[tuple[str, ...], Tensor]]
"""By name: the dims and the values."""


def added_dims(model: ProbitOptions, counts: Counts) -> dict[str, Sequence[Any]]:
    """The labels of the dims that this model adds to those of the data."""
    numbers = [str(number + 1) for number in range(model.factors)] * (model.factors > 1)
    labels = {
        "boundary": counts.destinations[1:],
        "latent": numbers,
        "earlier_latent": numbers,
        "lag": [str(number + 1) for number in range(model.lags)],
    }
    return {dim: values for dim, values in labels.items() if values}


def by_factor(model: ProbitOptions, dims: tuple[str, ...], values: Tensor) -> tuple[Any, Tensor]:
    """A single factor needs no `latent` dim, which is the last axis of `values`."""
    return ((*dims, "latent"), values) if model.factors > 1 else (dims, values[..., 0])


def systematic_variance(model: ProbitOptions, sensitivity: Tensor, transition: Tensor) -> Tensor:
    """Of each rating's score, and the part of it that last period's factors leave unknown.

    `sensitivity` is [..., from, lag, factor]. Innovations are added in turn, latest first.
    """
    carried, added = sensitivity[..., 0, :], []
    for lag in range(model.lags + 1):
        older = carried @ transition
        added.append((carried**2).sum(axis=-1) - (older**2).sum(axis=-1))
        carried = older + sensitivity[..., lag + 1, :] if lag < model.lags else older
    return sum(added) + (carried**2).sum(axis=-1), added[0]


def normalised(
    model: ProbitOptions,
    ratings: int,
    bands: tuple[Tensor, Tensor, Tensor],
    sensitivity: Tensor | None,
    transition: Tensor | None,
    coefficient: Tensor | None,
) -> Reported:
    """Rescale the score so that the best rating has the spread that `model.normalisation` fixes.

    `bands` holds the thresholds, levels and volatilities. `sensitivity` is [..., from, lag, factor]
    with the present as lag 0, and `coefficient` [..., from, series].
    """
    thresholds, level, volatility = bands
    own, systematic, innovation = (LINKS[model.link].sd * volatility) ** 2, 0, 0
    if sensitivity is not None:
        systematic, innovation = systematic_variance(model, sensitivity, transition)
    spreads = {
        "volatility": volatility,
        "total": (own + systematic) ** 0.5,
        "conditional": (own + innovation) ** 0.5,
    }
    unit = spreads[model.normalisation][..., :1]
    # What is one by definition is set to one, since rounding errors would look like a bad chain.
    shared = model.volatilities == model.sensitivities == "common"
    pinned = np.ones(ratings) if shared else np.eye(ratings)[0]
    spreads = {
        name: spread / unit * (1 - pinned) + pinned
        if name == model.normalisation
        else spread / unit
        for name, spread in spreads.items()
    }

    found: Reported = {
        "thresholds": (("boundary",), thresholds / unit),
        "level": (("from",), level / unit),
        "volatility": (("from",), spreads["volatility"]),
    }
    if sensitivity is not None and transition is not None:
        scaled = sensitivity / unit[..., None, None]
        found["sensitivity"] = by_factor(model, ("from",), scaled[..., 0, :])
        if model.lags:
            found["lagged_sensitivity"] = by_factor(model, ("from", "lag"), scaled[..., 1:, :])
        found["total_volatility"] = (("from",), spreads["total"])
        if model.persists:
            whole = (("latent", "earlier_latent"), transition)
            found["persistence"] = whole if model.factors > 1 else ((), transition[..., 0, 0])
    if coefficient is not None:
        scaled = coefficient / unit[..., None]
        common = (("series",), scaled[..., 0, :])
        by_rating = (("from", "series"), scaled)
        found["coefficient"] = by_rating if model.covariates == "rating" else common
    return found


def factor_states(model: ProbitOptions, periods: int) -> Any:
    """[period, lag]: positions in a path that starts `model.lags` periods before the data."""
    return np.arange(periods)[:, None] + model.lags - np.arange(model.lags + 1)


def factor_variables(model: ProbitOptions, states: Tensor) -> Reported:
    """From states [..., period, lag, factor]."""
    found = {"factor": by_factor(model, ("period",), states[..., 0, :])}
    if model.lags:
        found["lagged_factor"] = by_factor(model, ("period", "lag"), states[..., 1:, :])
    return found
