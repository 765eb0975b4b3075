"""The main figures. Each returns a Matplotlib figure."""

from itertools import product

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from migrato.diagnostics import credit_cycle
from migrato.inference.record import Fit
from migrato.inference.summary import summarise
from migrato.report import style


def _stamp(figure: Figure, result: xr.DataArray) -> Figure:
    """A figure can leave the report, so it carries its own warning."""
    if "flag" in result.coords and any(
        "not converged" in flag for flag in result["flag"].values.flat
    ):
        figure.suptitle("The fit has not converged", color=style.RED, x=0.01, ha="left")
    return figure


@style.styled()
def plot_cycle(fit: Fit, interval: float = 0.9) -> Figure:
    """The latent credit cycle with its band: one panel for each factor."""
    cycle = credit_cycle(fit)
    dims = [dim for dim in cycle.dims if dim not in ("chain", "draw", "period")]
    picks = list(product(*(cycle[dim].to_numpy() for dim in dims)))
    titles = [", ".join(map(str, pick)) for pick in picks]
    figure, axes = style.panels(titles, "Period", "Factor (higher is better)")
    for axis, pick in zip(axes, picks, strict=True):
        table = summarise(cycle.sel(dict(zip(dims, pick, strict=True))), interval)
        axis.axhline(0, color=style.INK, linewidth=0.6)
        style.band(axis, np.arange(len(table)), table)
        style.label_periods(axis, fit.data.periods)
    return _stamp(figure, cycle)


@style.styled()
def plot_curves(curves: xr.DataArray, interval: float = 0.9) -> Figure:
    """PDs by `rating` and `horizon`, one panel for each rating."""
    ratings = [str(rating) for rating in curves["rating"].to_numpy()]
    name = str(curves.name)
    figure, axes = style.panels(ratings, "Horizon in years", name[:1].upper() + name[1:])
    for axis, rating in zip(axes, ratings, strict=True):
        table = summarise(curves.sel(rating=rating), interval)
        style.band(axis, table["horizon"].to_numpy(), table)
        axis.set_ylim(bottom=0)
        style.in_percent(axis)
    return _stamp(figure, curves)
