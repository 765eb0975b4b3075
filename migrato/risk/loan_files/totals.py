"""Rows of a portfolio that add up other rows, and would count their loans twice."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from migrato.arrays import Floats
from migrato.data.readers.table import Table
from migrato.errors import name_rows
from migrato.risk.loan_files.columns import MATURITIES, Roles

_TOTAL = (
    r"((grand|sub|portfolio|sous|eind|tussen)[ -]?)?"
    r"(totals?|total[et]|totaal|totaux|sum|summ[ae]|gesamt\w*|zwischensumme|razem|celkem)"
)
_FEWEST_BEHIND_A_BARE_SUM = 5


def _labelled(table: Table, pattern: str) -> NDArray[np.bool_]:
    found = pl.any_horizontal(pl.all().str.contains(f"(?i){pattern}")).fill_null(False)
    return table.cells.select(found).to_series().to_numpy()


def _parts(amounts: Floats, marked: NDArray[np.bool_], groups: pl.Series) -> Floats:
    """How many other rows a marked row is the sum of: all, a run beside it, or its group."""
    own, run = np.where(marked, 0, np.nan_to_num(amounts)), np.cumsum(marked)
    group, parts = groups.fill_null("").rank("dense").to_numpy(), np.zeros(len(own))
    for codes, beside in ((0 * run, 0 * run), (run, run - 1), (run, run), (group, group)):
        sums, sizes = (np.bincount(codes, values)[beside] for values in (own, ~marked))
        parts = np.maximum(parts, sizes * np.isclose(sums, amounts, rtol=1e-3, atol=0))
    return parts * marked


def without_totals(table: Table, roles: Roles) -> Table:
    """Leave out rows that are surely totals, and warn of those that may be."""
    ratings = table.cells[roles.columns["rating"]]
    amounts = table.numbers(roles.columns["exposure"])
    mentioned = _labelled(table, rf"^{_TOTAL}\b|\b{_TOTAL}:?$")
    sure, doubtful = np.zeros((2, len(table)), bool)
    if mentioned.any() and not mentioned.all():
        plain, parts = _labelled(table, rf"^{_TOTAL}:?$"), _parts(amounts, mentioned, ratings)
        unrated = ratings.str.contains(rf"(?i)\b{_TOTAL}\b").fill_null(True).to_numpy()
        # A borrower may be called Total; a sum has no terms of its own.
        terms = [roles.columns[r] for r in ("lgd", "recovery", *MATURITIES) if r in roles.columns]
        bare = np.any([table.cells[name].is_null().to_numpy() for name in terms], axis=0)
        plainly_sum = plain & (bare | ~_labelled(table, "^totale?$"))
        sure = ((parts > 0) & unrated) | ((parts > 1) & plainly_sum)
        doubtful = ((parts > 0) | plain) & ~sure
    ids = table.cells[roles.columns["id"]] if "id" in roles.columns else None
    if names := roles.first(["id", "obligor"]):
        unnamed = table.cells[names[1]].is_null().to_numpy() & ~mentioned & (amounts > 0)
        if unnamed.any():
            parts = _parts(amounts, unnamed | mentioned, ratings) * unnamed
            doubtful |= (parts > 0) & (parts > 1).any()
    for end in (0, -1):
        nameless = ids is not None and ids[end] is None
        enough = len(table) > (2 if nameless else _FEWEST_BEHIND_A_BARE_SUM)
        if enough and amounts[end] > 0 and not mentioned.any():
            doubtful[end] |= np.isclose(amounts[end], np.nansum(amounts) / 2, rtol=1e-6, atol=0)
    if doubtful.any():
        table.cautions.append(
            f"What looks like a total of other rows counts as a loan: "
            f"{name_rows(table.rows[doubtful])}. If it is a total, delete it."
        )
    if not sure.any():
        return table
    table.notes.append(f"Left out as totals of other rows: {name_rows(table.rows[sure])}.")
    return table.filter(~sure)
