"""Expected credit loss, for IFRS 9 and CECL."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from migrato.arguments import check_choice, tails
from migrato.arrays import Floats, Integers
from migrato.data.lengths import Length, in_years
from migrato.errors import InputError, name_rows
from migrato.files import PathLike
from migrato.inference.record import Fit
from migrato.inference.summary import flag_column, summarise
from migrato.risk.exports import export
from migrato.risk.portfolio.book import Book, PortfolioSource, place
from migrato.risk.projection import Projection
from migrato.risk.provisions.monthly import monthly_curves, pd_until, reference_curves
from migrato.risk.provisions.staging import Staging, deterioration
from migrato.risk.provisions.sums import MEASURES, add_up
from migrato.risk.scenarios.scenario import Scenarios

_LOAN_DRAWS = 2 * 10**8
"""Intervals by loan use fewer draws, though at least 200, where loans × draws would exceed this."""
_MATERIAL_RATIO, _MATERIAL_GAP = 1.1, 0.0005
"""By how much a better rating's PD must exceed a worse one's, in both ways, to get a caution."""


@dataclass(frozen=True, eq=False, repr=False)
class CreditLoss:
    """Expected credit loss. `ecl` is the allowance: 12-month or lifetime, as the stage says."""

    loans: pd.DataFrame
    """One row for each loan, in the portfolio's order, weighted over the scenarios."""
    draws: dict[str, xr.DataArray]
    """Posterior draws by `measure`, and by `stage`, `rating` or `sector`, which are the keys."""
    interval: float

    @property
    def total(self) -> xr.DataArray:
        """Draws of the whole allowance, by `scenario` if there are several."""
        return self.draws["stage"].sel(measure="ecl", stage="total", drop=True)

    def summary(self, by: str = "stage") -> pd.DataFrame:
        """Totals by `stage`, `rating`, `sector` or `scenario`, or the table by `loan`."""
        check_choice("the grouping", by, (*self.draws, "scenario", "loan"))
        if by == "loan":
            return self.loans
        sizes = {"loans": len(self.loans), "exposure": self.loans["exposure"].sum()}
        if by == "scenario":
            draws = self.draws["stage"].sel(stage="total", drop=True)
            if by not in draws.dims:
                draws = draws.expand_dims(scenario=[self.loans.attrs["scenario"]])
        else:
            draws = self.draws[by].isel(scenario=-1, drop=True, missing_dims="ignore")
            parts = self.loans.groupby(by, observed=False)["exposure"]
            sizes["loans"] = np.append(parts.size(), sizes["loans"])
            sizes["exposure"] = np.append(parts.sum(), sizes["exposure"])
        allowance = summarise(draws.sel(measure="ecl", drop=True), self.interval)
        means = {m: draws.sel(measure=m).mean(("chain", "draw")).to_numpy() for m in MEASURES}
        table = allowance[[by]].assign(**sizes, **means, **allowance[["lower", "upper"]])
        table["coverage"] = table["ecl"] / table["exposure"].where(table["exposure"] > 0)
        if "flag" in allowance:
            table["flag"] = allowance["flag"]
        return table if by != "rating" else table[table["loans"] > 0].reset_index(drop=True)

    def save(self, path: PathLike) -> None:
        """Write the loans to a .csv file, or every table to an .xlsx workbook."""
        totals = {f"by {by}": self.summary(by) for by in (*self.draws, "scenario")}
        export({**totals, "loans": self.loans}, path, main="loans")

    def __repr__(self) -> str:
        table = self.summary().to_string(index=False)
        return "\n".join([table, *self.loans.attrs["cautions"]])


def _stage(
    projection: Projection, book: Book, curves: Floats, staging: Staging
) -> tuple[Integers, pd.Categorical, dict[str, Floats], list[str]]:
    """Each loan's stage, its reason, the figures behind it, and notes. `curves` are the means."""
    known, figures = book.origination >= 0, {}
    if known.any() and (tests := staging.thresholds()):
        compares_pds = any("pd" in name for name in tests)
        reference = reference_curves(projection, book) if compares_pds else curves
        figures = deterioration(book, curves, reference)
    notes = [
        staging.describe(book.notches.of_agency),
        "Stages are set once, on the mean PDs weighted over the scenarios.",
    ]
    if (
        "annual_pd" in (behind := staging.evidence(book, figures))
        and (book.notches.places % 1 > 0).any()
    ):
        notes.append(
            "For staging, a notch's PD is interpolated between the fit's ratings; losses use the "
            "rating's own."
        )
    if unknown := int((~known & ~book.defaulted).sum()):
        notes.append(f"Loans with no rating at origination to compare with: {unknown:,}.")
    if impaired := int((book.impaired_at_origination & ~book.defaulted).sum()):
        notes.append(
            f"Loans that began in default carry their whole lifetime loss, in stage 2: "
            f"{impaired:,}. IFRS 9 books only its change since then."
        )
    return *staging.assign(book, figures), behind, notes


