"""The fitted default correlations beside Basel's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from migrato.inference.derived import structure
from migrato.report import style
from migrato.report.blocks import Block, Plot, Study, TableBlock
from migrato.risk.capital.basel import Basel
from migrato.risk.capital.basel_curve import basel_comparison, implied_default_correlation

TITLE, ORDER = "Default correlation against Basel", 72

_DRAWS = 200


def plot_basel_curve(table: pd.DataFrame, name: str) -> Figure:
    figure = Figure((style.WIDTH, 3.6), layout="constrained")
    axis = figure.add_subplot()
    pds = np.clip(table["pd"].to_numpy(), 1e-7, 1)
    grid = np.geomspace(pds.min() / 2, min(2 * pds.max(), 0.99), 200)
    basel = implied_default_correlation(grid, Basel())
    axis.plot(grid, basel, color=style.ORANGE, label="Basel, corporate")
    axis.vlines(pds, table["lower"], table["upper"], color=style.BLUE, alpha=0.5)
    axis.plot(pds, table["mean"], "o", color=style.BLUE, label=name)
    upright: dict[str, Any] = {"rotation": 90, "fontsize": 7} if len(table) > 10 else {}
    for rating, x, y in zip(table["rating"], pds, table["upper"], strict=True):
        axis.annotate(rating, (x, y), (0, 5), textcoords="offset points", ha="center", **upright)
    axis.margins(y=0.12)
    axis.set(xscale="log", xlabel="One-year PD", ylabel="Default correlation")
    style.in_percent(axis)
    axis.xaxis.set_major_formatter(lambda value, _: f"{100 * value:.3g}%")
    axis.xaxis.set_minor_formatter(lambda *_: "")
    style.legend(figure)
    return figure


def blocks(study: Study) -> Iterator[Block]:
    fit = study.fit
    if fit.data.default is None or not structure(fit).state_size:
        return
    table = basel_comparison(fit, interval=study.interval, draws=_DRAWS)
    caption = (
        "The default correlation of two obligors of one rating, over a year and through the cycle. "
        "Above the curve, defaults cluster more than the capital formula assumes."
    )
    name = fit.name + " (not converged)" * (not fit.verdict.converged)
    yield Plot(plot_basel_curve(table, name), caption)
    yield TableBlock(
        table, "The same in figures.", tuple(table.select_dtypes("number")), folded=True
    )
