"""Cumulative PDs on a monthly grid, and reading a loan's own figure off them."""

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.diagnostics.timing import THROUGH_THE_CYCLE
from migrato.risk import horizons
from migrato.risk.incidence import cumulative_incidence
from migrato.risk.portfolio.book import Book
from migrato.risk.projection import Projection


def monthly_curves(projection: Projection, book: Book) -> tuple[Floats, tuple[str, ...]]:
    """[scenario, draw, group, rating, month], from month 0 to the last maturity; and the notes."""
    months = horizons.covering(12 * book.years[~book.defaulted].max(initial=1 / 12))
    incidence = cumulative_incidence(projection, np.arange(months + 1) / 12, book.groups)
    return incidence.expected[..., 0], incidence.notes


def reference_curves(projection: Projection, book: Book) -> Floats:
    """[group, rating, month]: the mean through the cycle, on the projection's draws and paths."""
    reference = Projection(
        projection.fit,
        THROUGH_THE_CYCLE,
        needs=[],
        exits=projection.exits,
        draws=projection.sample.size,
        paths=projection.paths,
        seed=projection.seed,
    )
    return monthly_curves(reference, book)[0][0].mean(axis=0)


def pd_until(curves: Floats, group: Integers, rating: Integers, years: Floats) -> Floats:
    """Each loan's PD from `curves` [group, rating, month]. A rating past the last is default."""
    months = np.minimum(12 * years, curves.shape[-1] - 1)
    whole = np.minimum(months.astype(int), curves.shape[-1] - 2)
    row = np.minimum(rating, curves.shape[1] - 1)
    before, after = curves[group, row, whole], curves[group, row, whole + 1]
    return np.where(rating > row, 1, before + (months - whole) * (after - before))
