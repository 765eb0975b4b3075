"""PD term structures."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from migrato.arguments import check_choice
from migrato.arrays import Floats
from migrato.data.lengths import Length, in_years
from migrato.errors import InputError, listing
from migrato.inference.derived import annotate, default_flags, if_given
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.summary import summarise, with_labels_last
from migrato.risk import horizons
from migrato.risk.incidence import cumulative_incidence
from migrato.risk.level import require_default
from migrato.risk.projection import Exits, Projection
from migrato.risk.scenarios.scenario import Scenarios

type Kind = Literal["cumulative", "marginal", "forward"]

_PILOT_DRAWS = 100

KINDS = ("cumulative", "marginal", "forward")

TWO_UNCERTAINTIES = (
    "lower and upper bound the PD, an average over the cycle's possible futures; rate_lower and "
    "rate_upper bound the default rate that a large portfolio may see in the one future that comes."
)


def _flags(fit: Fit, pds: Floats) -> Any:
    """For PDs [scenario, draw, rating, horizon]. A single scenario's flags lack its axis.

    A few very persistent draws can have a long-run law far worse than anything in the data.
    """
    top = np.sort(pds, axis=1)[:, len(pds[0]) - len(pds[0]) // 100 :]
    lopsided = np.where(top.sum(axis=1) > pds.sum(axis=1) / 4, "mean rests on a few draws", "")
    known = default_flags(fit)[:, None]
    flags = np.where(known == "", lopsided, known)
    return flags if len(flags) > 1 else flags[0]


def _windows(
    fit: Fit, horizon: Length, kind: Kind, step: Length | None, window: Length | None
) -> Floats:
    """[start or end, point], in years."""
    check_choice("the kind of PD", kind, KINDS)
    last = in_years(horizon)
    stride = fit.data.period_years if step is None else in_years(step, "the step")
    if window is None:
        ends = horizons.grid(last, stride)
        return np.array([np.append(0, ends[:-1]) * (kind != "cumulative"), ends])
    length = in_years(window, "the window")
    if kind == "cumulative" or length > last:
        raise InputError("a window is for marginal or forward PDs, and at most the horizon long")
    starts = np.append(0, horizons.grid(last - length, stride) if last - length > 1e-7 else [])
    return np.array([starts, starts + length])


def _over_windows(gone: Floats, kind: Kind) -> Floats:
    """From shares absorbed at the windows' starts and then their ends, to PDs. Forward is eq. 9."""
    start, end = np.split(gone, 2, axis=-2)
    defaulted = np.maximum(end[..., 0] - start[..., 0], 0)
    if kind != "forward":
        return defaulted
    return np.minimum(defaulted / np.maximum(1 - start.sum(axis=-1), 1e-15), 1)


def _mixture(paths: Floats, weights: Floats) -> Floats:
    """Add to [scenario, draw, path, ...] one in which each path follows a scenario by chance."""
    if len(paths) == 1:
        return paths
    draw, path = np.indices(paths.shape[1:3])
    evenly = ((draw * paths.shape[2] + path + 0.5) * (np.sqrt(5) - 1) / 2) % 1
    chosen = np.searchsorted(np.cumsum(weights)[:-1], evenly, side="right")
    return np.concatenate([paths, paths[chosen, draw, path][None]])


def _curves(
    projection: Projection, windows: Floats, kind: Kind, sector: str | None, realised: bool
) -> list[xr.DataArray]:
    """The PDs, and if asked the default rates on single paths."""
    fit = projection.fit
    require_default(fit)
    incidence = cumulative_incidence(
        projection, windows.ravel(), projection.mix(sector)[None], realised
    )
    expected = _over_windows(projection.with_average(list(incidence.expected[:, :, 0])), kind)
    starts, ends = map(horizons.as_labels, windows)
    coords, flags = {"rating": fit.data.ratings, "horizon": ends}, _flags(fit, expected)
    found = [projection.label(expected, f"{kind} PD", coords, incidence.notes, flags)]
    if realised:
        rates = _over_windows(_mixture(incidence.realised[:, :, :, 0], projection.weights), kind)
        like = found[0]
        axes = {dim: like[dim] for dim in like.dims if dim != "draw"}
        values = np.moveaxis(rates, 0, 2).reshape(like.shape[0], -1, *like.shape[2:])
        paths = xr.DataArray(values, axes, like.dims, f"{kind} default rate")
        found.append(annotate(paths, fit, flags=flags).assign_attrs(like.attrs))
    return (
        found
        if kind == "cumulative"
        else [c.assign_coords(start=("horizon", starts)) for c in found]
    )


