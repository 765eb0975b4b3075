"""Reading a table of loans. Every row is kept, or the error names it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from migrato.arrays import Floats, Integers
from migrato.data.options import Source
from migrato.data.readers.row_filters import rows_where
from migrato.data.readers.sources import read_table
from migrato.data.readers.table import Table, name_key
from migrato.data.readers.unused import Suspect, review_unused
from migrato.errors import name_rows
from migrato.risk.loan_files.columns import (
    MATURITIES,
    ROLES,
    Roles,
    find_roles,
    is_value_column,
    spellings,
)
from migrato.risk.loan_files.status import find_status
from migrato.risk.loan_files.suspects import Review
from migrato.risk.loan_files.totals import without_totals
from migrato.risk.loan_files.units import exposures, maturities, shares

BULLET, LINEAR, ANNUITY = range(3)
USUAL_LGD, USUAL_MATURITY = 0.45, 2.5
"""Those of Basel II's foundation approach."""

_SCHEDULES = {
    BULLET: "bullet interestonly balloon atmaturity none no false",
    LINEAR: "linear straightline equalprincipal constantprincipal amortising amortizing",
    ANNUITY: "annuity level levelpayment equalinstalments equalinstallments french mortgage",
}


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """Loans as their table has them. Ratings and sectors get their meaning from a fit."""

    table: Table
    columns: Mapping[str, str]
    """The table's column for each role."""
    units: Mapping[str, str]
    """By role, the unit that was stated with it."""
    renamed: Mapping[str, str]
    """Rating codes to read as others."""
    exposure: Floats
    lgd: Floats
    maturity: Floats | NDArray[np.datetime64]
    """Years left, or dates."""
    rate: Floats
    amortisation: Integers
    least_stage: Integers
    days_past_due: Floats
    poci: NDArray[np.bool_]
    """Purchased or originated credit-impaired."""
    notes: tuple[str, ...]
    cautions: tuple[str, ...]

    @property
    def source(self) -> str:
        return self.table.source

    def review(self, suspects: Sequence[Suspect]) -> list[str]:
        """Cautions for the unused columns that are suspect only for some fits or results."""
        table = replace(self.table, cautions=[])
        review_unused(table, self.columns.values(), suspects)
        return [f"{self.source}: {caution}" for caution in table.cautions]

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        head = f"Portfolio from {self.source}: {len(self):,} loans, {self.exposure.sum():,.0f}"
        return "\n  ".join([head, *self.notes, *self.cautions])


def _amortisation(table: Table, column: str) -> Integers:
    kinds = {name: kind for kind, names in _SCHEDULES.items() for name in names.split()}
    codes, labels = table.labels(column)
    found = np.array([*(kinds.get(name_key(label), -1) for label in labels), BULLET])[codes]
    table.refuse(found < 0, column, "is not bullet, linear or annuity")
    if (codes < 0).any():
        table.notes.append(f"An empty {column} is a bullet: {name_rows(table.rows[codes < 0])}.")
    return found


def _describe(table: Table, columns: Mapping[str, str]) -> str:
    renamed = [
        f"'{name}' as {role}" for role, name in columns.items() if name_key(name) != name_key(role)
    ]
    others = [name for name in table.columns if name not in columns.values()]
    values = [name for name in others if is_value_column(name)]
    unused = [name for name in others if name not in values]
    return (
        f"Read {len(table):,} loans from {table.source}"
        + (f", with {', '.join(renamed)}" if renamed else "")
        + (f"; used only for losses marked to market: {', '.join(values)}" if values else "")
        + (f"; columns not used: {', '.join(unused)}." if unused else ".")
    )


def _terms(table: Table, roles: Roles, date_format: str | None) -> tuple[dict[str, Any], list[str]]:
    """Each loan's LGD, maturity, rate and amortisation; and the assumptions that need a caution."""
    found, assumed = roles.columns, []
    usual = {"lgd": USUAL_LGD, "maturity": USUAL_MATURITY, "rate": 0.0, "amortisation": BULLET}
    terms: dict[str, Any] = {name: np.full(len(table), value) for name, value in usual.items()}
    if "lgd" in found:
        terms["lgd"] = shares(table, roles, "lgd")
    elif "recovery" in found:
        terms["lgd"] = 1 - shares(table, roles, "recovery")
    else:
        assumed.append(f"lgd is {USUAL_LGD:g}")
    if roles.first(MATURITIES):
        terms["maturity"] = maturities(table, roles, date_format)
    else:
        assumed.append(f"maturity is {USUAL_MATURITY:g} years")
    if "rate" in found:
        terms["rate"] = shares(table, roles, "rate")
    else:
        table.notes.append("There is no column rate, so nothing is discounted.")
    if "amortisation" in found:
        terms["amortisation"] = _amortisation(table, found["amortisation"])
    else:
        table.notes.append("There is no column amortisation, so every loan is a bullet.")
    return terms, assumed


def read_portfolio(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    map: Mapping[str, str] | None = None,
    date_format: str | None = None,
    **file_options: Any,
) -> Portfolio:
    """Read `rating,exposure,lgd,maturity,rate,amortisation`, of which the first two are needed.

    `source` is a CSV, Excel or Parquet file, or a data frame. Optional columns include `id`,
    `obligor`, `sector`, `origination_rating`, `stage`, `days_past_due` and `default_flag`.
    `columns` names the table's column for a role, and may add its unit, as in
    `{"maturity_months": "term", "lgd_percent": "LGD"}`. `map` renames ratings, and `date_format`
    is that of maturity dates. `file_options` are `sheet`, `encoding`, `separator`, `decimal`,
    `header`, `ignore_columns`, and `where`, which keeps the rows with a value in a column.
    An unused column that may bear on the result is named in `cautions`.
    """
    given = columns or {}
    expected = [*given.values(), *(name for role in ROLES for name in spellings(role))]
    where = file_options.pop("where", None) or {}
    table = rows_where(read_table(source, expected, **file_options), where)
    roles = find_roles(table, given)
    table, found = without_totals(table, roles), roles.columns
    exposure = exposures(table, roles)
    terms, assumed = _terms(table, roles, date_format)
    status = find_status(table, roles)
    if "id" in found:
        ids = table.cells[found["id"]]
        if (again := (ids.is_duplicated() & ids.is_not_null()).to_numpy()).any():
            table.cautions.append(
                f"Ids repeat, and every row counts: {name_rows(table.rows[again])}."
            )
    used = [*found.values(), *filter(is_value_column, table.columns)]
    review_unused(table, used, Review(table, roles, status).suspects())
    if assumed:
        table.cautions.append(f"For want of a column, every loan's {' and '.join(assumed)}.")
    return Portfolio(
        table=table,
        columns=found,
        units=roles.units,
        renamed=dict(map or {}),
        exposure=exposure,
        **terms,
        **status._asdict(),
        notes=(_describe(table, found), *table.notes),
        cautions=tuple(f"{table.source}: {caution}" for caution in table.cautions),
    )
