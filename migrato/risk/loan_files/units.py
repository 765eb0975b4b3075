"""A portfolio's amounts, shares and maturities, in units that are stated, shown or asked for."""

import re
from typing import Any

import numpy as np

from migrato.arrays import Floats
from migrato.data.lengths import LONGEST_YEARS
from migrato.data.readers.table import Table, name_key
from migrato.data.readers.units import has_word, says_percent, time_unit
from migrato.errors import name_rows
from migrato.risk.loan_files.cells import holds_years
from migrato.risk.loan_files.columns import MATURITIES, Roles, naming

LARGEST_AMOUNT = 1e18
MULTIPLES = {"units": 1.0, "thousands": 1e3, "millions": 1e6}

_MONEY = "eur|usd|gbp|chf|pln|sek|nok|dkk|czk"
_SAYS_MULTIPLE = {
    "millions": rf"millions?|mio|mn|mm|mln|m_?({_MONEY})|({_MONEY})_?m",
    "thousands": rf"thousands?|000s?|tsd|ths|[kt]_?({_MONEY})|({_MONEY})_?(k|000)",
}
_IN_A_YEAR = {"years": 1, "months": 12, "days": 365.25, "weeks": 365.25 / 7, "quarters": 4}
_RARE_UNITS = {"weeks": "weeks?|wks?|wochen|semaines|weken", "quarters": "quarters|qtrs|quartale"}
_RATE_PERIODS = {
    12: r"p_m|pm|(per|a|pro|par)_(month|monat|mois|maand)",
    4: r"p_q|(per|a|pro)_(quarter|quartal)",
}
_LENGTH = re.compile(r"(\d+(?:[.,]\d{1,2})?)[ -]?([^\W\d]+)\.?,? ?")
_USUAL_YEARS, _RARE_YEARS = 30, 50
_DEAR_RATE = 0.3


def stated_multiple(heading: str, title: str = "") -> str | None:
    """Thousands or millions, if a heading or the table's title says so."""
    for (multiple, pattern), letter in zip(_SAYS_MULTIPLE.items(), "mk", strict=True):
        if has_word(heading, f"{pattern}|{letter}$"):
            return multiple
    return next((name for name, words in _SAYS_MULTIPLE.items() if has_word(title, words)), None)


def _within(
    table: Table, column: str, values: Floats, least: float, most: float, expected: str
) -> Floats:
    table.refuse(np.isnan(values), column, "is not a number")
    table.refuse((values < least) | (values > most), column, f"is not {expected}")
    return values


def exposures(table: Table, roles: Roles) -> Floats:
    column, unit = roles.columns["exposure"], roles.units.get("exposure")
    expected = f"an amount from 0 to {LARGEST_AMOUNT:g}"
    table.refuse(table.percent_signs(column), column, "is a percentage, and not an amount")
    amounts = _within(table, column, table.numbers(column), 0, LARGEST_AMOUNT, expected)
    if unit is None and (multiple := stated_multiple(column, table.title)):
        table.cautions.append(
            f"'{column}' seems to be in {multiple}, and then so is every amount in the results. "
            f"Give {naming(f'exposure_{multiple}', column)} to multiply it out, or "
            f"{naming('exposure_units', column)} to leave it."
        )
    marked = table.cells[column].filter(table.cells[column].str.contains("[.,]"))
    in_threes = len(marked) and marked.str.contains(r"^\D*[1-9]\d{0,2}[.,]\d{3}\D*$").all()
    if in_threes and table.separator and not table.decimal and amounts.max() < 1000:
        mark = "." if "." in marked[0] else ","
        table.cautions.append(
            f"In {column} '{marked[0]}', the mark is read as a decimal one. If it sets off "
            f'thousands, take it out; if not, give --decimal "{mark}".'
        )
    signs = table.cells[column].str.extract("([$€£¥])").drop_nulls().unique().sort()
    if len(signs) > 1:
        table.cautions.append(
            f"'{column}' mixes {' and '.join(signs)}, which are added up as they stand; "
            "convert the exposures to one currency."
        )
    return amounts * MULTIPLES[unit or "units"]


def _share_unit(column: str) -> str:
    if has_word(column, "bps?|basis_points?"):
        return "bp"
    return "percent" if says_percent(column) else "fraction"


