"""Intensity against probit, with observed and with latent factors.

It is shown when the study has a fit of each kind, or when `extras["four_way"]` is true or holds the
result of `diagnostics.four_way`.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from migrato.diagnostics.cousin_kheliouen.four_models import (
    KINDS,
    FourWay,
    by_kind,
    compare_fits,
    four_way,
)
from migrato.inference.fitting import Recipe
from migrato.report import style
from migrato.report.blocks import Block, Caution, Plot, Study, TableBlock

TITLE, ORDER = "Intensity or probit, observed or latent factors", 25

_RISKIEST = 4
_LINES = dict(
    zip(
        KINDS,
        [(style.BLUE, "-"), (style.ORANGE, "-"), (style.GREEN, "--"), (style.RED, "--")],
        strict=True,
    )
)


def blocks(study: Study) -> Iterator[Block]:
    asked, fits = study.extras.get("four_way"), by_kind(study.fits.values())
    if isinstance(asked, FourWay):
        result = asked
    elif len(fits) == len(KINDS):
        result = compare_fits(fits, interval=study.interval)
    elif asked:
        settings = {k: v for k, v in Recipe.of(study.fit).settings.items() if k != "method"}
        result = four_way(study.data, interval=study.interval, **settings)
    else:
        return
    yield _verdict(result.scores, result.periods["period"].nunique())
    yield from map(Caution, result.scores.attrs["cautions"])
    yield TableBlock(result.scores, "The four models.", ("coverage", "pd_rmse"))
    caption = "One-period PDs of the riskiest ratings, in sample. Each panel has its own scale."
    yield Plot(_plot_default_rates(result), caption)
    caption = "The mean singular value of the matrix less the identity: higher means more moves."
    yield Plot(_plot_mobility(result), caption)
    periods = result.periods.copy()
    periods.attrs = {}
    yield TableBlock(periods, "Log scores by forecast period.", folded=True)


def _verdict(scores: pd.DataFrame, periods: int) -> str:
    best, second = scores.iloc[0], scores.iloc[1]
    clear = -second["log_score_diff"] > special.stdtrit(periods - 1, 0.975) * second["diff_se"]
    return (
        f"Out of sample, “{best['model']}” forecasts the cohort counts best. Its lead over "
        f"“{second['model']}” {'is clear' if clear else 'could be chance'}, by a t-test at 5% over "
        f"the forecast periods ({periods})."
    )


def _draw(axis: Axes, table: pd.DataFrame, periods: Sequence[str]) -> None:
    places = np.arange(len(periods))
    seen = table["empirical"][: len(periods)]
    axis.plot(places, seen, "o", color=style.INK, markersize=3, label="empirical", zorder=3)
    for kind, own in table.groupby("model", sort=False):
        colour, dashes = _LINES[str(kind)]
        label = f"{kind}{'' if own['converged'].all() else ' (not converged)'}"
        axis.plot(places, own["mean"], dashes, color=colour, label=label)
    style.label_periods(axis, periods)


def _plot_default_rates(result: FourWay) -> Figure:
    rates = result.default_rates
    ratings, periods = (list(dict.fromkeys(rates[name])) for name in ("rating", "period"))
    figure, axes = style.panels(ratings[-_RISKIEST:], "Period", "PD", columns=2, height=2.3)
    for axis, rating in zip(axes, ratings[-_RISKIEST:], strict=True):
        _draw(axis, rates[rates["rating"] == rating], periods)
        style.in_percent(axis)
    style.legend(figure)
    return figure


def _plot_mobility(result: FourWay) -> Figure:
    figure, (axis,) = style.panels([""], "Period", "SVD mobility")
    _draw(axis, result.mobility, list(dict.fromkeys(result.mobility["period"])))
    style.legend(figure)
    return figure
