"""Reading a table of loans. Every row is kept, or the error names it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from migrato.arrays import Floats, Integers
from migrato.data.columns import SYNONYMS
from migrato.data.lengths import LONGEST_YEARS
from migrato.data.sources import Source, read_table
from migrato.data.table import Table, name_key, name_rows
from migrato.errors import InputError, listing

BULLET, LINEAR, ANNUITY = range(3)
USUAL_LGD, USUAL_MATURITY = 0.45, 2.5
"""Those of Basel II's foundation approach."""

_NAMES = {
    "id": "id loan_id facility_id contract_id account_id deal_id position_id loan facility "
    "contract account loan_number isin cusip name",
    "obligor": "obligor obligor_id borrower borrower_id customer customer_id client_id "
    "counterparty counterparty_id issuer",
    "rating": f"rating current_rating rating_current rating_now current_grade "
    f"{' '.join(SYNONYMS['rating'][:10])}",
    "exposure": "exposure ead exposure_at_default balance outstanding outstanding_balance "
    "current_balance gross_carrying_amount carrying_amount principal notional amount",
    "lgd": "lgd loss_given_default",
    "recovery": "recovery recovery_rate",
    "maturity": "remaining_maturity residual_maturity years_to_maturity time_to_maturity "
    "remaining_years remaining_life remaining_term remaining_term_years maturity maturity_years "
    "term_years tenor_years tenor term years",
    "maturity_months": "months_to_maturity remaining_months remaining_term_months "
    "remaining_maturity_months maturity_months term_months tenor_months months",
    "maturity_date": "maturity_date end_date expiry_date due_date",
    "rate": "rate eir effective_interest_rate effective_rate interest_rate discount_rate "
    "coupon coupon_rate interest",
    "amortisation": "amortisation amortization amortisation_type amortization_type repayment "
    "repayment_type schedule",
    "sector": " ".join(SYNONYMS["sector"]),
    "origination_rating": "origination_rating rating_at_origination rating_origination "
    "original_rating orig_rating rating_orig initial_rating origination_grade origination",
    "stage": "stage ifrs9_stage",
    "days_past_due": "days_past_due dpd",
}
_MATURITIES = ("maturity_date", "maturity", "maturity_months")
_PERCENTAGES = ("lgd", "recovery", "rate")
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
    notes: tuple[str, ...]
    cautions: tuple[str, ...]

    @property
    def source(self) -> str:
        return self.table.source

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        head = f"Portfolio from {self.source}: {len(self):,} loans, {self.exposure.sum():,.0f}"
        return "\n  ".join([head, *self.notes, *self.cautions])


def _spellings(role: str) -> list[str]:
    ends = ("", "_pct", "_percent") if role in _PERCENTAGES else ("",)
    return [name + end for name in _NAMES[role].split() for end in ends]


def _maturity_rank(role: str, name: str) -> int:
    """Names that say what is left come first, then dates. A term is often the original one."""
    if any(word in name for word in ("remaining", "residual", "to_maturity")):
        return 0
    return 1 if role == "maturity_date" else 2 if "maturity" in name else 3


def _find_maturity(table: Table, roles: list[str], taken: Collection[str]) -> dict[str, str]:
    """The role and column that most surely give the time left, if there is any."""
    names = [(role, name) for role in roles for name in _spellings(role)]
    rivals = {
        column: role
        for role, name in sorted(names, key=lambda pair: _maturity_rank(*pair))
        if (column := table.find([name])) and column not in taken
    }
    if not rivals:
        return {}
    best, *others = rivals
    if others:
        table.cautions.append(
            f"The time to maturity is read from '{best}', and not from {listing(others)}; "
            f"--column {rivals[others[0]]}={others[0]} would change that."
        )
    return {rivals[best]: best}


