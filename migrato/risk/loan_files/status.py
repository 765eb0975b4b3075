"""Whether each loan performs: its stage, arrears, and flags of default or of being watched."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from migrato.arrays import Floats, Integers
from migrato.data.delinquency import DAYS_TO_DEFAULT, days_past_due
from migrato.data.readers.table import MISSING, Table, name_key
from migrato.data.readers.units import has_word, words
from migrato.data.readers.unused import is_flag
from migrato.data.readers.vocabulary import ARREARS, DEFAULTED, NEGATION
from migrato.errors import InputError, listing, name_rows
from migrato.risk.loan_files.cells import emptied, matching
from migrato.risk.loan_files.columns import Roles, status_candidates

_DEFAULTED = rf"{DEFAULTED}|np|doubtful|sub_?standard|loss"
_WATCHED = r"watch(_?list)?|special_mention|under_?performing|forborne|forbearance|restructured"
_PERFORMING = (
    r"performing|current|active|live|open|ok|standard|pass|normal|accru(al|ing)|good|cured|"
    r"up_to_date"
)
_FILLERS = (
    r"longer|more|yet|currently|been|considered|classified|as|in|on|the|a|any|en|em|im|de|op|mehr|"
    r"plus|meer|payments?|days"
)
_AT_MOST = r"less|fewer|under|below|up_?to|within|max\w*|bis|unter|moins"
_EXCEL_ERROR = r"^#[\p{L}/0_ ]+[!?]?$|^#+$"
_NULL_DATE = (
    r"(^|\D)(000[01]|1753|1899|1900|2099|2999|9999)(\D|$)|^(1900010|9999123|0+$|1$|2958465)|"
    r"^3112(9999)$|^1970-01-01"
)
"""What databases and spreadsheets write where there is no date."""
_DEFAULT_ROLES = ("default_flag", "non_performing", "performing", "status")
_ARREARS_ROLES = ("days_past_due", "months_past_due")
_ROLES = (
    *_DEFAULT_ROLES,
    *_ARREARS_ROLES,
    "stage",
    "poci",
    "forborne",
    "watchlist",
    "default_date",
)
_MOST_LABELS = 200


class Status(NamedTuple):
    least_stage: Integers
    days_past_due: Floats
    poci: NDArray[np.bool_]

    @property
    def stage(self) -> Integers:
        """What the columns imply under the usual rules, whatever the rating."""
        watched = self.poci | (self.days_past_due > 30)
        late = np.where(self.days_past_due >= DAYS_TO_DEFAULT, 3, 1 + watched)
        return np.maximum(self.least_stage, late)


def _without_denials(label: str) -> str:
    """A label's words, with `ok` for each trouble that it denies, as in `not yet overdue`."""
    trouble = f"(?:{_DEFAULTED}|{_WATCHED}|{ARREARS})".replace(r"\w", "[^_]")
    denial = (
        rf"(?:{NEGATION}|un|out_of)(?:_(?:{_FILLERS}))*_?{trouble}"
        rf"(?:(?:_{trouble})*_(?:or|nor|ou|oder|of|ni|noch)(?:_(?:{_FILLERS}))*_{trouble})*"
        rf"|{trouble}_(?:free|(?:no|n|none|false|nein|non)$)"
    )
    return re.sub(rf"(?<![^_])(?:{denial})(?![^_])", "ok", words(label))


def denies(label: str) -> bool:
    """Whether a status or a heading denies some trouble, as `non_default` does."""
    return _without_denials(label) != words(label)


def stage_of_status(label: str) -> int:
    """3, 2 or 1 for a status such as `Non-performing`, `Watchlist` or `Current`; else 0."""
    text = _without_denials(label)
    if re.fullmatch(rf"(_?({_PERFORMING}|and))+", text):
        return 1
    # A negation that could not be tied to a word may still govern the rest of its sentence.
    loose = rf"(?<![^_])(?!{_DEFAULTED})({NEGATION})_.*"
    text = "_".join(re.sub(loose, "", _without_denials(part)) for part in re.split(r"\. |;", label))
    if has_word(text, _DEFAULTED) and not has_word(label, r"cured|former(ly)?|pre|prev\w*|ex"):
        return 3
    if has_word(label, f"{ARREARS}|days") and (days := [*map(int, re.findall(r"\d+", label))]):
        if re.search("[<≤]", label) or has_word(label, _AT_MOST) or not re.search(r"\d", text):
            return 2 if len(days) > 1 and 30 <= days[0] < days[1] <= 90 else int(max(days) <= 31)
        if days[0] >= DAYS_TO_DEFAULT:
            return 0 if denies(label) else 3
        return 1 + (max(days) > 30 or "+" in label)
    late = has_word(text, ARREARS) and not denies(label)
    return 2 if late or has_word(text, _WATCHED) else 0