def _times_a_year(table: Table, column: str) -> int:
    """How many of the periods that a rate is for make a year, by its heading."""
    for times, pattern in _RATE_PERIODS.items():
        if has_word(column, pattern):
            table.notes.append(
                f"'{column}' is compounded {times} times to a yearly rate, as its heading says."
            )
            return times
    if has_word(column, r"monthly|quarterly|monat\w+|mensu\w+") and not has_word(
        column, r"annual\w*|yearly|p_?a"
    ):
        table.cautions.append(
            f"'{column}' is read as a yearly rate. If it is not, put 'per month' or 'per quarter' "
            "in its header; if it is, put 'p.a.' there."
        )
    return 1


def _doubt_fractions(table: Table, role: str, column: str, percent: Floats) -> None:
    """Fractions among percentages show as a cluster of tiny values, with few just above them."""
    limit = 0.2 if role == "rate" else 1
    tiny = (percent > 0) & (percent < limit)
    if tiny.sum() > ((percent >= limit) & (percent < 5 * limit)).sum():
        cell = table.cells[column][int(tiny.argmax())]
        table.cautions.append(
            f"'{column}' seems to mix fractions with percentages, and {cell} is read as {cell}%: "
            f"{name_rows(table.rows[tiny])}. Write all alike, or confirm with "
            f"{naming(f'{role}_percent', column)}."
        )


def shares(table: Table, roles: Roles, role: str) -> Floats:
    """An LGD, recovery or interest rate as a fraction. A cell's own % sign always holds."""
    column, stated, is_rate = roles.columns[role], roles.units.get(role), role == "rate"
    unit, values = stated or _share_unit(column), table.numbers(column)
    bare = ~table.percent_signs(column)
    sizes = abs(values[bare & (abs(values) > 0)])
    largest, usual = (sizes.max(), np.median(sizes)) if len(sizes) else (0, 0)
    as_percent, as_fraction = (naming(f"{role}_{u}", column) for u in ("percent", "fraction"))
    in_a_year = _times_a_year(table, column) if is_rate else 1
    if not stated and unit == "percent" and largest * in_a_year > 1:
        _doubt_fractions(table, role, column, np.where(bare, values * in_a_year, 0))
    elif not stated and unit == "percent" and largest > 0:
        doubt = (
            f"'{column}' is headed as percent, but no number in it is above 1; if {largest:g} "
            f"means {100 * largest:g}%, take the percent out of the header or give {as_fraction}, "
            f"and if not, give {as_percent}"
        )
        if not is_rate:
            table.fail(bare & (abs(values) > 0), doubt)
        table.cautions.append(f"{doubt}. It is read as {largest:g}%.")
    if not stated and unit == "fraction" and is_rate and usual > _DEAR_RATE:
        table.cautions.append(
            f"'{column}' is read as fractions, so {usual:g} is {100 * usual:g}% a year. If it is "
            f"in percent, give {as_percent}; if not, give {as_fraction}."
        )
    expected = (
        "a yearly rate; write 0.05 or 5%" if is_rate else "between 0 and 1; write 0.45 or 45%"
    )
    if unit == "fraction" and largest > 0 and (sizes >= 1).mean() > 0.5:
        if largest < 100 + (not is_rate) * 1e-9:
            expected += f", or for a column in percent give {as_percent}"
        elif is_rate and largest < 9900:
            expected += f", or for a column in basis points give {naming('rate_bp', column)}"
    values = np.where(bare, values / {"fraction": 1, "percent": 100, "bp": 10_000}[unit], values)
    least, most = (-0.1, 0.99) if is_rate else (0, 1)
    if in_a_year > 1:
        values = (1 + values) ** in_a_year - 1
    return _within(table, column, values, least, most, expected)


def _length_unit(heading: str) -> str | None:
    rare = (unit for unit, pattern in _RARE_UNITS.items() if has_word(heading, pattern))
    return time_unit(heading) or next(rare, None)