def _noisy(
    projection: Projection, pds: xr.DataArray, windows: Floats, kind: Kind, sector: str | None
) -> Any:
    """Where most of an interval's variance comes from having too few paths for each draw.

    A few draws of `pds` are simulated again, and the differences set against their spread.
    """
    again = _curves(projection.pilot(_PILOT_DRAWS), windows, kind, sector, False)[0]
    first, second = pds.sel(draw=again["draw"]).to_numpy(), again.to_numpy()
    noise, spread = (
        np.subtract(*np.quantile(values, [0.95, 0.05], axis=(0, 1)))
        for values in ((first - second) / np.sqrt(2), np.concatenate([first, second]))
    )
    return (noise**2 > spread**2 / 2).ravel()


def default_curve(
    fit: Fit,
    horizon: Length = 5,
    *,
    kind: Kind = "cumulative",
    step: Length | None = None,
    window: Length | None = None,
    as_of: str | int | None = None,
    scenarios: Scenarios = None,
    sector: str | None = None,
    realised: bool = False,
    exits: Exits = True,
    draws: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """PDs by `rating` and `horizon` in years, from the end of the period `as_of` (the last) on.

    A `marginal` PD is the chance of default between `start` and `horizon`; a `forward` PD is that
    for an obligor still rated at `start` (Duan's eq. 9). Points are a `step` apart, one period by
    default, and span one step unless a `window` is given. `as_of="ttc"` starts through the cycle.
    Several scenarios add a `scenario` dim, whose last entry is their weighted average.

    Each draw is a PD: an average over the futures of the cycle. With `realised`, each is instead
    the default rate of a large portfolio in one future. At most `draws` of the fit's draws are
    used, with `paths` of the cycle for each. Withdrawals compete with default where the model has
    them; with `exits=False` they never do, and with `exits="observed"` they do in any model.
    """
    windows = _windows(fit, horizon, kind, step, window)
    needs = [Need.CORRELATIONS] * bool(realised)
    projection = Projection(
        fit, as_of, scenarios, needs=needs, exits=exits, draws=draws, paths=paths, seed=seed
    )
    return _curves(projection, windows, kind, sector, realised)[-1]


def forecast(
    fit: Fit,
    horizon: Length = 5,
    *,
    kind: Kind = "cumulative",
    step: Length | None = None,
    window: Length | None = None,
    as_of: str | int | None = None,
    scenarios: Scenarios = None,
    sector: str | None = None,
    interval: float = 0.9,
    exits: Exits = True,
    draws: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """`default_curve` as a table, with the interval of the PD and the range of the default rate."""
    windows = _windows(fit, horizon, kind, step, window)
    needs = if_given(fit, Need.CORRELATIONS)
    projection = Projection(
        fit, as_of, scenarios, needs=needs, exits=exits, draws=draws, paths=paths, seed=seed
    )
    unknown = fit.why_not(Need.CORRELATIONS)
    curves = _curves(projection, windows, kind, sector, realised=unknown is None)
    table, *rates = (summarise(curve, interval).drop(columns="sd") for curve in curves)
    for side in ("lower", "upper"):
        table[f"rate_{side}"] = rates[0][side] if rates else np.nan
    if kind != "cumulative":
        table["start"] = np.resize(curves[0]["start"].to_numpy(), len(table))
    if (
        projection.sample.size >= _PILOT_DRAWS
        and (noisy := _noisy(projection, curves[0], windows, kind, sector)).any()
    ):
        table.attrs["cautions"].append(
            f"For {listing(table['rating'][noisy].unique())}, simulation noise makes up most of "
            "some intervals of the PD; more --paths would narrow them."
        )
    table.attrs["notes"].append(
        f"The default rate has no range: {unknown}" if unknown else TWO_UNCERTAINTIES
    )
    return with_labels_last(table)