def _out_of_order(book: Book, curves: Floats, years: Floats) -> list[str]:
    """A caution if, over a loan's allowance, its PD is out of order with another rating's."""
    rows = np.flatnonzero(~book.defaulted)
    group, rating, years = book.group[rows], book.rating[rows], years[rows]
    own = pd_until(curves, group, rating, years)
    gaps, rivals = np.zeros(len(rows)), rating
    for other in range(len(book.states) - 1):
        theirs = pd_until(curves, group, np.full(len(rows), other), years)
        better, worse = np.where(other < rating, [theirs, own], [own, theirs])
        gap = (better - worse) * (better > _MATERIAL_RATIO * worse)
        gaps, rivals = np.maximum(gaps, gap), np.where(gap > gaps, other, rivals)
    if not (wrong := gaps > _MATERIAL_GAP).any():
        return []
    at = int(gaps.argmax())
    pair = np.sort([rating[at], rivals[at]])
    high, low = pd_until(curves, group[[at, at]], pair, years[[at, at]])
    return [
        f"PDs are out of order, so a better rating can get the higher allowance: over "
        f"{years[at]:.2g} years, {book.states[pair[0]]} has {high:.2%} and "
        f"{book.states[pair[1]]} {low:.2%}. The model does not force an order, least of all inside "
        "a period, where defaults are timed by a generator that lets some ratings default mostly "
        f"by way of lower ones. Check the PDs of {name_rows(book.loans.table.rows[rows[wrong]])}."
    ]


def _months(step: Length) -> int:
    months = 12 * in_years(step, "the step")
    if round(months, 3) not in (1, 2, 3, 4, 6, 12):
        raise InputError(f"the step of expected loss is 1M, 2M, 3M, 4M, 6M or 1Y, not {step}")
    return round(months)


def expected_credit_loss(
    fit: Fit,
    portfolio: PortfolioSource,
    *,
    standard: Literal["ifrs9", "cecl"] = "ifrs9",
    staging: Staging | None = None,
    step: Length = "1M",
    as_of: str | int | None = None,
    scenarios: Scenarios = None,
    interval: float = 0.9,
    exits: bool = False,
    draws: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> CreditLoss:
    """Sum marginal PD × LGD × opening balance, discounted from the end of each `step`.

    Under `ifrs9`, stage 1 gets the next 12 months' defaults and stage 2 those of its whole life;
    under `cecl` every loan gets its life's. A loan in default loses LGD × exposure. A withdrawn
    rating is no repayment, so a model's other exits are left out unless `exits=True`.

    `portfolio` is a table or the result of `read_portfolio`, and `staging` the rule for stage 2.
    The forecast starts at the end of the period `as_of` and is weighted over `scenarios`.
    `interval` is the probability between `lower` and `upper`. `draws`, `paths` and `seed` set the
    simulation, as in `forecast`.
    """
    check_choice("the standard", standard, ("ifrs9", "cecl"))
    quantiles = np.array(tails(interval))
    staging, months = staging or Staging(), _months(step)
    staging.check(fit.data.ratings)
    projection = Projection(
        fit, as_of, scenarios, needs=[], exits=exits, draws=draws, paths=paths, seed=seed
    )
    if exits and not projection.has_exits:
        raise InputError(f"this fit of {fit.name} has no exits but default to take as repayments")
    book = place(portfolio, projection)
    curves, notes = monthly_curves(projection, book)
    mean = np.tensordot(projection.weights, curves.mean(axis=1), 1)
    pds = {
        "pd_12m": pd_until(mean, book.group, book.rating, np.minimum(book.years, 1)),
        "pd_lifetime": pd_until(mean, book.group, book.rating, book.years),
    }
    stages: tuple[str, ...] = ("1", "2", "3")
    if standard == "cecl":
        stages, stage = ("performing", "in default"), 1 + book.defaulted
        staged, behind, said = (
            {},
            dict[str, Floats](),
            ["CECL: every loan carries its lifetime loss."],
        )
    else:
        stage, reason, behind, said = _stage(projection, book, mean, staging)
        staged = {"reason": reason}

    parts = {"stage": (stage - 1, stages), "rating": (book.rating, book.states)}
    if "sector" in book.loans.columns:
        parts["sector"] = (book.sector, book.sectors)
    used = min(projection.sample.size, max(_LOAN_DRAWS // len(stage), 200))
    lifelong = (stage > 1) | (standard == "cecl")
    allowed = np.where(lifelong, book.years, np.minimum(book.years, 1))
    cautions = [*book.cautions, *_out_of_order(book, mean, allowed)]

    def marginal(group: int, rating: int) -> Floats:
        return np.diff(projection.with_average(list(curves[:, :, group, rating])))

    figures, totals = add_up(book, marginal, lifelong, months, parts, quantiles, used)

    said.append(
        "Intervals carry the uncertainty of the PDs; LGDs and exposures are taken as known."
    )
    said += [f"Intervals by loan use {used} of the draws."] * (used < projection.sample.size)
    notes = (*book.notes, *notes, *said)
    by_part = {}
    for name, sums in totals.items():
        labels = [
            f"{label} (sector)" if label == "total" and name == "sector" else label
            for label in parts[name][1]
        ]
        values = np.concatenate([sums, sums.sum(axis=-1, keepdims=True)], axis=-1)
        coords = {"measure": MEASURES, name: [*labels, "total"]}
        flags = np.array([*book.flags, ""]) if name == "rating" else None
        result = projection.label(values, "ECL", coords, notes, flags)
        by_part[name] = result.assign_attrs(cautions=cautions)
    loans = book.frame().assign(
        stage=pd.Categorical.from_codes(stage - 1, pd.Index(stages)),
        **staged,
        **pds,
        **dict(zip((*MEASURES, "lower", "upper"), figures, strict=True)),
        **flag_column(fit, book.flags, book.rating),
        **behind,
    )
    loans.attrs = {**by_part["stage"].attrs, "scenario": projection.labels[-1]}
    return CreditLoss(loans, by_part, interval)