def _is_plain(label: str, stage: int) -> bool:
    """Whether a label leaves no doubt. A word for default inside a longer one does."""
    whole = re.fullmatch(
        rf"((in|is)_)?(_?({_DEFAULTED}))+(_(loan|exposure|asset)s?)?", words(label)
    )
    return stage == 1 or (stage == 3 and bool(whole or has_word(label, f"{ARREARS}|days")))


def _statuses(table: Table, column: str, sure: bool) -> Integers:
    codes, labels = table.labels(column, _MOST_LABELS, "statuses")
    stages = [1 if label.lower() in MISSING else stage_of_status(label) for label in labels]
    found = np.array([*stages, 1])[codes]
    if sure or not any(stages):
        unclear = [
            at for at, pair in enumerate(zip(labels, stages, strict=True)) if not _is_plain(*pair)
        ]
        table.refuse(
            np.isin(codes, unclear), column, "is not a status such as performing or default"
        )
    for stage, meaning in ((3, "default"), (2, "at least stage 2"), (0, "performing")):
        if read := [label for label, own in zip(labels, stages, strict=True) if own == stage]:
            said = f"In {column}, read as {meaning}{', for want of a known meaning' * (not stage)}"
            (table.notes if stage else table.cautions).append(f"{said}: {listing(read)}.")
    return np.maximum(found, 1)


def _stages(table: Table, column: str, alone: bool) -> tuple[Integers, NDArray[np.bool_]]:
    """Each loan's stage, of which `2a` is a part; and whether it is given as POCI."""
    codes, labels = table.labels(column)
    keys = [name_key(re.sub(r"[.,]0+$", "", label)) for label in labels]
    named = [re.fullmatch("(?:s|stage|stufe|bucket)?([123])[abc]?", key) for key in keys]
    found = np.array([*(int(name[1]) if name else 0 for name in named), 1])[codes]
    poci = np.array([*(key == "poci" for key in keys), False])[codes]
    cause = "is not 1, 2 or 3; write one of these or POCI, or leave the cell empty"
    table.refuse((found == 0) & ~poci, column, cause)
    if poci.any():
        (table.cautions if alone else table.notes).append(
            f"POCI in {column} is stage 2, unless the loan is otherwise in default: "
            f"{name_rows(table.rows[poci])}."
            + " Add a column default_flag to say which of them still are."
            * alone
        )
    return np.maximum(found, 1), poci


def _is_on_time(text: str) -> bool:
    return text.lower() in MISSING or (not re.search(r"\d", text) and stage_of_status(text) == 1)


def _days_in_buckets(table: Table, column: str) -> Floats:
    """A range counts as its middle, so `30-59` is over 30 days and `61-90` is not default.

    Beside `60+`, `30+` ends at 59.
    """
    codes, labels = table.labels(column)
    spans = [(0, 0) if _is_on_time(text) else days_past_due(text) for text in labels]
    first, last = np.array([*(span or (np.nan, np.nan) for span in spans), (0, 0)])[codes].T
    table.refuse(np.isnan(first), column, "is not a number of days, or a range such as 30-59")
    starts = np.append(np.unique(first[np.isinf(last)]), np.inf)
    below_default = np.isinf(last) & (first < DAYS_TO_DEFAULT)
    last = np.where(below_default, starts[starts.searchsorted(first, "right")] - 1, last)
    unclear = (first < DAYS_TO_DEFAULT) & (last > DAYS_TO_DEFAULT)
    table.refuse(
        unclear,
        column,
        f"may or may not be default, which is {DAYS_TO_DEFAULT} days; give the days themselves, "
        "or a range on one side of that, such as 30-89 or 90+",
    )
    table.notes.append(f"A range of days in {column} counts as its middle.")
    return np.where(np.isinf(last), first, (first + last) / 2)


