"""Which column of a portfolio plays which role, and in which unit."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from migrato.data.readers.columns import SYNONYMS
from migrato.data.readers.table import Table, name_key
from migrato.data.readers.units import has_word, words
from migrato.data.readers.vocabulary import ARREARS, arrears_unit
from migrato.errors import InputError, flag, listing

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
    "maturity_days": "days_to_maturity remaining_days maturity_days",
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
    "months_past_due": "",
    "sales": "sales annual_sales",
    "large_financial": "large_financial",
}
_IF_READABLE = {
    "default_flag": "default_flag default defaulted in_default is_default is_defaulted "
    "default_indicator default_ind default_status",
    "non_performing": "non_performing non_performing_flag npl npl_flag npe npe_flag is_npl "
    "credit_impaired credit_impaired_flag impaired impaired_flag non_accrual",
    "performing": "performing is_performing performing_flag",
    "status": "status loan_status account_status performing_status performance_status "
    "credit_status",
    "poci": "poci poci_flag is_poci",
}
"""Roles that a column takes by its name only if its cells leave no doubt."""
_ON_REQUEST = ("default_date", "forborne", "watchlist", "asset_class")
"""Roles that are a matter of policy, so that no column takes them unless it is named."""
ROLES = (*_NAMES, *_IF_READABLE, *_ON_REQUEST)

MATURITIES = ("maturity_date", "maturity", "maturity_months", "maturity_days")
_ALTERNATIVES = (("lgd", "recovery"), MATURITIES, ("days_past_due", "months_past_due"))
_UNITS = {
    "exposure": ("units", "thousands", "millions"),
    "sales": ("units", "thousands", "millions"),
    "lgd": ("percent", "fraction"),
    "recovery": ("percent", "fraction"),
    "rate": ("percent", "fraction", "bp"),
    "maturity": ("years",),
}
"""What may follow a role to state its column's unit, as in `lgd_percent`."""
_ENDINGS = {
    "lgd": "pct percent",
    "recovery": "pct percent",
    "rate": "pct percent bp bps",
    "sales": "m mn millions eur_m m_eur eur_millions thousands k_eur",
}

_ARREARS_TODAY = (
    rf"(({ARREARS}|days|months|mths|in|of|no|nr|num|number|current|curr?|total|actual|loan|eom|"
    r"tagen?|monate|im|anzahl|dagen|aantal|giorni|di)(_|$))+(?<!\d)"
).replace(r"\w", "[^_]")
"""A heading with no other word, such as a threshold or an earlier date, in it."""
PAST = (
    r"max\w*|worst|peak|prev\w*|prior|last|ever|times|since|hist\w*|avg|average|mean|l?\d+m|"
    r"\d+_?(yrs?|years?|months?|mths?)"
)
"""Words that make a heading speak of a loan's history, and not of today."""
AT_ORIGINATION = (
    r"orig\w*|initial\w*|inception|grant\w*|issuance|approval|start|booking|t0|purchase|"
    r"acquisition|recognition|underwriting|zugang\w*|ursprung\w*|erstrating|octroi"
)
ORIGINATION_DATE = (
    r"(orig\w*|start|issue|open\w*|disburs\w+|inception|booking|drawdown)_(date|dt|d)|dt_incptn|"
    r"date_of_(origination|issue)|originated(_on)?$"
)
REPORTING_DATE = (
    r"as_?(of|at)(date)?|(report\w*|snapshot|reference|ref|position|extract\w*|business|"
    r"cut_?off|valuation|balance|data|run|observation|closing)_(date|dt|period|month)|"
    r"snapshot|\w*stichtag|dt_rfrnc|peildatum|arrete|(data|fecha)_(di_|de_)?(riferimento|referencia)|"
    r"(month|quarter|period|year)_end|^(date|datum|period|month|quarter|year|yyyymm)$"
)
PD = r"pd\d*[my]?|prob\w*(_of)?_default|default_(prob\w*|rate)|ausfallwahrsch\w+"
LGD = r"d?lgd|loss_given_default|recovery(_rate|_pct)?$|severity"
EAD = "ead|exposure_at_default"


