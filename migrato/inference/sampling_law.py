"""From an estimate and its covariance to draws that stand in for a posterior, labelled so.

A method calls `inverse_information`, then `normal_draws`, maps the draws to the model's variables,
and hands them to `as_estimate`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.errors import listing
from migrato.inference.settings import Estimate, Settings
from migrato.inference.verdict import Verdict
from migrato.models.dynamics import matrix_root
from migrato.models.numerics import jacobian

type Variables = Mapping[str, tuple[Sequence[str], Floats]]
"""By name: the dims, and the values with a leading axis of draws."""

WIDEST = 3.0
"""A coordinate with a larger standard error counts as undetermined, and is drawn no wider."""

USUAL_DRAWS = 1000
_LONGEST_RECENTRING = 0.5
"""In standard errors."""


def undetermined(names: Iterable[str]) -> list[str]:
    """The verdict's problem for parameters that the data leaves open, if there are any."""
    if not (names := list(dict.fromkeys(names))):
        return []
    return [
        f"The data does not determine {listing(names)}, so their figures mean nothing: choose a "
        "simpler model, or the method nuts."
    ]


def inverse_information(information: Floats, names: Sequence[str]) -> tuple[Floats, list[str]]:
    """A covariance from minus the Hessian, and the problems of any flat directions.

    `names` has one entry for each coordinate. Coordinates should be free of units.
    """
    values, vectors = np.linalg.eigh(np.nan_to_num(information))
    flat = values < WIDEST**-2
    covariance = (vectors / np.maximum(values, WIDEST**-2)) @ vectors.T
    share = (vectors[:, flat] ** 2).sum(axis=-1)
    return covariance, undetermined(compress(names, share > share.max() / 2))


def normal_draws(
    estimate: Floats,
    covariance: Floats,
    settings: Settings,
    rng: np.random.Generator,
    reported: Callable[[Floats], Floats] | None = None,
) -> Floats:
    """[draw, coordinate] from N(estimate, covariance), in opposite pairs: their mean is exact.

    `reported` maps such an array to the parameters that a summary shows, [draw, parameter]. The
    draws are then moved, by under half a standard error, so that the mean of those is their
    estimate too. Otherwise the mean of exp(coordinate), say, would lie above it.
    """
    count = (settings.chains or 1) * (settings.draws or USUAL_DRAWS)
    half = rng.standard_normal((count // 2, len(estimate)))
    if len(half) > 2 * len(estimate):
        half = half @ np.linalg.inv(matrix_root(half.T @ half / len(half)))
    normals = np.concatenate([half, -half, np.zeros((count % 2, len(estimate)))])
    root = matrix_root(covariance)
    draws = estimate + rng.permutation(normals) @ root
    if reported is None:
        return draws

    slopes = root @ jacobian(reported, estimate)
    errors = np.linalg.norm(slopes, axis=0)
    moving = errors > 1e-8
    inverse = np.linalg.pinv(slopes[:, moving] / errors[moving], rcond=1e-6)
    target, shift = reported(estimate[None])[0], np.zeros(len(estimate))
    for _ in range(8):
        missed = target - reported(draws + shift @ root).mean(axis=0)
        shift += (missed[moving] / errors[moving]) @ inverse
        shift *= _LONGEST_RECENTRING / max(float(np.linalg.norm(shift)), _LONGEST_RECENTRING)
    return draws + shift @ root


def as_estimate(
    estimator: str,
    draws: Variables,
    coords: Mapping[str, Sequence[Any]],
    settings: Settings,
    *,
    seconds: float,
    point: Variables | None = None,
    problems: Iterable[str] = (),
    remarks: Iterable[str] = (),
    details: Mapping[str, Any] | None = None,
    unidentified: Mapping[str, str] | None = None,
    held: Iterable[str] = (),
) -> Estimate:
    """Label the draws, and say what they are. `estimator` reads like "maximum likelihood".

    `point` holds the estimate itself as a single draw, and becomes the group `point_estimate`.
    `held` names the variables in which an exact zero was set, and not estimated.
    """
    chains = settings.chains or 1

    def labelled(variables: Variables, lead: tuple[str, ...], shape: tuple[int, ...]) -> xr.Dataset:
        table = xr.Dataset(
            {
                name: ((*lead, *dims), np.reshape(values, (*shape, *values.shape[1:])))
                for name, (dims, values) in variables.items()
            }
        )
        labels = {dim: list(coords.get(str(dim), range(n))) for dim, n in table.sizes.items()}
        return table.assign_coords(labels)

    length = len(next(iter(draws.values()))[1]) // chains
    groups = {"posterior": labelled(draws, ("chain", "draw"), (chains, length))}
    if point is not None:
        groups["point_estimate"] = labelled(point, (), ())
    broken = [name for name, (_, values) in draws.items() if not np.isfinite(values).all()]
    label = (
        f"No prior was used: the draws come from the large-sample law of the {estimator} "
        "estimator, so they are no posterior, and intervals are approximate confidence intervals."
    )
    verdict = Verdict((*problems, *undetermined(broken)), remarks=(label, *remarks))
    used: dict[str, Any] = {"chains": chains, "draws": length, "sampling_seconds": seconds}
    if zeros := [n for n in held if n in draws and not draws[n][1].any(axis=0).all()]:
        used["held_at_zero"] = zeros
    return Estimate(groups, verdict, used | dict(details or {}), dict(unidentified or {}))
