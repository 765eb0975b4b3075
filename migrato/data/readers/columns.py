"""Which column plays which role, and so which shape a table has."""

from collections.abc import Sequence

from migrato.data.options import ReadOptions
from migrato.data.periods import names_a_time
from migrato.data.readers.actions import has_sec_classes
from migrato.data.readers.table import Table, name_key
from migrato.data.readers.units import has_word, words
from migrato.data.readers.unused import has_values, varies
from migrato.errors import InputError, listing

_DATES = (
    "date rating_date rating_action_date action_date effective_date as_of_date as_of "
    "snapshot_date reporting_date report_date reference_date observation_date event_date "
    "valid_from datum stichtag fecha datadate timestamp"
)
_PERIODS = (
    "period time month quarter half_year year year_month jahr periode reporting_period "
    "monthly_reporting_period reporting_month act_period"
)
_STARTS = "start_date from_date date_from effective_from begin_date valid_since gueltig_ab start"
_INSTRUMENTS = (
    "instrument_identifier instrument_id instrument bond_id issue_id security_id facility_id "
    "contract_id loan_id account_id isin cusip cusip_number instrument_name bond facility loan"
)
_SYNONYMS = {
    "id": "id obligor_id obligor customer_id customer client_id client borrower_id borrower "
    "issuer_id issuer counterparty_id counterparty entity_id entity firm_id firm company_id "
    "company account_id account loan_id loan obligor_name issuer_name company_name entity_name "
    "customer_number lei gvkey isin cusip ticker name country obligor_identifier "
    "issuer_identifier cik central_index_key legal_entity_identifier",
    "date": f"{_DATES} {_PERIODS}",
    "rating": "rating grade rating_grade credit_rating internal_rating risk_rating risk_grade "
    "rating_class rating_symbol long_term_rating lt_rating rating_code state bucket "
    "delinquency_bucket days_past_due dpd days_in_arrears months_in_arrears months_past_due "
    "delinquency_status dlq_status current_loan_delinquency_status",
    "sector": "sector industry segment industry_sector branche",
    "end_date": "valid_to valid_until valid_till valid_thru valid_through effective_to "
    "effective_until rating_end_date end_date to_date date_to gueltig_bis withdrawal_date "
    "exit_date until to end stop",
    "default_date": "default_date date_of_default default_dt",
    "instrument": _INSTRUMENTS,
    "action": "rating_action_class action_class rating_action action_type action",
    "period": f"{_PERIODS} cohort_year {_DATES}",
    "from": "from from_rating rating_from from_state from_grade start_rating initial_rating "
    "rating_start origin bop/eop from/to old_rating rating_before previous_rating "
    "beginning_rating",
    "to": "to to_rating rating_to to_state to_grade end_rating final_rating rating_end destination "
    "new_rating rating_after next_rating ending_rating",
    "count": "count counts n number frequency freq transitions migrations probability",
    "obligors": "obligors issuers firms cohort_size cohort n_obligors number_of_obligors "
    "at_risk total n",
    "defaults": "defaults defaulted n_defaults number_of_defaults default_count",
    "withdrawals": "",
    "default_flag": "",
    "agency": "agency rating_agency rating_agency_name agency_name cra",
    "rating_type": "rating_type type_of_rating rating_term rating_type_term rating_sub_type "
    "rating_subtype_scheme",
}
SYNONYMS = {role: tuple(names.split()) for role, names in _SYNONYMS.items()}
STARTS = (*_STARTS.split(), "from")
"""Names for the date of a rating that only histories use."""
PERIOD_STARTS = (
    "period_start",
    "cohort_date",
    "start_date",
    "from_date",
    "date_from",
    "begin_date",
)
MARGINS = ("all", "sum", "totals", "grand_total", "row_total")

HISTORIES, LONG, WIDE, DEFAULTS = "histories", "long counts", "wide counts", "defaults only"
MOVES, BY_DATE = "single moves", "histories with one column a date"
_OF_HISTORIES = ("sector", "default_flag", "end_date", "default_date", "instrument", "action")
# The roles that each shape needs, and those that it may have. The first that fits is taken.
_SHAPES = {
    LONG: (("from", "to", "count"), ("period", "sector", "obligors")),
    DEFAULTS: (("rating", "obligors", "defaults"), ("period", "sector", "withdrawals")),
    HISTORIES: (("id", "date", "rating"), _OF_HISTORIES),
    MOVES: (("from", "to"), ("period", "sector", "id", "default_flag")),
    WIDE: (("from",), ("period", "sector", "obligors")),
    BY_DATE: (("id",), ("sector", "instrument", "default_date")),
}
_ALSO = {
    (HISTORIES, "date"): STARTS,
    **{
        (shape, "period"): ("period_end", "end_date", *PERIOD_STARTS)
        for shape in (LONG, DEFAULTS, MOVES, WIDE)
    },
    (WIDE, "obligors"): MARGINS,
}
_PICKERS = {"agency", "rating_type"}


def expected_names(options: ReadOptions) -> list[str]:
    known = (name for names in (*SYNONYMS.values(), STARTS) for name in names)
    return [*options.columns.values(), *known]


