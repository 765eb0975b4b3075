"""Figures of forecasts and losses. Each returns a Matplotlib figure."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from migrato.report import style
from migrato.risk.capital.loss import LossDistribution
from migrato.risk.scenarios.scenario import WEIGHTED

_LINES = (style.BLUE, style.RED, style.GREEN, style.ORANGE, style.PINK, style.SKY)


@style.styled()
def plot_forecast(forecasts: pd.DataFrame | Mapping[str, pd.DataFrame], name: str = "PD") -> Figure:
    """Tables from `risk.forecast`, one panel for each rating.

    One table is drawn with both of its ranges. Several, by name or by scenario, are compared.
    Forward PDs stand at the start of their window, as in Duan's Figures 1 and 2.
    """
    if isinstance(forecasts, pd.DataFrame):
        several = "scenario" in forecasts
        forecasts = (
            dict(list(forecasts.groupby("scenario", sort=False))) if several else {name: forecasts}
        )
    first = next(iter(forecasts.values()))
    ratings, x = list(dict.fromkeys(first["rating"])), "start" if "start" in first else "horizon"
    flags = first["flag"] if "flag" in first else pd.Series("", first.index)
    unseen = set(first["rating"][flags.str.contains("no default observed|no data")])
    titles = [f"{rating}{' (no default seen)' * (rating in unseen)}" for rating in ratings]
    figure, axes = style.panels(titles, f"{x.capitalize()} in years from the as-of date", name)
    for axis, rating in zip(axes, ratings, strict=True):
        for (label, table), colour in zip(forecasts.items(), cycle(_LINES)):
            rows = table[table["rating"] == rating]
            if label == WEIGHTED:
                axis.plot(rows[x], rows["mean"], "--", color=style.INK, label=label)
                continue
            # Matplotlib hides a label that starts with an underscore.
            style.band(axis, rows[x].to_numpy(), rows, colour, f" {label}")
            if len(forecasts) == 1:
                rates: dict[str, Any] = {"color": colour, "linewidth": 0.9, "linestyle": ":"}
                axis.plot(rows[x], rows["rate_lower"], label="Range of the default rate", **rates)
                axis.plot(rows[x], rows["rate_upper"], **rates)
        axis.set_ylim(bottom=0)
        style.in_percent(axis)
    style.legend(figure)
    return style.stamp(figure, first)


@style.styled()
def plot_loss(distribution: LossDistribution) -> Figure:
    """The chance of a loss above each amount, with the expected loss and each value at risk."""
    figure, (axis,) = style.panels([""], "Loss", "Chance of a greater loss")
    losses, measures = distribution.losses, distribution.measures
    chances = np.geomspace(1, 10 / len(losses), 400)
    axis.plot(np.quantile(losses, 1 - chances, method="inverted_cdf"), chances, color=style.BLUE)
    marked = measures[measures["measure"].isin(["expected loss", "value at risk"])]
    for row, colour in zip(
        marked.to_dict("records"), cycle((style.GREEN, style.ORANGE, style.RED))
    ):
        label = "Expected loss" if pd.isna(row["level"]) else f"VaR {100 * row['level']:g}%"
        axis.axvline(row["value"], color=colour, linestyle="--", linewidth=1.1, label=label)
    style.in_percent(axis, log=True)
    axis.xaxis.set_major_formatter(ticker.EngFormatter(sep="") if losses.max() > 1e4 else "{x:g}")
    style.legend(figure)
    return style.stamp(figure, measures)
