"""The main figures. Each returns a Matplotlib figure."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from migrato.diagnostics.backtest_scores import Backtest
from migrato.diagnostics.checks import Checks
from migrato.diagnostics.comparison import Comparison
from migrato.diagnostics.cycle import cycle_table
from migrato.errors import InputError, listing
from migrato.inference.record import Fit
from migrato.models.covariates import Scaling
from migrato.models.families.ordered.equation import Ordered
from migrato.models.process import covariate_values
from migrato.report import style


@style.styled()
def plot_cycle(fit: Fit, interval: float = 0.9, *, beside: Fit | None = None) -> Figure:
    """The credit cycle of a `fit` in a band of probability `interval`: a panel for each factor.

    With covariates it is the whole cycle, and bars show the means of their part and of the rest.

    `beside` is a fit of `p1` to the same periods. The figure is then Wendin and McNeil's Figure 1:
    the latent factor in its band, and below it its mean with the effect of that fit's covariates.
    """
    if beside is not None:
        return _factor_beside_covariates(fit, beside, interval)
    cycle = cycle_table(fit, interval)
    dims = [column for column in cycle.columns[: list(cycle).index("mean")] if column != "period"]
    tables = dict(list(cycle.groupby(dims, sort=False))) if dims else {(): cycle}
    titles = [", ".join(map(str, pick)) for pick in tables]
    split = "rest" in cycle
    label = f"{'Cycle' if split else 'Factor'} (higher is better)"
    figure, axes = style.panels(titles, "Period", label, 1 if split and len(titles) <= 3 else 3)
    for axis, table in zip(axes, tables.values(), strict=True):
        places = np.arange(len(table))
        axis.axhline(0, color=style.INK, linewidth=0.6)
        if split:
            observed, rest = table["covariates"], table["rest"]
            stacked = np.where(observed * rest > 0, observed, 0)
            axis.bar(places, observed, 0.6, color=style.ORANGE, label="covariates' part")
            axis.bar(places, rest, 0.6, stacked, color="#B0B0B0", label="the rest")
            axis.use_sticky_edges = False
        style.band(axis, places, table, label="whole cycle" if split else None)
        style.label_periods(axis, fit.data.periods)
    style.legend(figure)
    return style.stamp(figure, cycle)


def shares_scale(latent: Fit, observed: Fit) -> bool:
    """Whether one fit's single factor and the other's covariates add to the same predictor."""
    first, second = latent.model, observed.model
    return (
        isinstance(first, Ordered)
        and isinstance(second, Ordered)
        and (first.factor, second.factor, second.covariates) == ("common", None, "common")
        and (first.link, latent.data.periods) == (second.link, observed.data.periods)
        and "coefficient" in observed.posterior
    )


def _factor_beside_covariates(fit: Fit, observed: Fit, interval: float) -> Figure:
    if not shares_scale(fit, observed):
        raise InputError(
            f"{fit.name} and {observed.name} are not on one scale: give a fit with one latent "
            "factor, such as p3, and beside it one of p1, with the same link and periods"
        )
    factor, places = cycle_table(fit, interval, "rest"), np.arange(len(fit.data.periods))
    centred = Scaling.of(observed.data).centre(covariate_values(observed.data))[0]
    effect = centred @ observed.posterior["coefficient"].mean(["chain", "draw"]).to_numpy()
    titles = [f"The latent factor of {fit.name}", f"Its mean, beside {observed.name}'s covariates"]
    figure, (upper, lower) = style.panels(titles, "Period", "Predictor (higher is better)", 1)
    style.band(upper, places, factor)
    lower.plot(places, factor["mean"], label="latent factor")
    names = listing(observed.data.covariate_names)
    lower.plot(places, effect, "--", color=style.ORANGE, label=f"effect of {names}")
    for axis in (upper, lower):
        axis.axhline(0, color=style.INK, linewidth=0.6)
        style.label_periods(axis, fit.data.periods)
    lower.legend(loc="lower left")
    factor.attrs["cautions"] += observed.cautions
    return style.stamp(figure, factor)


def _rates(checks: Checks, cycle: str | None) -> pd.DataFrame:
    rates = checks.rates
    return rates[rates["cycle"] == (cycle or rates["cycle"].iloc[0])]


@style.styled()
def plot_rates(checks: Checks, kind: str = "default", cycle: str | None = None) -> Figure:
    """Observed default, downgrade or upgrade rates against their predictive bands, by rating.

    `cycle` is fitted (the default, where there is one) or new.
    """
    rates = _rates(checks, cycle)
    ratings = dict(list(rates[rates["kind"] == kind].groupby("rating", sort=False)))
    if not ratings:
        raise InputError(f"these checks hold no {kind} rates for that cycle")
    order = {r: ratings[r] for r in checks.data.ratings if r in ratings}
    return style.stamp(_rate_panels(order, checks.data.periods, kind), checks.table)


def _rate_panels(ratings: Mapping[str, pd.DataFrame], periods: Sequence[str], kind: str) -> Figure:
    order = list(ratings)
    figure, axes = style.panels(order, "Period", f"{kind.capitalize()} rate")
    for axis, rating in zip(axes, order, strict=True):
        table, x = (
            ratings[rating].set_index("period").reindex(list(periods)),
            np.arange(len(periods)),
        )
        style.band(axis, x, table, label="model")
        inside = table["observed"].between(table["lower"], table["upper"]).to_numpy()
        size = 3.2 if len(periods) <= 40 else 2
        for shown, marker, colour, label in (
            (inside, "o", style.INK, "observed"),
            (~inside, "D", style.RED, "observed, outside the band"),
        ):
            axis.plot(
                x[shown], table["observed"][shown], marker, color=colour, ms=size, label=label
            )
        top = max(1.08 * table[["observed", "mean", "upper"]].max(axis=None), 1e-4)
        axis.set_ylim(-0.04 * top, top)
        style.in_percent(axis)
        style.label_periods(axis, periods)
    style.legend(figure)
    return figure


@style.styled()
def plot_backtest(backtest: Backtest, model: str | None = None) -> Figure:
    """Each rating's default rates in a `backtest`, against the intervals that had been forecast.

    Of several models, it shows the best unless a `model` is named.
    """
    table = backtest.table
    if "model" in table:
        ranked = [name for name in backtest.models["model"] if name in set(table["model"])]
        if model not in (None, *ranked):
            raise InputError(f"this backtest has no model {model}; it has {listing(ranked, 99)}")
        table = table[table["model"] == (model or ranked[0])]
    table, counted = table[table["obligors"] > 0], ["observed", "lower", "upper"]
    rates = table[counted].div(table["obligors"], axis=0).join(table["period"])
    ratings = rates.assign(mean=table["pd"]).groupby(table["rating"], sort=False)
    order = {str(r): ratings.get_group(r) for r in backtest.table["rating"] if r in ratings.groups}
    return style.stamp(_rate_panels(order, list(table["period"].unique()), "default"), table)


@style.styled()
def plot_fitted(table: pd.DataFrame, rating: str) -> Figure:
    """One rating's `diagnostics.fitted_probabilities`: a panel for each state that it reached."""
    if not {"period", "from", "to", "observed", "mean"} <= set(table):
        raise InputError("plot_fitted needs a table from diagnostics.fitted_probabilities")
    rows = table[table["from"] == rating]
    states = {to: own for to, own in rows.groupby("to", sort=False) if own["observed"].max() > 0}
    if not states:
        ratings = listing(table["from"].unique(), 99)
        raise InputError(f"there are no moves from {rating}; the ratings are {ratings}")
    figure, axes = style.panels([f"{rating} to {to}" for to in states], "Period", "Probability")
    for axis, own in zip(axes, states.values(), strict=True):
        places = np.arange(len(own))
        style.band(axis, places, own, label="fitted")
        axis.plot(places, own["observed"], "o", color=style.INK, ms=2.6, label="observed")
        style.in_percent(axis)
        style.label_periods(axis, list(own["period"]))
    style.legend(figure)
    return style.stamp(figure, table)


