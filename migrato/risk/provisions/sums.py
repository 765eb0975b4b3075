"""Expected loss by loan and in total, for any number of loans.

A loan's loss is its stake in each month times that month's PD. So totals need only the summed
stakes of the loans that share a PD curve, and no array is ever loans by draws in size.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy import sparse

from migrato.arrays import Floats, Integers
from migrato.risk import horizons
from migrato.risk.portfolio.book import Book
from migrato.risk.provisions.schedules import discounted_balances

MEASURES = ("ecl_12m", "ecl_lifetime", "ecl")

_CHUNK = 1024


def _classes(book: Book, lifelong: np.ndarray) -> Iterator[Integers]:
    """Performing loans of one group, rating and horizon of allowance, by maturity."""
    performing = np.flatnonzero(~book.defaulted)
    kind = 2 * (book.group * len(book.states) + book.rating) + lifelong
    order = performing[np.lexsort((book.years[performing], kind[performing]))]
    yield from filter(len, np.split(order, np.flatnonzero(np.diff(kind[order])) + 1))


def _months(book: Book, rows: Integers) -> int:
    return max(horizons.covering(12 * book.years[rows[-1]]), 1)


def _quantiles(draws: Floats, levels: Floats) -> Floats:
    """`np.quantile` along the last axis, by sorting, which is several times quicker here."""
    ordered, position = np.sort(draws, axis=-1), levels * (draws.shape[-1] - 1)
    below, above = (ordered[:, side(position).astype(int)] for side in (np.floor, np.ceil))
    return (below + position % 1 * (above - below)).T


def add_up(
    book: Book,
    marginal: Callable[[int, int], Floats],
    lifelong: np.ndarray,
    step: int,
    parts: Mapping[str, tuple[Integers, tuple[str, ...]]],
    quantiles: Floats,
    loan_draws: int,
) -> tuple[Floats, dict[str, Floats]]:
    """Figures [measure and then quantile, loan], and totals [scenario, draw, measure, part].

    `marginal` gives a group's and rating's PDs [scenario, draw, month]; the loans' figures take its
    last scenario. `parts` gives each loan's place among the labels of each breakdown.
    """
    loans, (scenarios, draws, _) = book.loans, marginal(0, 0).shape
    at_stake = loans.exposure * loans.lgd
    figures = np.tile(at_stake * book.defaulted, (len(MEASURES) + len(quantiles), 1))
    totals = {
        name: np.tile(
            np.bincount(codes, figures[0], len(labels)), (scenarios, draws, len(MEASURES), 1)
        )
        for name, (codes, labels) in parts.items()
    }
    for alike in _classes(book, lifelong):
        curves = marginal(book.group[alike[0]], book.rating[alike[0]])[..., : _months(book, alike)]
        mean, some = (
            curves[-1].mean(axis=0),
            curves[-1, np.arange(loan_draws) * draws // loan_draws],
        )
        spans = (12, None, None if lifelong[alike[0]] else 12)
        present = {name: np.unique(codes[alike]) for name, (codes, _) in parts.items()}
        summed = {
            name: np.zeros((len(spans), len(places), len(mean))) for name, places in present.items()
        }
        for start in range(0, len(alike), _CHUNK):
            rows = alike[start : start + _CHUNK]
            months = _months(book, rows)
            stakes = discounted_balances(
                book.years[rows], loans.rate[rows], loans.amortisation[rows], months, step
            )
            shares = np.array([stakes[:, :span] @ mean[:months][:span] for span in spans])
            # Discounting at a negative rate must not make a loan lose more than one in default.
            kept = at_stake[rows] / np.maximum(shares, 1)
            figures[: len(spans), rows] = kept * shares
            allowed = stakes[:, : spans[-1]]
            figures[len(spans) :, rows] = kept[-1] * _quantiles(
                allowed @ some[:, : allowed.shape[1]].T, quantiles
            )
            for name, places in present.items():
                member = (places.searchsorted(parts[name][0][rows]), np.arange(len(rows)))
                each = [
                    sparse.csr_array((amounts, member), (len(places), len(rows))) @ stakes
                    for amounts in (kept if (shares > 1).any() else kept[:1])
                ]
                summed[name][..., :months] += each
        for name, places in present.items():
            for measure, span in enumerate(spans):
                stakes = summed[name][measure, :, :span]
                totals[name][:, :, measure, places] += curves[..., :span] @ stakes.T
    return figures, totals
