"""IFRS 9 stages."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from migrato.arguments import check_count
from migrato.arrays import Floats, Integers
from migrato.errors import InputError, listing
from migrato.risk.portfolio.book import Book
from migrato.risk.provisions.monthly import pd_until

type Auto = Literal["auto"]

_NOTCHES, _STEPS, _ANNUAL_RATIO, _INCREASE = 3, 2, 3.0, 0.1
_TINY = 1e-300


class _Test(NamedTuple):
    reason: str
    figure: str
    """The column of the table by loan that is compared with the threshold."""
    wording: str


_TESTS = {
    "downgrades": _Test("downgraded", "steps_down", "down {:g} or more steps since origination"),
    "downgrade_notches": _Test(
        "downgraded", "notches_down", "down {:g} or more notches since origination"
    ),
    "pd_ratio": _Test(
        "PD ratio",
        "pd_ratio",
        "a PD to maturity at least {:g} times that of the origination rating through the cycle",
    ),
    "annual_pd_ratio": _Test(
        "PD ratio",
        "annual_pd_ratio",
        "an annualised PD to maturity at least {:g} times that of the origination rating through "
        "the cycle",
    ),
    "pd_increase": _Test(
        "PD increase",
        "pd_increase",
        "a PD to maturity at least {:.4g} above that of the origination rating through the cycle",
    ),
}


def _hazard(curves: Floats, book: Book, places: Floats) -> Floats:
    """Each loan's cumulative hazard to maturity, log-linear between the fit's ratings."""
    known = np.nan_to_num(places)
    logs = []
    for side in (np.floor, np.ceil):
        pds = pd_until(curves, book.group, side(known).astype(int), book.years)
        logs.append(np.log(-np.log1p(-np.clip(pds, _TINY, 1 - 1e-16))))
    return np.exp(logs[0] + places % 1 * (logs[1] - logs[0]))


def deterioration(book: Book, curves: Floats, reference: Floats) -> dict[str, Floats]:
    """The figures that the tests read; NaN for a loan in default, or with nothing to compare.

    `curves` and `reference` are mean cumulative PDs [group, rating, month]: the forecast's, and
    those through the cycle. `pd_ratio` goes by the fit's ratings, the rest by the loan's notches.
    """
    compared = ~book.defaulted & (book.origination >= 0) & ~book.impaired_at_origination
    places, ranks = (np.where(compared, both, np.nan) for both in book.notches[:2])
    now, then = _hazard(curves, book, places[0]), _hazard(reference, book, places[1])
    annual_now, annual_then = (-np.expm1(-h / np.maximum(book.years, 1e-9)) for h in (now, then))
    graded = pd_until(curves, book.group, book.rating, book.years)
    expected = pd_until(reference, book.group, book.origination, book.years)
    return {
        "steps_down": np.where(compared, book.rating - book.origination, np.nan),
        "notches_down": ranks[0] - ranks[1],
        "pd_ratio": np.where(compared, graded / np.maximum(expected, _TINY), np.nan),
        "annual_pd": annual_now,
        "annual_pd_origination": annual_then,
        "annual_pd_ratio": annual_now / annual_then,
        "pd_increase": np.exp(-then) - np.exp(-now),
    }


@dataclass(frozen=True, kw_only=True)
class Staging:
    """When credit risk has risen significantly: any one test puts a loan in stage 2.

    None turns a test off, and "auto" leaves it at its default. Giving `downgrades` or `pd_ratio`,
    even as None, takes the place of the default tests of its kind. Loans in default are in stage
    3, those that began in default in stage 2 at best, and a portfolio's own `stage` is a floor.
    """

    downgrade_notches: int | Auto | None = "auto"
    """Down this many of the portfolio's own notches since origination. The default is 3, a whole
    letter; on a scale that is no agency's, a notch is a step of the fit's, and the default is 2."""
    annual_pd_ratio: float | Auto | None = "auto"
    """An annualised PD to maturity this many times that of the origination rating through the
    cycle. The default is 3."""
    pd_increase: float | Auto | None = "auto"
    """A PD to maturity this much above that of the origination rating. The default is 0.1."""
    downgrades: int | Auto | None = "auto"
    """Down this many steps of the fit's scale, in place of the default `downgrade_notches`."""
    pd_ratio: float | Auto | None = "auto"
    """A ratio of cumulative PDs, in place of the default `annual_pd_ratio` and `pd_increase`."""
    watch: str | None = None
    """Rated this or worse."""
    days_past_due: float | None = 30
    """Later than this."""
    low_risk: str | None = None
    """Loans rated this or better are exempt from the comparisons with origination."""

    def __post_init__(self) -> None:
        for name, value in self._given().items():
            if value is None:
                continue
            if name.startswith("downgrade"):
                check_count("the downgrades for stage 2", value, 1)
            elif name.endswith("ratio") and not value > 1:
                raise InputError(f"the PD ratio for stage 2 must be above 1, not {value:g}")
            elif name == "pd_increase" and not 0 < value < 1:
                raise InputError(f"the PD increase is a share such as 0.1 or 10%, not {value:g}")
        if self.days_past_due is not None and not self.days_past_due >= 0:
            raise InputError(f"days past due cannot be {self.days_past_due:g}")

    def _given(self) -> dict[str, float | None]:
        return {name: getattr(self, name) for name in _TESTS if getattr(self, name) != "auto"}

    def thresholds(self, agency_notches: bool = True) -> dict[str, float]:
        """The comparisons with origination that are on, by argument."""
        given, usual = self._given(), dict[str, float | None]()
        if "downgrades" not in given:
            usual["downgrade_notches"] = _NOTCHES if agency_notches else _STEPS
        if "pd_ratio" not in given:
            usual |= {"annual_pd_ratio": _ANNUAL_RATIO, "pd_increase": _INCREASE}
        chosen = usual | given
        return {name: value for name in _TESTS if (value := chosen.get(name)) is not None}

    def check(self, ratings: tuple[str, ...]) -> None:
        for rating in (self.watch, self.low_risk):
            if rating is not None and rating not in ratings:
                raise InputError(f"there is no rating {rating}; there are {listing(ratings, 30)}")

    def assign(self, book: Book, figures: dict[str, Floats]) -> tuple[Integers, pd.Categorical]:
        """Each loan's stage, and the first reason for it, from the figures of `deterioration`."""
        loans, never = book.loans, np.zeros(len(book.rating), bool)
        tested = ~never if self.low_risk is None else book.rating > book.states.index(self.low_risk)
        late = self.days_past_due
        tests = {
            "in default": book.defaulted,
            "originated in default": book.impaired_at_origination,
            "past due": never if late is None else loans.days_past_due > late,
            **{test.reason: never for test in _TESTS.values()},
            "watch rating": never
            if self.watch is None
            else book.rating >= book.states.index(self.watch),
            "given": loans.least_stage == 2,
            "": ~never,
        }
        for name, least in self.thresholds(book.notches.of_agency).items() if figures else ():
            reason, figure, _ = _TESTS[name]
            tests[reason] = tests[reason] | (tested & (figures[figure] >= least))
        first = np.argmax(list(tests.values()), axis=0)
        stage = np.array([3, *[2] * (len(tests) - 2), 1])[first]
        return stage, pd.Categorical.from_codes(first, pd.Index(list(tests)))

    def evidence(self, book: Book, figures: dict[str, Floats]) -> dict[str, Floats]:
        """The figures that this rule read, as columns of the table by loan."""
        read = {_TESTS[name].figure for name in self.thresholds()}
        if read & {"annual_pd_ratio", "pd_increase"}:
            read |= {"annual_pd", "annual_pd_origination"}
        found = {name: values for name, values in figures.items() if name in read}
        if {"days_past_due", "months_past_due"} & book.loans.columns.keys():
            found["days_past_due"] = book.loans.days_past_due
        return found

    def describe(self, agency_notches: bool = True) -> str:
        tests = [
            _TESTS[name]
            .wording.format(value)
            .replace("notches", "notches" if agency_notches else "steps")
            for name, value in self.thresholds(agency_notches).items()
        ]
        tests += [f"rated {self.watch} or worse"] * (self.watch is not None)
        if self.days_past_due is not None:
            tests.append(f"over {self.days_past_due:g} days past due")
        exempt = f" Loans rated {self.low_risk} or better count as low risk." * bool(self.low_risk)
        return f"Stage 2 is: {'; or '.join(tests) or 'only as the portfolio says'}.{exempt}"

    def __str__(self) -> str:
        return self.describe()
