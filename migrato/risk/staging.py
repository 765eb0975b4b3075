"""IFRS 9 stages."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from migrato.arguments import check_count
from migrato.arrays import Floats, Integers
from migrato.errors import InputError, listing
from migrato.risk.portfolio import Book


@dataclass(frozen=True, kw_only=True)
class Staging:
    """When credit risk has risen significantly: any one test puts a loan in stage 2.

    None turns a test off. Loans in default are in stage 3, and a portfolio's own `stage` column is
    a floor.
    """

    downgrades: int | None = 2
    """Down this many steps of the fit's scale since origination."""
    pd_ratio: float | None = 3.0
    """A PD to maturity this many times that of the origination rating through the cycle."""
    watch: str | None = None
    """Rated this or worse."""
    days_past_due: float | None = 30
    """Later than this."""
    low_risk: str | None = None
    """Loans rated this or better are exempt from the first two tests."""

    def __post_init__(self) -> None:
        if self.downgrades is not None:
            check_count("the downgrades for stage 2", self.downgrades, 1)
        if self.pd_ratio is not None and not self.pd_ratio > 1:
            raise InputError(f"the PD ratio for stage 2 must be above 1, not {self.pd_ratio:g}")
        if self.days_past_due is not None and not self.days_past_due >= 0:
            raise InputError(f"days past due cannot be {self.days_past_due:g}")

    def check(self, ratings: tuple[str, ...]) -> None:
        for rating in (self.watch, self.low_risk):
            if rating is not None and rating not in ratings:
                raise InputError(f"there is no rating {rating}; there are {listing(ratings, 30)}")

    def assign(self, book: Book, ratio: Floats) -> tuple[Integers, pd.Categorical]:
        """Each loan's stage, and the first reason for it. `ratio` is NaN where it is unknown."""
        loans, never = book.loans, np.zeros(len(book.rating), bool)
        tested = book.origination >= 0
        if self.low_risk is not None:
            tested &= book.rating > book.states.index(self.low_risk)
        late = self.days_past_due
        tests = {
            "in default": book.defaulted,
            "past due": never if late is None else loans.days_past_due > late,
            "downgraded": tested & (book.rating - book.origination >= (self.downgrades or np.inf)),
            "PD ratio": never if self.pd_ratio is None else tested & (ratio >= self.pd_ratio),
            "watch rating": never
            if self.watch is None
            else book.rating >= book.states.index(self.watch),
            "given": loans.least_stage == 2,
            "": ~never,
        }
        reason = np.argmax(list(tests.values()), axis=0)
        stage = np.array([3, *[2] * (len(tests) - 2), 1])[reason]
        return stage, pd.Categorical.from_codes(reason, pd.Index(list(tests)))

    def __str__(self) -> str:
        tests = {
            f"down {self.downgrades} or more steps since origination": self.downgrades,
            f"a PD to maturity at least {self.pd_ratio or 0:g} times that of the origination "
            "rating through the cycle": self.pd_ratio,
            f"rated {self.watch} or worse": self.watch,
            f"over {self.days_past_due or 0:g} days past due": self.days_past_due,
        }
        used = "; or ".join(text for text, value in tests.items() if value is not None)
        exempt = f" Loans rated {self.low_risk} or better count as low risk." * bool(self.low_risk)
        return f"Stage 2 is: {used or 'only as the portfolio says'}.{exempt}"