def _find_columns(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    if unknown := [role for role in given if role not in _NAMES]:
        raise InputError(f"no column has the role {listing(unknown)}: use {', '.join(_NAMES)}")
    found = {role: table.require(name) for role, name in given.items() if name != "none"}
    for roles in (("lgd", "recovery"), _MATURITIES):
        if len(named := [role for role in roles if role in found]) > 1:
            raise InputError(f"{table.source}: name a column for only one of {listing(named)}")
    if not found.keys() & _MATURITIES:
        found |= _find_maturity(table, [r for r in _MATURITIES if r not in given], found.values())
    settled = {*given, *_MATURITIES}
    for role in _NAMES:
        has_rival = role in ("lgd", "recovery") and found.keys() & {"lgd", "recovery"}
        column = None if role in settled or has_rival else table.find(_spellings(role))
        if column is not None and column not in found.values():
            found[role] = column
    for role in ("rating", "exposure"):
        if role not in found:
            raise InputError(
                f"{table.source}: there is no column '{role}' among {listing(table.columns, 20)}; "
                f"name it with --column {role}=NAME"
            )
    return found


def _percentages(table: Table, column: str, may_be_small: bool) -> Floats:
    """A column whose header says percent. Such columns often hold fractions all the same."""
    values = table.numbers(column)
    bare = ~table.cells[column].str.ends_with("%").fill_null(False).to_numpy()
    largest = np.nanmax(abs(values[bare]), initial=0)
    if 0 < largest <= 1:
        doubt = (
            f"'{column}' is headed as percent, but no number in it is above 1; if {largest:g} "
            f"means {100 * largest:g}%, take the percent out of the header, and if not, write "
            f"{largest:g}%"
        )
        if not may_be_small:
            table.fail(bare & (abs(values) > 0), doubt)
        table.cautions.append(f"{doubt}. It is read as {largest:g}%.")
    return np.where(bare, values / 100, values)


def _numbers(
    table: Table,
    column: str,
    least: float,
    most: float,
    expected: str,
    *,
    may_be_small: bool = False,
) -> Floats:
    in_percent = "%" in column or name_key(column).endswith(("pct", "percent"))
    values = _percentages(table, column, may_be_small) if in_percent else table.numbers(column)
    table.refuse(np.isnan(values), column, "is not a number")
    table.refuse((values < least) | (values > most), column, f"is not {expected}")
    return values


def _maturity(table: Table, columns: Mapping[str, str], date_format: str | None) -> Any:
    column = columns.get("maturity") or columns.get("maturity_months") or columns["maturity_date"]
    dated = table.cells[column].head(100).str.contains(r"^\w+[-/. ]\w+[-/.]\d+|\d-\d\d$").any()
    if "maturity_date" in columns or dated:
        days = table.dates(column, date_format)
        table.refuse(np.isnat(days), column, "is not a date")
        return days
    if "maturity_months" in columns:
        return _numbers(table, column, 0, 12 * LONGEST_YEARS, "0 to 1,200 months") / 12
    advice = "call a column of months maturity_months, and one of dates maturity_date"
    years = _numbers(table, column, 0, LONGEST_YEARS, f"0 to {LONGEST_YEARS} years; {advice}")
    if np.median(years) > 30 or (np.median(years) >= 12 and not (years % 6).any()):
        table.cautions.append(f"'{column}' is read as years, and looks like months: {advice}.")
    return years


def _amortisation(table: Table, column: str) -> Integers:
    kinds = {name: kind for kind, names in _SCHEDULES.items() for name in names.split()}
    codes, labels = table.labels(column)
    found = np.array([*(kinds.get(name_key(label), -1) for label in labels), BULLET])[codes]
    table.refuse(found < 0, column, "is not bullet, linear or annuity")
    if (codes < 0).any():
        table.notes.append(f"An empty {column} is a bullet: {name_rows(table.rows[codes < 0])}.")
    return found


def _stages(table: Table, column: str) -> Integers:
    codes, labels = table.labels(column)
    named = {f"{word}{n}": n for n in (1, 2, 3) for word in ("", "s", "stage")}
    keys = [name_key(label.removesuffix(".0")) for label in labels]
    found = np.array([*(named.get(key, 0) for key in keys), 1])[codes]
    table.refuse(found == 0, column, "is not 1, 2 or 3")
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


def is_value_column(name: str) -> bool:
    """`value_BBB` and the like give a loan's worth in each rating."""
    return name.lower().startswith(("value_", "value ")) and name_key(name) != "valuedate"


def read_portfolio(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    map: Mapping[str, str] | None = None,
    date_format: str | None = None,
    **file_options: Any,
) -> Portfolio:
    """Read `rating,exposure,lgd,maturity,rate,amortisation`, of which the first two are needed.

    Optional columns are `id`, `obligor`, `sector`, `origination_rating`, `stage` and
    `days_past_due`. `columns` names the table's column for a role, and `map` renames ratings.
    """
    given = columns or {}
    expected = [*given.values(), *(name for role in _NAMES for name in _spellings(role))]
    table = read_table(source, expected, **file_options)
    found, size = _find_columns(table, given), len(table)
    share = "between 0 and 1; write 0.45 or 45%"
    exposure = _numbers(table, found["exposure"], 0, np.inf, "an amount of zero or more")

    lgd: Floats = np.full(size, USUAL_LGD)
    rate: Floats = np.zeros(size)
    maturity, assumed = np.full(size, USUAL_MATURITY), []
    if "lgd" in found:
        lgd = _numbers(table, found["lgd"], 0, 1, share)
    elif "recovery" in found:
        lgd = 1 - _numbers(table, found["recovery"], 0, 1, share)
    else:
        assumed.append(f"lgd is {USUAL_LGD:g}")
    if any(role.startswith("maturity") for role in found):
        maturity = _maturity(table, found, date_format)
    else:
        assumed.append(f"maturity is {USUAL_MATURITY:g} years")
    if assumed:
        table.cautions.append(f"For want of a column, every loan's {' and '.join(assumed)}.")
    if "rate" in found:
        yearly = "a yearly rate; write 0.05 or 5%"
        rate = _numbers(table, found["rate"], -0.1, 0.99, yearly, may_be_small=True)
    else:
        table.notes.append("There is no column rate, so nothing is discounted.")
    amortisation, stage, late = np.full(size, BULLET), np.ones(size, int), np.zeros(size)
    if "amortisation" in found:
        amortisation = _amortisation(table, found["amortisation"])
    else:
        table.notes.append("There is no column amortisation, so every loan is a bullet.")
    if "stage" in found:
        stage = _stages(table, found["stage"])
    if "days_past_due" in found:
        late = np.nan_to_num(table.numbers(found["days_past_due"], whole=True))
        table.refuse(late < 0, found["days_past_due"], "is negative")
    if "id" in found:
        ids = table.cells[found["id"]]
        if (again := (ids.is_duplicated() & ids.is_not_null()).to_numpy()).any():
            table.cautions.append(
                f"Ids repeat, and every row counts: {name_rows(table.rows[again])}."
            )
    return Portfolio(
        table=table,
        columns=found,
        renamed=dict(map or {}),
        exposure=exposure,
        lgd=lgd,
        maturity=maturity,
        rate=rate,
        amortisation=amortisation,
        least_stage=stage,
        days_past_due=late,
        notes=(_describe(table, found), *table.notes),
        cautions=tuple(f"{table.source}: {caution}" for caution in table.cautions),
    )
