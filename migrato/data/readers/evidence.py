"""What the cells of a column show about it, whatever its heading."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from migrato.data.agencies import is_default, is_withdrawal, rank
from migrato.data.options import ReadOptions
from migrato.data.periods import names_a_day, names_a_time, recognise
from migrato.data.readers import columns
from migrato.data.readers.reshaping import is_log_of_changes
from migrato.data.readers.table import Table, name_key
from migrato.data.readers.units import has_word
from migrato.data.readers.unused import Evidence, is_flag, varies
from migrato.data.readers.vocabulary import DEFAULT_HEADING
from migrato.errors import InputError

_SAMPLE = 200_000
OTHER_DATES = (
    r"birth|dob|found\w*|incorporat\w*|establish\w*|orig\w*|open\w*|vintage|issu(e|ance)|coupon"
    r"|creat\w*|load\w*|extract\w*|insert\w*|etl|file|statement|financials?|fiscal|fye|next|onboard\w*"
    r"|stmt|updated|modified|approv\w*|review\w*"
)
_ABOUT_THE_RATING = r"outlook|watch\w*|comment\w*|remarks?|analyst|action|reason|announcement"
_EARLIER = r"prev\w*|prior|old|last|lag\w*|from|before|next|orig\w*|initial"


def some_values(cells: pl.Series) -> pl.Series:
    """Distinct values, from rows spread over the whole column."""
    held = cells.drop_nulls()
    return held.gather_every(max(len(held) // _SAMPLE, 1)).unique(maintain_order=True)


def mostly(pattern: str) -> Evidence:
    def evidence(cells: pl.Series) -> bool:
        values = some_values(cells)
        return len(values) <= 30 and values.str.contains(pattern).sum() >= max(len(values) / 2, 2)

    return evidence


def holds_times(cells: pl.Series, is_time: Callable[[str], bool] = names_a_time) -> bool:
    values = some_values(cells).head(20)
    return sum(map(is_time, values)) > 0.75 * len(values)


def holds_dates(cells: pl.Series) -> bool:
    """Days only: among loans, 1825 or 202712 is as likely an amount or a code as a period."""
    return holds_times(cells, names_a_day)


def may_hold_times(cells: pl.Series) -> bool:
    """Day numbers and numbered times too, for a column whose heading speaks of a date."""
    bare = some_values(cells).head(20).str.contains(r"^\d+([.,]\d+)?$").all() and not is_flag(cells)
    return holds_times(cells) or (bare and has_word(cells.name, "date|dt|day|time$|period|to$|end"))


def hold_ratings(cells: pl.Series, like: pl.Series) -> bool:
    known, values = set(some_values(like)), some_values(cells).head(50)
    rated = [v for v in values if v in known or is_default(v) or rank(v) is not None]
    return not is_flag(cells) and len(rated) > len(values) / 2


def several_for_one(first: pl.Series, second: pl.Series) -> bool:
    """Whether some value of `first` goes with more than one of `second`."""
    pairs = pl.DataFrame({"first": first, "second": second}).drop_nulls()
    hashes = pairs.select(pl.all().hash())
    return hashes.n_unique() > hashes["first"].n_unique()


def better_id(ids: pl.Series, cells: pl.Series) -> bool:
    """Names change and repeat, and a loan is not its borrower."""
    key = name_key(cells.name)
    instruments = set(map(name_key, columns.SYNONYMS["instrument"]))
    if name_key(ids.name) in instruments:
        owner = has_word(cells.name, "obligor|borrower|customer|client|issuer|counterparty|company")
        named = key in map(name_key, columns.SYNONYMS["id"]) or has_word(cells.name, "name|id|no")
        return owner and named and several_for_one(cells, ids)
    if not has_word(ids.name, "name|country|ticker") or key in instruments:
        return False
    coded = has_word(cells.name, r"id|identifier|lei|cik|key|gvkey|permno|number|no|nr")
    coded &= not has_word(cells.name, r"row|record|rating|scheme|schema|sector|industry|analyst")
    repeats = coded and cells.drop_nulls().is_duplicated().any()
    return repeats and (several_for_one(ids, cells) or several_for_one(cells, ids))


def finer_times(table: Table, roles: dict[str, str], cells: pl.Series) -> bool:
    """A time that changes through an obligor's rows, and that is not just a part of their date."""
    dates = table.cells[roles["date"]]
    if not several_for_one(table.cells[roles["id"]], cells):
        return False
    return several_for_one(table.cells[roles["id"]] + "\t" + dates, cells)


def later_dates(table: Table, start: str, cells: pl.Series, options: ReadOptions) -> bool:
    """Dates that come after those of their rows, whatever they are called."""
    if has_word(cells.name, f"{OTHER_DATES}|{DEFAULT_HEADING}") or not holds_times(cells):
        return False
    if recognise(cells.drop_nulls()[0]):
        return False  # The year or quarter of a date ends after it.
    held = table.filter(cells.is_not_null().to_numpy())
    sample = replace(held, notes=[], cautions=[]).filter(np.arange(len(held)) < 10_000)
    try:
        first, last = (sample.dates(name, options.date_format) for name in (start, cells.name))
    except InputError:
        return False
    return varies(cells) and bool((last > first + np.timedelta64(31, "D")).mean() > 0.5)


def other_end_of_moves(
    table: Table, roles: dict[str, str], cells: pl.Series, options: ReadOptions
) -> bool:
    """The rating a period before or after, where that is one which the obligor's rows lack."""
    named = has_word(cells.name, "rating|grade") and has_word(cells.name, r"next|prev\w*|prior")
    if not named or holds_times(cells) or not table.cells[roles["date"]].is_duplicated().any():
        return False
    if is_log_of_changes(table, {"id": roles["id"], "period": roles["date"]}, options):
        return False
    ids, ratings = table.cells[roles["id"]] + "\t", table.cells[roles["rating"]]
    unrated = cells.is_in([code for code in some_values(cells) if is_withdrawal(code)])
    return not (ids + cells).filter(~unrated).drop_nulls().is_in((ids + ratings).implode()).all()


def rival_rating(ratings: pl.Series, cells: pl.Series) -> bool:
    if not has_word(cells.name, "rating|grade|override") or has_word(cells.name, _EARLIER):
        return False
    values = some_values(cells)
    shared = values.is_in(some_values(ratings).implode()).sum() >= len(values) / 2
    letters = [each.str.replace(r"^([A-Za-z]+)[-+123]$", "${1}") for each in (ratings, cells)]
    return shared and bool((letters[0] != letters[1]).any())


def explains_conflicts(table: Table, roles: dict[str, str], cells: pl.Series) -> bool:
    """A column of few values that differs wherever an obligor has two ratings at once."""
    if has_word(cells.name, _ABOUT_THE_RATING) or not 1 < len(some_values(cells)) <= 10:
        return False
    rating = table.cells[roles["rating"]]
    keys = [roles[role] for role in ("id", "date", "instrument") if role in roles]
    rows = pl.DataFrame({"day": table.cells[keys].hash_rows(), "rating": rating, "kind": cells})
    rows = rows.filter(pl.col("day").is_duplicated())
    days = rows.group_by("day").agg(pl.all().n_unique()).filter(pl.col("rating") > 1)
    explained = len(days) > 0 and (days["kind"] > 1).sum() >= 0.9 * len(days)
    return explained and several_for_one(rating, cells) and several_for_one(cells, rating)