def arrears(table: Table, column: str, in_months: bool = False) -> Floats:
    """Days past due, and 0 where the cell is empty."""
    if (
        not in_months
        and table.cells[column].str.contains(r"(?i)\d ?([-–+d]|to)|current|[<>≤≥]").any()
    ):
        return _days_in_buckets(table, column)
    late = np.nan_to_num(table.numbers(column, whole=True))
    table.refuse(late < 0, column, "is negative")
    if not in_months:
        return late
    table.notes.append(
        f"'{column}' is read as months in arrears: 1 is 30 to 59 days past due, and 3 is default."
    )
    return np.where((late > 0) & (late % 1 == 0), 30 * late + 15, 30 * late)


def _without_errors(table: Table, column: str) -> Table:
    broken = matching(table.cells[column], _EXCEL_ERROR)
    if broken.any():
        table.cautions.append(
            f"'{column}' holds errors such as {table.cells[column][int(broken.argmax())]}, which "
            f"count as no sign of trouble: {name_rows(table.rows[broken])}. Mend those cells."
        )
    return emptied(table, column, broken)


def _has_default_date(table: Table, column: str) -> NDArray[np.bool_]:
    null = matching(table.cells[column], _NULL_DATE)
    if null.any():
        dates = listing(table.cells[column].filter(null).unique().sort())
        table.notes.append(f"In {column}, read as no default: {dates}.")
    return ~np.isnat(emptied(table, column, null).dates(column))


def read_status(table: Table, columns: Mapping[str, str], sure: bool = False) -> Status:
    """What the columns with these roles say. If `sure`, a doubtful status is refused."""
    stages, poci = [np.ones(len(table), int)], np.zeros(len(table), bool)
    late: Floats = np.zeros(len(table))
    for role, column in columns.items():
        if role not in _ROLES:
            continue
        table = _without_errors(table, column)
        cells = table.cells[column]
        if role == "stage":
            alone = not columns.keys() & {*_DEFAULT_ROLES, "default_date"}
            stage, impaired = _stages(table, column, alone)
            stages.append(stage)
            poci |= impaired
        elif role.endswith("_past_due"):
            late = arrears(table, column, role == "months_past_due")
        elif role == "poci":
            poci |= table.flags(column)
        elif role in ("forborne", "watchlist"):
            stages.append(1 + table.flags(column))
        elif role == "default_date":
            stages.append(np.where(_has_default_date(table, column), 3, 1))
        elif role == "status" or not is_flag(cells):
            stages.append(_statuses(table, column, sure))
        elif role == "performing":
            filled = ~cells.str.to_lowercase().is_in(MISSING).fill_null(True).to_numpy()
            stages.append(np.where(filled & ~table.flags(column), 3, 1))
        else:
            stages.append(np.where(table.flags(column), 3, 1))
    return Status(np.max(stages, axis=0), late, poci)


def try_status(table: Table, role: str, column: str, sure: bool = False) -> Status | None:
    """What a column would say in a role, or None if it cannot be read so."""
    with suppress(InputError):
        return read_status(replace(table, notes=[], cautions=[]), {role: column}, sure)
    return None


def find_status(table: Table, roles: Roles) -> Status:
    """Give their roles to the columns that plainly say whether a loan performs, and read them."""
    for role, column in status_candidates(table, roles):
        second = role.endswith("_past_due") and roles.first(_ARREARS_ROLES)
        if not second and try_status(table, role, column, sure=True) is not None:
            roles.columns[role] = column
    status = read_status(table, roles.columns)
    meanings = dict.fromkeys(_ARREARS_ROLES, "0") | dict.fromkeys(_DEFAULT_ROLES, "no default")
    for role, meaning in (meanings | {"stage": "1"}).items():
        if column := roles.columns.get(role, ""):
            cells = table.cells[column]
            if (empty := cells.is_null().to_numpy()).any():
                table.notes.append(
                    f"An empty {column} is {meaning}: {name_rows(table.rows[empty])}."
                )
    return status