def recognise_shape(table: Table, options: ReadOptions) -> tuple[str, dict[str, str]]:
    """The table's shape, and the column for each of that shape's roles."""
    if unknown := [role for role in options.columns if role not in SYNONYMS]:
        raise InputError(f"no column has the role {listing(unknown)}: use {', '.join(SYNONYMS)}")
    named = {role for role, name in options.columns.items() if name != "none"} - _PICKERS
    near_misses = []
    for shape, (needed, optional) in _SHAPES.items():
        if not named <= {*needed, *optional} or not _may_be(table, shape):
            continue
        roles = _assign(table, shape, options)
        if roles.keys() >= {*needed, *named}:
            return shape, roles
        missing = [role for role in needed if role not in roles]
        merit = shape == BY_DATE, len(needed) - len(missing), len(roles), shape == HISTORIES
        near_misses.append((merit, shape, missing))
    _, shape, missing = max(near_misses, default=((), "", []))
    raise InputError(f"{table.source}: {_unrecognised(table, shape, missing, named)}")


def _may_be(table: Table, shape: str) -> bool:
    if shape == BY_DATE:
        return len(date_columns(table)) > 1
    return shape != WIDE or not table.find(SYNONYMS["to"])


def _unrecognised(table: Table, shape: str, roles: list[str], named: set[str]) -> str:
    """Ask for the `roles` that the likeliest shape lacks."""
    if not roles:
        flags = [f"--{role.replace('_', '-')}-column" for role in sorted(named)]
        return f"no shape of table has a column for each of {listing(flags)}; give fewer"
    flags = [f"--{role}-column {'NAME' if table.has_header else 'NUMBER'}" for role in roles]
    if not table.has_header:
        first = (f"{name[7:]}: {table.cells[name][0] or 'empty'}" for name in table.columns)
        return (
            f"has no header, and its columns begin {listing(first, 12)}; give {' '.join(flags)}; "
            f"or, if that is a header, --header {table.rows[0]}"
        )
    return (
        f"the columns {listing(table.columns, 12)} are not histories (id,date,rating), counts "
        "(period,from,to,count, or one column per state) or defaults "
        f"(period,rating,obligors,defaults); for {shape}, name them with {' '.join(flags)}"
    )


def date_columns(table: Table) -> dict[str, str]:
    """The columns headed by a time, alone or after a common word, and those times."""
    found: dict[str, dict[str, str]] = {}
    for name in table.columns:
        cuts = [at for at in range(len(name)) if not name[:at][-1:].isdigit()]
        at = next((at for at in cuts if names_a_time(name[at:])), None)
        if at is not None:
            found.setdefault(words(name[:at]), {})[name] = name[at:]
    rated = [times for word, times in found.items() if not word or has_word(word, "rating|grade")]
    return max(rated or found.values(), key=len, default={})


def column_for(
    table: Table, role: str, options: ReadOptions, also: Sequence[str] = ()
) -> str | None:
    """The column that the options name, or else one with a usual name, if possible not empty."""
    if (name := options.columns.get(role)) is not None:
        return None if name == "none" else table.require(name)
    found = [column for name in (*SYNONYMS[role], *also) if (column := table.find([name]))]
    found = [column for column in found if has_values(table.cells[column])] or found
    return found[0] if found else _corner(table) if role == "from" else None


def _corner(table: Table) -> str | None:
    """In a matrix, whatever heads the column whose cells are mostly the names of other columns."""
    for column in table.columns[:3]:
        cells = table.cells[column].head(100).drop_nulls().unique()
        among = cells.is_in([other for other in table.columns if other != column]).sum()
        if among >= max(2, len(cells) / 2):
            return column
    return None


def _assign(table: Table, shape: str, options: ReadOptions) -> dict[str, str]:
    needed, optional = _SHAPES[shape]
    found: dict[str, str] = {}
    for role in sorted((*needed, *optional), key=lambda role: role not in options.columns):
        column = column_for(table, role, options, _ALSO.get((shape, role), ()))
        if role == "id" and shape == BY_DATE and role not in options.columns:
            column = column or _first_if_unique(table)
        if column is None or column in found.values():
            continue
        if role in options.columns or _suits(table, role, column, found, options):
            found[role] = column
    return found


def _first_if_unique(table: Table) -> str | None:
    first = table.columns[0]
    return (
        first if first not in date_columns(table) and table.cells[first].is_unique().all() else None
    )


def _suits(
    table: Table, role: str, column: str, found: dict[str, str], options: ReadOptions
) -> bool:
    """Whether a column that has a role's usual name should get it without being asked."""
    cells, key = table.cells[column], name_key(column)
    if role in ("end_date", "default_date", "instrument", "action") and not has_values(cells):
        return False
    if role in ("date", "end_date") and key in ("from", "to", "start", "end", "stop"):
        return bool(cells.drop_nulls().head(20).str.contains(r"\d{4}|^[\d.,/-]+$").all()) and (
            role == "date" or name_key(found.get("date")) in map(name_key, (*STARTS, "valid_from"))
        )
    if role == "end_date":
        # Beside another start, it ends something else, such as a contract.
        other_start = table.find(STARTS) not in (None, found.get("date"))
        return not options.snapshots and not (other_start and key == "enddate")
    if role == "instrument":
        by_day = options.changed("same_day") and not options.combine
        return not by_day and name_key(found.get("id")) not in map(name_key, SYNONYMS[role])
    if role == "period" and key not in map(name_key, SYNONYMS[role]):
        return varies(cells)  # One date does not show how long a period is.
    if role == "action":
        return has_sec_classes(cells)
    return True


def describe_roles(table: Table, shape: str, roles: dict[str, str], unused: list[str]) -> str:
    renamed = [
        f"'{name}' as {role.replace('_', ' ')}"
        for role, name in roles.items()
        if name_key(name) != name_key(role)
    ]
    return (
        f"Read {len(table):,} rows of {shape}"
        + (f", with {', '.join(renamed)}" if renamed else "")
        + (f"; columns not used: {listing(unused, 30)}." if unused else ".")
    )