@style.styled()
def plot_calibration(checks: Checks | Backtest, cycle: str | None = None) -> Figure:
    """The distribution of PIT values, which lies on the diagonal for a calibrated model.

    Predictive `checks` give a panel for each kind of move, under the fitted `cycle` or a new one. A
    backtest gives each model's forecasts of defaults, which are out of sample.
    """
    if isinstance(checks, Backtest):
        rows = checks.table.dropna(subset="pit")
        kinds = dict(list(rows.groupby("model", sort=False))) if "model" in rows else {"": rows}
        titles = list(map(str, kinds))
    else:
        kinds = dict(list(_rates(checks, cycle).groupby("kind", sort=False)))
        titles = [f"{kind.capitalize()}s" for kind in kinds]
    figure, axes = style.panels(
        titles, "Predictive probability of a lower count (PIT)", "Share of counts"
    )
    for axis, table in zip(axes, kinds.values(), strict=True):
        axis.plot(
            [0, 1], [0, 1], color=style.INK, linewidth=0.8, linestyle="--", label="calibrated"
        )
        axis.ecdf(table["pit"], color=style.BLUE, label="observed")
    style.legend(figure)
    return style.stamp(figure, checks.table)


@style.styled()
def plot_cpo(comparison: Comparison) -> Figure:
    """Each model's log CPO over time, less that of the best model."""
    log_cpo = comparison.log_cpo
    best, others = log_cpo.columns[0], log_cpo.columns[1:]
    figure, (axis,) = style.panels([""], "Period", f"Log CPO less that of {best}")
    axis.axhline(0, color=style.INK, linewidth=0.8)
    for index, name in enumerate(others):
        marker = "osD^v<>"[index % 7]
        axis.plot(
            (log_cpo[name] - log_cpo[best]).to_numpy(), marker=marker, ms=3, linewidth=1, label=name
        )
    axis.set_yscale("symlog", linthresh=10)
    axis.yaxis.set_major_formatter("{x:,.0f}")
    style.label_periods(axis, list(log_cpo.index))
    style.legend(figure)
    return style.stamp(figure, comparison.table)
