"""Columns beside the rating that say that it was withdrawn, or that the obligor defaulted."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from migrato.data.agencies import is_default, is_withdrawal, rank
from migrato.data.delinquency import DAYS_TO_DEFAULT
from migrato.data.readers.codes import EMPTY, MAX_CODES
from migrato.data.readers.table import Table
from migrato.data.readers.units import has_word, words
from migrato.data.readers.unused import is_flag
from migrato.data.readers.vocabulary import ARREARS, DEFAULTED, ENDED, arrears_unit
from migrato.data.scales import DEFAULT, WITHDRAWN
from migrato.errors import listing

# Rule 17g-7 has three classes of withdrawal: on default, on extinguishment, and for other reasons.
_SEC_EXITS = {"wd": DEFAULT, "we": WITHDRAWN, "wo": WITHDRAWN}
_SEC_OTHERS = {"hs", "nw", "up", "dg"}
_EXITS = rf"{ENDED}|withdraw(n|al)?|discontinued?|not_rated|exit(ed)?|inactive|left"
_NEGATIONS = (
    r"no|non(?!_?performing)|not(?!_rated|_performing)|cured?|resolved|from|out_of|watch|review|outlook"
    r"|affirm(ed|ation)?|default_rating|probability"
)
_MOST_KINDS = 50
_STAYS = "active|live|open|rated"


def has_sec_classes(cells: pl.Series) -> bool:
    """Whether a column holds Rule 17g-7's classes, in which `WD` is no plain withdrawal."""
    if has_word(cells.name, "action_class|rac"):
        return True
    codes = set(cells.drop_nulls().str.to_lowercase().unique().head(10))
    return codes <= {*_SEC_EXITS, *_SEC_OTHERS} and bool(codes & {"hs", "nw", "we", "wo"})


def _states(cells: pl.Series, labels: Sequence[str]) -> list[int]:
    """The state that each label brings about, or EMPTY where the rating stands."""
    codes = _SEC_EXITS if has_sec_classes(cells) else dict.fromkeys(("wd", "wr", "nr"), WITHDRAWN)
    return [codes.get(key, _by_words(key)) for key in map(words, labels)]


def _by_words(key: str) -> int:
    if has_word(key, _NEGATIONS) and not re.match("withdraw", key):
        return EMPTY
    if has_word(key, DEFAULTED) and not has_word(key, _NEGATIONS):
        return DEFAULT
    return WITHDRAWN if has_word(key, _EXITS) else EMPTY


def marks_exits(cells: pl.Series, ratings: pl.Series) -> bool:
    """Whether `read_actions` would find a withdrawal or a default that the ratings do not show."""
    if is_flag(cells):
        return has_word(cells.name, f"{_EXITS}|{_STAYS}") and cells.drop_nulls().n_unique() > 1
    of_rating = has_word(cells.name, r"outlook|watch\w*|rating(?!_(action|status))|grade")
    if of_rating or cells.head(1000).n_unique() > _MOST_KINDS:
        return False
    pairs = pl.DataFrame({"label": cells, "rating": ratings.fill_null("")}).drop_nulls().unique()
    labels = pairs["label"].unique().head(_MOST_KINDS).to_list()
    if sum(rank(label) is not None for label in labels) > max(1, len(labels) / 2):
        return False
    events = dict(zip(labels, _states(cells, labels), strict=True))
    return any(
        events.get(label, EMPTY) != EMPTY
        and not (is_default(rating) or (is_withdrawal(rating) and events[label] == WITHDRAWN))
        for label, rating in pairs.iter_rows()
    )


def read_default_flags(table: Table, column: str) -> NDArray[np.bool_]:
    """Yes or no; or, as the heading says, IFRS 9 stages or arrears, of which 90 days is default."""
    if is_flag(table.cells[column]) or not has_word(column, f"{ARREARS}|stage"):
        return table.flags(column)
    in_threes = has_word(column, "stage") or arrears_unit(column) == "months"
    least = 3 if in_threes else DAYS_TO_DEFAULT
    table.notes.append(f"In '{column}', {least} or more is read as default.")
    return table.numbers(column) >= least


def read_actions(table: Table, column: str) -> NDArray[np.int8]:
    """Each row's DEFAULT or WITHDRAWN, and EMPTY where the column leaves its rating as it is."""
    if is_flag(table.cells[column]):
        stays = has_word(column, _STAYS) and not has_word(column, _EXITS)
        leaves = (table.flags(column) != stays) & table.cells[column].is_not_null().to_numpy()
        table.notes.append(f"In '{column}', {'no' if stays else 'yes'} is read as withdrawn.")
        return np.where(leaves, WITHDRAWN, EMPTY).astype(np.int8)
    codes, labels = table.labels(column, MAX_CODES, "actions")
    states = _states(table.cells[column], labels)
    for state, meaning in ((DEFAULT, "default"), (WITHDRAWN, "withdrawn"), (EMPTY, "no event")):
        if found := sorted(a for a, b in zip(labels, states, strict=True) if b == state):
            table.notes.append(f"In '{column}', read as {meaning}: {listing(found, 30)}.")
    if max(states, default=EMPTY) == EMPTY and not has_sec_classes(table.cells[column]):
        table.cautions.append(
            f"No value of '{column}' is known as a withdrawal or a default. Write Withdrawn or "
            "Default in place of the codes that mean those."
        )
    return np.array([*states, EMPTY], np.int8)[codes]
