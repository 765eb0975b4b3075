"""Which column plays which role, and so which shape a table has."""

import numpy as np

from migrato.data.options import ReadOptions
from migrato.data.table import Table, name_key
from migrato.errors import InputError, listing

_DATES = (
    "date rating_date rating_action_date action_date effective_date as_of_date as_of "
    "snapshot_date reporting_date report_date reference_date observation_date event_date "
    "valid_from datum stichtag fecha datadate timestamp"
)
_PERIODS = "period time month quarter half_year year year_month jahr periode"
_SYNONYMS = {
    "id": "id obligor_id obligor customer_id customer client_id client borrower_id borrower "
    "issuer_id issuer counterparty_id counterparty entity_id entity firm_id firm company_id "
    "company account_id account loan_id loan obligor_name issuer_name company_name entity_name "
    "customer_number lei gvkey isin cusip ticker name country",
    "date": f"{_DATES} {_PERIODS}",
    "rating": "rating grade rating_grade credit_rating internal_rating risk_rating risk_grade "
    "rating_class rating_symbol long_term_rating lt_rating rating_code state bucket "
    "delinquency_bucket days_past_due dpd",
    "sector": "sector industry segment industry_sector branche",
    "period": f"{_PERIODS} cohort_year {_DATES}",
    "from": "from from_rating rating_from from_state from_grade start_rating initial_rating "
    "rating_start origin bop/eop from/to",
    "to": "to to_rating rating_to to_state to_grade end_rating final_rating rating_end destination",
    "count": "count counts n number frequency freq transitions migrations probability",
    "obligors": "obligors issuers firms cohort_size cohort n_obligors number_of_obligors "
    "at_risk total n",
    "defaults": "defaults defaulted n_defaults number_of_defaults default_count",
    "default_flag": "",
    "agency": "agency rating_agency rating_agency_name agency_name cra",
    "rating_type": "rating_type type_of_rating rating_term",
}
SYNONYMS = {role: tuple(names.split()) for role, names in _SYNONYMS.items()}

HISTORIES, LONG, WIDE, DEFAULTS = "histories", "long counts", "wide counts", "defaults only"
# The roles that each shape needs, and those that it may have. The first that fits is taken.
_SHAPES = {
    LONG: (("from", "to", "count"), ("period", "sector", "obligors")),
    DEFAULTS: (("rating", "obligors", "defaults"), ("period", "sector")),
    HISTORIES: (("id", "date", "rating"), ("sector", "default_flag")),
    WIDE: (("from",), ("period", "sector", "obligors")),
}


def expected_names(options: ReadOptions) -> list[str]:
    return [*options.columns.values(), *(name for names in SYNONYMS.values() for name in names)]


def recognise_shape(table: Table, options: ReadOptions) -> tuple[str, dict[str, str]]:
    """The table's shape, and the column for each of that shape's roles."""
    if unknown := [role for role in options.columns if role not in SYNONYMS]:
        raise InputError(f"no column has the role {listing(unknown)}: use {', '.join(SYNONYMS)}")
    named = {role for role, name in options.columns.items() if name != "none"}
    named -= {"agency", "rating_type"}
    for shape, (needed, optional) in _SHAPES.items():
        roles = _assign(table, (*needed, *optional), options)
        if roles.keys() >= {*needed, *named} and not (shape == WIDE and table.find(SYNONYMS["to"])):
            return shape, roles
    lacking = min(
        ([r for r in needed if not _column(table, r, options)] for needed, _ in _SHAPES.values()),
        key=lambda roles: (roles == ["from"], len(roles)),
    )
    raise InputError(
        f"{table.source}: the columns {listing(table.columns, 12)} are not histories "
        "(id,date,rating), counts (period,from,to,count, or one column per state) or defaults "
        "(period,rating,obligors,defaults); name them with "
        + " ".join(f"--{role}-column" for role in lacking or named)
    )


def _column(table: Table, role: str, options: ReadOptions) -> str | None:
    name = options.columns.get(role)
    if name is None:
        return table.find(SYNONYMS[role]) or (_corner(table) if role == "from" else None)
    return None if name == "none" else table.require(name)


def _corner(table: Table) -> str | None:
    """In a matrix, whatever heads the column whose cells are the names of other columns."""
    for column in table.columns[:3]:
        cells = table.cells[column].head(100).drop_nulls()
        if cells.n_unique() > 1 and cells.is_in([c for c in table.columns if c != column]).all():
            return column
    return None


def _assign(table: Table, roles: tuple[str, ...], options: ReadOptions) -> dict[str, str]:
    found: dict[str, str] = {}
    for role in sorted(roles, key=lambda role: role not in options.columns):
        column = _column(table, role, options)
        if column is not None and column not in found.values():
            found[role] = column
    return found


def describe_roles(table: Table, shape: str, roles: dict[str, str], parts: list[str]) -> str:
    """`parts` are the columns that were joined into the time."""
    renamed = [f"'{name}' as {role}" for role, name in roles.items() if name_key(name) != role]
    unused = [] if shape == WIDE else [c for c in table.columns if c not in roles.values()]
    unused = [c for c in unused if c not in (table.find(SYNONYMS["agency"]), *parts)]
    return (
        f"Read {len(table):,} rows of {shape}"
        + (f", with {', '.join(renamed)}" if renamed else "")
        + (f"; columns not used: {listing(unused)}." if unused else ".")
    )


def select_rows(table: Table, options: ReadOptions) -> Table:
    """Apply `where`, and insist on one agency and one type of rating."""
    for name, value in options.where.items():
        table = _matching(table, table.require(name), value)
    for role, wanted in (("agency", options.agency), ("rating_type", options.rating_type)):
        column = _column(table, role, options)
        if wanted is not None:
            table = _matching(table, column or table.require(role), wanted)
        elif column is not None and column != _column(table, "sector", options):
            values = table.cells[column].drop_nulls().unique().sort()
            if len({_value_key(value) for value in values}) > 1:
                raise InputError(
                    f"{table.source}: column '{column}' has several values: {listing(values)}; "
                    f"pick one with --{role.replace('_', '-')}"
                )
    return table


def _value_key(value: str) -> str:
    """Names match however they are punctuated; short codes and numbers only as they are."""
    key = name_key(value)
    return key if key.isalpha() and not value.endswith(("+", "-")) else value.casefold()


def _matching(table: Table, column: str, wanted: str) -> Table:
    codes, values = table.labels(column)
    matches = [at for at, value in enumerate(values) if _value_key(value) == _value_key(wanted)]
    if not matches:
        raise InputError(
            f"{table.source}: no row has {column} '{wanted}'; there are {listing(sorted(values))}"
        )
    kept = table.filter(np.isin(codes, matches))
    table.notes.append(
        f"Kept the {len(kept):,} of {len(table):,} rows where {column} is {values[matches[0]]}."
    )
    return kept
