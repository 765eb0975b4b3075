"""The distribution of a portfolio's credit loss, with Basel capital beside it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from migrato.arguments import check_choice, check_count
from migrato.arrays import Floats
from migrato.data.lengths import Length, in_years
from migrato.diagnostics.timing import THROUGH_THE_CYCLE
from migrato.errors import InputError
from migrato.files import PathLike
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.summary import flag_column
from migrato.inference.verdict import reported
from migrato.risk import horizons
from migrato.risk.capital import loss_simulation
from migrato.risk.capital.basel import CAPITAL_RATIO, Basel
from migrato.risk.capital.loss_simulation import Obligors, Simulation, tail_weights
from migrato.risk.capital.requirement import basel_capital
from migrato.risk.capital.valuation import default_losses, market_losses
from migrato.risk.exports import export
from migrato.risk.long_run import one_year_pds
from migrato.risk.portfolio.book import Book, PortfolioSource, place
from migrato.risk.portfolio.obligors import concentration_doubts, without_placeholders
from migrato.risk.projection import Projection
from migrato.risk.scenarios.scenario import Scenario, Scenarios, read_scenarios

_FEWEST_IN_TAIL = 10
_MOST_SIMULATIONS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class LossDistribution:
    """A portfolio's simulated loss over one horizon."""

    measures: pd.DataFrame
    """Each `measure` and `level`: its `value` and Monte Carlo standard error `mcse`; the value
    with `fixed_parameters`; what parameter uncertainty has `added` to that, and `added_mcse`."""
    loans: pd.DataFrame
    """By loan: expected loss, contribution to expected shortfall, and Basel's figures."""
    losses: Floats
    """Every simulated loss."""

    def summary(self, by: str = "measure") -> pd.DataFrame:
        """The table by `measure` or `loan`, or the loans added up by `rating` or `sector`."""
        groupings = [name for name in ("rating", "sector") if name in self.loans]
        check_choice("the grouping", by, ("measure", "loan", *groupings))
        if by in ("measure", "loan"):
            return self.measures if by == "measure" else self.loans
        parts = self.loans.groupby(by, observed=True)
        table = parts[
            ["exposure", "expected_loss", "shortfall_contribution", "basel_capital"]
        ].sum()
        table.insert(0, "loans", parts.size())
        table = table.reset_index().astype({by: str}).replace({by: {"total": f"total ({by})"}})
        table.loc[len(table)] = {
            by: "total",
            **{name: table[name].sum() for name in table.columns[1:]},
        }
        overall = self.measures["flag"].iloc[0] if "flag" in self.measures else ""
        if by == "rating" and "flag" in self.loans:
            table["flag"] = [*parts["flag"].first(), overall]
        elif overall:
            table["flag"] = overall
        table.attrs = self.loans.attrs
        return table

    def save(self, path: PathLike) -> None:
        """Write the loans to a .csv file, or every table to an .xlsx workbook."""
        totals = {f"by {by}": self.summary(by) for by in ("rating", "sector") if by in self.loans}
        export({"measures": self.measures, **totals, "loans": self.loans}, path, main="loans")

    def __repr__(self) -> str:
        return "\n".join([self.measures.to_string(index=False), *self.loans.attrs["cautions"]])


def _error(values: np.ndarray) -> float:
    """The standard error of the mean of [draw, path]. Paths of one draw share its parameters."""
    units = values.mean(axis=1) if len(values) >= 20 else values.ravel()
    return float(units.std(ddof=1) / np.sqrt(len(units)))


def _measures(found: Simulation, levels: Sequence[float]) -> pd.DataFrame:
    loss, worst = found.loss, np.sort(found.loss, axis=None)[::-1]
    sd, mean, mean_error = loss.std(), found.expected.mean(), _error(found.expected)
    rows: list[tuple[Any, ...]] = [
        ("expected loss", np.nan, mean, mean_error),
        ("standard deviation", np.nan, sd, _error((loss - loss.mean()) ** 2) / (2 * sd or 1)),
    ]
    for level in levels:
        weights = tail_weights(loss.size, level)
        var = np.quantile(worst, level, method="inverted_cdf")
        # The quantile's error is that of the tail's probability, read back as a loss.
        doubt = 2 * max(_error(loss > var), math.sqrt(level * (1 - level) / loss.size))
        lower, upper = np.quantile(worst, np.clip([level - doubt, level + doubt], 0, 1))
        excess = _error(np.maximum(loss - var, 0)) / (1 - level)
        rows += [
            ("value at risk", level, var, (upper - lower) / 4),
            ("unexpected loss", level, var - mean, math.hypot((upper - lower) / 4, mean_error)),
            ("expected shortfall", level, float(weights @ worst[: len(weights)]), excess),
        ]
    return pd.DataFrame(rows, columns=["measure", "level", "value", "mcse"])


