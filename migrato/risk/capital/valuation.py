"""What each loan loses if it ends the horizon in each state."""

from collections.abc import Mapping

import numpy as np

from migrato.arrays import Floats
from migrato.errors import InputError, listing, name_rows
from migrato.risk.loan_files.columns import is_value_column
from migrato.risk.loan_files.units import LARGEST_AMOUNT, MULTIPLES
from migrato.risk.portfolio.book import Book
from migrato.risk.portfolio.notches import place_of
from migrato.risk.projection import Projection
from migrato.risk.provisions.monthly import pd_until, reference_curves
from migrato.risk.provisions.schedules import repriced

_FAR = 3
"""A value that is this many times the exposure, or as many times less, is in doubt."""


def default_losses(book: Book) -> Floats:
    """[loan, survived or defaulted]"""
    at_stake = book.loans.exposure * book.loans.lgd * ~book.defaulted
    return np.column_stack([np.zeros_like(at_stake), at_stake])


def _check_scale(book: Book, values: Floats, has_default: bool, cautions: list[str]) -> None:
    """Prices per 100 are no amounts, least of all beside a recovery that is one."""
    table, exposure = book.loans.table, book.loans.exposure
    own, held = values[np.arange(len(values)), book.rating], ~book.defaulted & (exposure > 0)
    far = held & ((own * _FAR < exposure) | (own > exposure * _FAR))
    if not far.any():
        return
    doubt = (
        f"the value in the loan's own rating is {own[far][0]:,.6g}, beside an exposure of "
        f"{exposure[far][0]:,.10g}; values are amounts like the exposure, so multiply a price per "
        "100 by the exposure over 100"
    )
    if not has_default and (own < values[:, -1] / _FAR)[held].all():
        table.fail(far, doubt)
    cautions.append(f"{table.source}: {name_rows(table.rows[far])}: {doubt}.")


def _given_values(book: Book, cautions: list[str]) -> Floats | None:
    """[loan, state] from the columns `value_AAA` to `value_D`. Default's may be left out."""
    table, columns = book.loans.table, dict[int, str]()
    for name in filter(is_value_column, table.columns):
        if (state := place_of(name[len("value_") :], book.states, book.loans.renamed)) < 0:
            raise InputError(
                f"{table.source}: the column {name} is the value in none of the fit's ratings "
                f"({listing(book.states, 30)}); rename it, or use --map CODE=RATING"
            )
        if columns.setdefault(state, name) != name:
            raise InputError(f"{table.source}: {columns[state]} and {name} are for the same rating")
    if not columns:
        return None
    found = [columns.get(state) for state in range(len(book.states))]
    if lacking := [s for s, column in zip(book.states[:-1], found, strict=False) if not column]:
        raise InputError(f"{table.source}: has values by rating, but no value_{listing(lacking)}")
    values = []
    for column in filter(None, found):
        worth = table.numbers(column)
        table.refuse(np.isnan(worth) & ~book.defaulted, column, "is not a number")
        table.refuse(abs(worth) > LARGEST_AMOUNT, column, f"is over {LARGEST_AMOUNT:g}")
        values.append(worth * MULTIPLES[book.loans.units.get("exposure", "units")])
    recovered = book.loans.exposure * (1 - book.loans.lgd)
    by_state = np.nan_to_num(np.column_stack([*values, *[recovered] * (found[-1] is None)]))
    _check_scale(book, by_state, found[-1] is not None, cautions)
    return by_state


def _given_spreads(spreads: Mapping[str, float], book: Book) -> Floats:
    ratings = book.states[:-1]
    own = {} if set(spreads) == set(ratings) else book.loans.renamed
    places = [place_of(code, book.states, own) for code in spreads]
    if sorted(places) != list(range(len(ratings))):
        raise InputError(
            f"give one spread for each of {listing(ratings, 30)}, not {listing(spreads, 30)}"
        )
    values = np.array(list(spreads.values()), float)[np.argsort(places)]
    if not ((values > -0.1) & (values < 1)).all():
        raise InputError("spreads are yearly fractions: write 0.015 for 150 basis points")
    return values[None]


def market_losses(
    projection: Projection,
    book: Book,
    years: float,
    spreads: Mapping[str, float] | None,
    cautions: list[str],
) -> tuple[Floats, str]:
    """[loan, state]: the fall from a loan's value in its own rating; and how that was found."""
    loans, ratings = book.loans, book.states[:-1]
    if projection.counts.defaults_only:
        raise InputError("the data has no migrations, so the fit gives default losses only")
    own = np.arange(len(loans)), np.minimum(book.rating, len(ratings) - 1)
    if (values := _given_values(book, cautions)) is not None:
        if spreads is not None:
            raise InputError(f"{loans.source}: has values by rating, so spreads would not be used")
        losses = values[own][:, None] - values
        return losses * ~book.defaulted[:, None], "Values by rating are the portfolio's own."

    left = np.maximum(book.years - years, 0)
    if spreads is None:
        curves, life = reference_curves(projection, book), np.maximum(left, 1e-6)
        pds = [
            pd_until(curves, book.group, np.full(len(loans), k), life) for k in range(len(ratings))
        ]
        yields = (-np.log1p(-loans.lgd * np.minimum(pds, 1 - 1e-12)) / life).T
        how = "spreads that cover through-the-cycle expected loss, with no risk premium"
    else:
        yields = np.broadcast_to(_given_spreads(spreads, book), (len(loans), len(ratings)))
        how = "the given spreads"
    widening = (yields - yields[own][:, None]).T
    fall = [1 - repriced(left, loans.rate, loans.amortisation, wider) for wider in widening]
    losses = np.minimum(np.column_stack([*fall, loans.lgd]), loans.lgd[:, None])
    note = f"Loans are at par in their rating, and are repriced in any other at {how}."
    return losses * (loans.exposure * ~book.defaulted)[:, None], note