def _spelled_years(text: str) -> float:
    """`36 months`, `5Y` or `2y 6m` in years; NaN for any other text."""
    parts = _LENGTH.findall(text)
    short = {"y": "years", "m": "months", "mo": "months", "d": "days"}
    units = [short.get(word.lower()) or _length_unit(word) or "" for _, word in parts]
    if _LENGTH.sub("", text) or not all(units):
        return np.nan
    numbers = [float(number.replace(",", ".")) for number, _ in parts]
    return sum(number / _IN_A_YEAR[unit] for number, unit in zip(numbers, units, strict=True))


def _looks_like_months(values: Floats) -> bool:
    """Whether these would be odd as years, and ordinary as months."""
    usual, longest = np.median(values), values.max()
    if (values % 1).any():
        return _too_long_for_years(values)
    in_quarters = not (values % 3).any() and len(np.unique(values)) > 2
    in_half_years = usual >= 12 and not (values % 6).any()
    return bool(longest > _USUAL_YEARS or in_half_years or (in_quarters and longest >= 12))


def _too_long_for_years(values: Floats) -> bool:
    return bool(np.median(values) > _USUAL_YEARS or np.quantile(values, 0.9) > _RARE_YEARS)


def _unit_of_bare_numbers(table: Table, column: str, values: Floats, promised: bool) -> str:
    """The unit under a heading that names none. The role `maturity` has `promised` years."""
    years, months, days = (
        naming(f"maturity_{unit}", column) for unit in ("years", "months", "days")
    )
    if (longest := float(values.max())) > (LONGEST_YEARS if promised else 12 * _RARE_YEARS):
        flags = {months: 12 * LONGEST_YEARS, days: 365 * LONGEST_YEARS}
        ways = [text for text, most in flags.items() if longest <= most]
        table.refuse(
            values > LONGEST_YEARS,
            column,
            f"is not 0 to {LONGEST_YEARS} years; state what the column holds with "
            + " or ".join(ways or [naming("maturity_date", column)]),
        )
    if not promised and (np.quantile(values, 0.9) > _RARE_YEARS or longest > LONGEST_YEARS):
        table.cautions.append(
            f"'{column}' names no unit, and is read as months, since it runs up to {longest:g}. "
            f"Confirm with {months}, or give {f'{years} or ' * (longest <= LONGEST_YEARS)}{days}."
        )
        return "months"
    if (odd := _looks_like_months(values)) or not promised:
        table.cautions.append(
            f"'{column}' names no unit, and is read as years{', but looks like months' * odd}. "
            f"If it is in months, the losses are far too large: give {months}. "
            f"If it is in years, give {years}."
        )
    return "years"


def maturities(table: Table, roles: Roles, date_format: str | None) -> Any:
    """Years left, or dates."""
    role, column = roles.first(MATURITIES) or ("", "")
    opening = table.cells[column].head(100).drop_nulls()
    if role != "maturity_date" and not np.isnan([*map(_spelled_years, opening)]).all():
        codes, labels = table.labels(column)
        years = np.array([*map(_spelled_years, labels), np.nan])[codes]
        table.refuse(np.isnan(years), column, "is not a length like the others, such as 36 months")
        return _within(table, column, years, 0, LONGEST_YEARS, f"0 to {LONGEST_YEARS} years")
    if role == "maturity_date" or opening.str.contains(r"^\w+[-/. ]\w+[-/.]\d+|\d-\d\d$").any():
        days = table.dates(column, date_format)
        table.refuse(np.isnat(days), column, "is not a date")
        return days
    table.refuse(table.percent_signs(column), column, "is not a length of time")
    values = _within(table, column, table.numbers(column), 0, np.inf, "zero or more")
    unit = role.partition("_")[2] or roles.units.get(role) or _length_unit(column)
    if unit in (None, "years") and holds_years(table.cells[column]):
        table.refuse(
            values > 0,
            column,
            f"looks like a calendar year; give {naming('maturity_date', column)} to read it as "
            "the end of that year",
        )
    if unit is None:
        promised = role in roles.named or name_key(column) == "maturity"
        unit = _unit_of_bare_numbers(table, column, values, promised)
    elif role == "maturity" and unit != "years":
        table.notes.append(f"'{column}' is read as {unit}, as its heading says.")
    most = LONGEST_YEARS * _IN_A_YEAR[unit]
    return _within(table, column, values, 0, most, f"0 to {most:,.0f} {unit}") / _IN_A_YEAR[unit]