def _at_the_mean(fit: Fit) -> Fit:
    """One draw: the posterior means, or the medians of what takes whole values."""

    def centre(values: xr.DataArray) -> xr.DataArray:
        whole = values.dtype.kind in "iub" or not (values % 1).any()
        dims = ("chain", "draw")
        found = (
            values.quantile(0.5, dims, method="lower").drop_vars("quantile")
            if whole
            else values.mean(dims)
        )
        return found.astype(values.dtype)

    means = reported(fit.posterior).map(centre).expand_dims(chain=[0], draw=[0])
    return replace(fit, idata=xr.DataTree.from_dict({"posterior": means}))


def _run(
    projection: Projection, obligors: Obligors, periods: int, simulations: int, level: float
) -> Simulation:
    each = math.ceil(simulations / projection.sample.size)
    rounds = math.ceil(each / loss_simulation.most_paths(projection))
    projection.paths = 2 * math.ceil(each / rounds / 2)
    return loss_simulation.simulate(projection, obligors, periods, rounds, level)


def _long_run_pds(fit: Fit, book: Book, draws: int, seed: int | None) -> Floats:
    """[group, rating]: the mean one-year PD through the cycle."""
    average = Projection(fit, THROUGH_THE_CYCLE, needs=[], exits=False, draws=draws, seed=seed)
    return one_year_pds(average, average.scenarios[0], 1, book.groups).mean(axis=0)


def _against_capital(scenario: Scenario, years: float) -> str:
    """Why the simulated loss does not compare with Basel's figures; empty where it does."""
    reasons = [f"is under the scenario {scenario.name}"] * (not scenario.is_baseline)
    reasons += [f"runs over {12 * years:g} months"] * (not math.isclose(years, 1))
    return " and ".join(reasons)


def _periods(fit: Fit, horizon: Length | None) -> int:
    length = fit.data.period_years
    if horizon is None:
        return horizons.periods_in_a_year(length)
    whole, fraction = horizons.split(in_years(horizon) / length)
    if fraction:
        raise InputError(
            f"a loss distribution needs whole periods of {12 * length:g} months, and {horizon} is "
            "not: the fit says nothing of how the cycle varies inside a period"
        )
    return int(whole)


def _check_sizes(levels: Sequence[float], simulations: int) -> None:
    check_count("simulations", simulations, 100)
    if simulations > _MOST_SIMULATIONS:
        raise InputError(f"{simulations:,} simulations are over the limit of {_MOST_SIMULATIONS:,}")
    if not len(levels) or not all(
        isinstance(level, float) and 0.5 <= level < 1 for level in levels
    ):
        raise InputError("a confidence level is at least 0.5 and below 1, such as 0.999")
    if simulations < (needed := round(_FEWEST_IN_TAIL / (1 - max(levels)))):
        raise InputError(f"the level {max(levels):g} needs at least {needed:,} simulations")