@dataclass(frozen=True)
class Roles:
    columns: dict[str, str]
    units: dict[str, str]
    """By role, where the user stated one."""
    named: frozenset[str]
    """The roles that the user settled."""

    def first(self, roles: Collection[str]) -> tuple[str, str] | None:
        """The first of these roles that has a column, and that column."""
        return next(((role, self.columns[role]) for role in roles if role in self.columns), None)

    def instead(self, *roles: str) -> str:
        """For a message about a rival to the column that has one of these roles."""
        used = self.first(roles)
        return f", in place of '{used[1]}'" if used else ""


def naming(role: str, column: str) -> str:
    """The flag that gives a column a role."""
    return flag("--column", f"{role}={column}")


def spellings(role: str) -> list[str]:
    ends = ["", *(f"_{end}" for end in _ENDINGS.get(role, "").split())]
    return [name + end for name in (_NAMES | _IF_READABLE).get(role, "").split() for end in ends]


def is_value_column(name: str) -> bool:
    """`value_BBB` and the like give a loan's worth in each rating."""
    return name.lower().startswith(("value_", "value ")) and name_key(name) != "valuedate"


def _given(table: Table, given: Mapping[str, str]) -> Roles:
    with_unit = {f"{role}_{unit}": (role, unit) for role in _UNITS for unit in _UNITS[role]}
    if unknown := [key for key in given if key not in ROLES and key not in with_unit]:
        raise InputError(f"no column has the role {listing(unknown)}: use {', '.join(ROLES)}")
    role_of = {key: with_unit.get(key, (key,))[0] for key in given}
    chosen = [key for key, name in given.items() if name != "none"]
    for roles in (*_ALTERNATIVES, *((role,) for role in _UNITS)):
        if len(named := [key for key in chosen if role_of[key] in roles]) > 1:
            raise InputError(f"{table.source}: name a column for only one of {listing(named)}")
    return Roles(
        {role_of[key]: table.require(given[key]) for key in chosen},
        dict(with_unit[key] for key in chosen if key in with_unit),
        frozenset(role_of.values()),
    )


def _maturity_rank(role: str, name: str) -> int:
    """Names that say what is left come first, then dates. A term is often the original one."""
    if role == "maturity_days":
        return 4
    if any(word in name for word in ("remaining", "residual", "to_maturity")):
        return 0
    return 1 if role == "maturity_date" else 2 if "maturity" in name else 3


def _find_maturity(table: Table, roles: list[str], taken: Collection[str]) -> dict[str, str]:
    """The role and column that most surely give the time left, if there is any."""
    names = [(role, name) for role in roles for name in spellings(role)]
    for role, name in sorted(names, key=lambda pair: _maturity_rank(*pair)):
        if (column := table.find([name])) and column not in taken:
            return {role: column}
    return {}


def find_roles(table: Table, given: Mapping[str, str]) -> Roles:
    """The columns that the user named, and then those with a usual name."""
    roles = _given(table, given)
    found = roles.columns
    if not roles.first(MATURITIES):
        open_roles = [role for role in MATURITIES if role not in roles.named]
        found |= _find_maturity(table, open_roles, found.values())
    for role in _NAMES:
        has_rival = any(role in group and roles.first(group) for group in _ALTERNATIVES)
        settled = role in roles.named or role in MATURITIES or has_rival
        column = None if settled else table.find(spellings(role))
        if column is not None and column not in found.values() and _suits(table, role, column):
            found[role] = column
    for role in ("rating", "exposure"):
        if role not in found:
            raise InputError(
                f"{table.source}: there is no column '{role}' among {listing(table.columns, 20)}; "
                f"name it with --column {role}=NAME"
            )
    return roles


def _suits(table: Table, role: str, column: str) -> bool:
    """Only capital uses sales, so a column of that name that holds none must stop no result."""
    if role != "sales":
        return True
    try:
        return not (table.numbers(column) < 0).any()
    except InputError:
        return False


def status_candidates(table: Table, roles: Roles) -> list[tuple[str, str]]:
    """Free roles and columns whose headings say whether a loan performs, if their cells agree."""
    found = [(role, table.find(spellings(role))) for role in _IF_READABLE]
    if not {"days_past_due", "months_past_due"} & {*roles.named, *roles.columns}:
        late = [name for name in table.columns if has_word(name, ARREARS)]
        late = [name for name in late if re.fullmatch(_ARREARS_TODAY, words(name))]
        found += [
            (f"{unit}_past_due", name)
            for unit in ("days", "months")
            for name in late
            if arrears_unit(name) == unit
        ]
    return [
        (role, column)
        for role, column in found
        if column and role not in roles.named and column not in roles.columns.values()
    ]