def loss_distribution(
    fit: Fit,
    portfolio: PortfolioSource,
    horizon: Length | None = None,
    *,
    mode: Literal["default", "market"] = "default",
    spreads: Mapping[str, float] | None = None,
    levels: float | Sequence[float] = (0.99, 0.999),
    as_of: str | int | None = None,
    scenarios: Scenarios = None,
    basel: Basel | None = None,
    simulations: int = 100_000,
    draws: int | None = None,
    seed: int | None = None,
) -> LossDistribution:
    """Simulate parameters, the cycle and each obligor over `horizon`, by default a year.

    In the mode `default` only defaults lose; in `market`, loans are revalued in their new rating,
    by the portfolio's `value_` columns, by `spreads`, or else by the model's expected losses.
    Exposures stay as they are. Contributions are to expected shortfall at the first of `levels`.

    The simulation starts at the end of the period `as_of`, and `scenarios` holds one at most.
    `basel` is the rule for capital, by default today's for corporates. The `simulations` are spread
    over all the fit's draws, or over `draws` of them, which `seed` then chooses too.
    """
    check_choice("the mode", mode, ("default", "market"))
    levels = np.ravel(levels).tolist()
    _check_sizes(levels, simulations)
    if spreads is not None and mode != "market":
        raise InputError("spreads are used only when loans are marked to market: --mode market")
    if len(given := read_scenarios(scenarios)) > 1:
        raise InputError("a loss distribution is given one scenario at a time")
    periods, basel = _periods(fit, horizon), basel or Basel()
    years = periods * fit.data.period_years
    # A few draws can hold much of a tail, above all under stress, so none is left out unasked.
    every = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
    most = min(every, simulations // 2) if draws is None else draws
    projection = Projection(
        fit, as_of, given, needs=[Need.CORRELATIONS], exits=False, draws=most, seed=seed
    )
    book = without_placeholders(place(portfolio, projection))
    if book.defaulted.all():
        raise InputError(f"{book.loans.source}: every loan is in default already")
    losses, valued = default_losses(book), "Only defaults lose: LGD × exposure."
    doubts: list[str] = []
    if mode == "market":
        usual = Projection(fit, as_of, needs=[], exits=False, draws=draws, seed=seed)
        losses, valued = market_losses(usual, book, years, spreads, doubts)
    obligors = loss_simulation.gather(book, losses)
    rules = basel_capital(book, _long_run_pds(fit, book, draws or every, seed), basel)
    found = _run(projection, obligors, periods, simulations, levels[0])

    measures = _measures(found, levels)
    fixed, spread = measures, 0.0
    if projection.sample.size > 1:
        certain = Projection(
            _at_the_mean(fit), as_of, given, needs=[Need.CORRELATIONS], exits=False, seed=seed
        )
        fixed = _measures(_run(certain, obligors, periods, simulations, max(levels)), levels)
        spread = np.hypot(measures["mcse"], fixed["mcse"])
    measures = measures.assign(
        fixed_parameters=fixed["value"],
        added=measures["value"] - fixed["value"],
        added_mcse=spread,
    )
    loans = book.frame().assign(
        expected_loss=np.vecdot(found.chances[obligors.kind[obligors.of_loan]], losses),
        shortfall_contribution=loss_simulation.contributions(obligors, losses, found, levels[0]),
        **rules.columns,
        **flag_column(fit, book.flags, book.rating),
    )
    capital = loans["basel_capital"].sum()
    regulatory = {
        "measure": ["Basel expected loss", "Basel capital", "Basel risk-weighted assets"],
        "level": [np.nan, 0.999, np.nan],
        "value": [loans["basel_pd"] @ default_losses(book)[:, 1], capital, capital / CAPITAL_RATIO],
    }
    measures = pd.concat([measures, pd.DataFrame(regulatory)], ignore_index=True)

    notes = [
        *book.notes,
        *projection.notes(periods),
        f"{found.loss.size:,} simulations over {12 * years:g} months, with exposures held as they "
        f"are. {valued} Contributions are to expected shortfall at {100 * levels[0]:g}%.",
        "fixed_parameters holds the parameters and today's cycle at their posterior means.",
        *_book_notes(book, obligors),
        *rules.notes,
    ]
    cautions = [*book.cautions, *doubts, *concentration_doubts(book), *rules.cautions]
    flags = pd.Series("" if fit.verdict.converged else "not converged", measures.index)
    if apart := _against_capital(given[0], years):
        cautions.insert(
            len(fit.cautions),
            f"The simulated loss {apart}, so it does not compare with the Basel figures, which "
            "are for one year through the cycle, and the same under any scenario.",
        )
        regulatory_rows = measures["measure"].isin(regulatory["measure"])
        flags[regulatory_rows] = (flags + "; not comparable").str.removeprefix("; ")
    else:
        start = " of a run that starts through the cycle" * (projection.period is not None)
        notes.append(f"Basel's capital compares with the unexpected loss at 99.9%{start}.")
    if (flags != "").any():
        measures["flag"] = flags
    for table in (measures, loans):
        table.attrs = {"notes": notes, "cautions": cautions}
    return LossDistribution(measures, loans, found.loss.ravel())


def _book_notes(book: Book, obligors: Obligors) -> list[str]:
    notes = []
    if pooled := sum(map(len, obligors.pools)):
        notes.append(
            f"The {len(obligors.losses) - pooled:,} largest obligors are drawn one by one, and the "
            f"other {pooled:,} in pools with the same mean and variance."
        )
    if book.defaulted.any():
        lost = (book.loans.exposure * book.loans.lgd)[book.defaulted]
        notes.append(
            f"Loans already in default ({len(lost):,}, with a loss of {lost.sum():,.2f}) can "
            "lose no more, and add nothing to any figure but the exposure."
        )
    return notes
