"""Reading a master scale, or a table of cumulative default rates by rating and horizon."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from migrato.data import Counts
from migrato.data.options import Source
from migrato.data.readers.sources import read_table
from migrato.data.readers.table import Table, name_key
from migrato.data.readers.units import says_percent
from migrato.errors import InputError, listing
from migrato.risk.portfolio.notches import place_of

_RATING = ("rating", "grade", "from", "rating grade", "class")
_ONE_YEAR = re.compile(
    r"(one|1)?(y|yr|year)?(pd|defaultrate|probabilityofdefault)(in)?(pct|percent)?"
)
_YEARS = re.compile(r"(?:y|yr|year)? ?(\d{1,2})[ -]?(?:y|yrs?|years?)? ?(?:\(?%\)?)?", re.I)


class PdScale(NamedTuple):
    pds: pd.DataFrame
    """Cumulative, by a fit's ratings and by years. NaN where none is given."""
    source: str
    cautions: list[str]


def _years(table: Table, column: str) -> int:
    if _ONE_YEAR.fullmatch(name_key(column)):
        return 1
    if (match := _YEARS.fullmatch(column)) and 1 <= int(match[1]) <= 50:
        return int(match[1])
    raise InputError(
        f"{table.source}: the column '{column}' is neither pd nor a horizon of 1 to 50 years; "
        "give rating,pd or rating,1,2,3 and no other column"
    )


def _places(table: Table, column: str, counts: Counts) -> list[int]:
    table.refuse(table.cells[column].is_null().to_numpy(), column, "")
    places = np.array([place_of(code, counts.states, {}) for code in table.cells[column]])
    known = f"is not one of the fit's ratings: {listing(counts.ratings, 30)}"
    table.refuse((places < 0) | (places >= len(counts.ratings)), column, known)
    repeated = pd.Series(places).duplicated().to_numpy()
    table.refuse(repeated, column, "is the same rating of the fit as an earlier row; give one each")
    return places.tolist()


def read_pd_scale(source: Source | Mapping[str, float] | pd.Series, counts: Counts) -> PdScale:
    """Rates are fractions, unless they or their headings have % signs, or one is above 1."""
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(source.items(), columns=["rating", "pd"])
    elif isinstance(source, pd.DataFrame) and not pd.api.types.is_integer_dtype(source.index):
        source = source.rename_axis("rating").reset_index()
    table = read_table(source, _RATING)
    rating = table.require(*_RATING)
    columns = table.value_columns([rating])
    if not columns or not len(table):
        raise InputError(f"{table.source}: holds no PDs; give rating,pd or rating,1,2,3")
    years, places = [_years(table, name) for name in columns], _places(table, rating, counts)
    if len({*years}) < len(years):
        raise InputError(
            f"{table.source}: two of the columns {listing(columns)} are of one horizon"
        )
    values = np.column_stack([table.numbers(name) for name in columns])
    bare = ~np.column_stack([table.percent_signs(name) for name in columns])
    told = np.array([says_percent(name) for name in columns])
    is_guessed = bool((values[bare & ~told] > 1).any())
    values = values / np.where(bare & (told | is_guessed), 100, 1)
    for name, own in zip(columns, values.T, strict=True):
        table.refuse((own < 0) | (own >= 1), name, "is not a PD from 0 to under 100%")
    pds = pd.DataFrame(values, np.array(counts.ratings)[places], years).sort_index(axis=1)
    if (falls := (pds < pds.cummax(axis=1)).any(axis=1).to_numpy()).any():
        table.fail(falls, "the rates fall with the horizon, so they are not cumulative")
    if (unusable := ~(values > 0).any(axis=1)).any():
        table.fail(unusable, "no PD is above zero, and a model's cannot be zero; give a floor")
    cautions = list(table.cautions)
    cautions += [f"{table.source} has rates above 1, so all are read as percentages."] * is_guessed
    cautions += [f"{table.source}: rates of zero are left out."] * bool((values == 0).any())
    return PdScale(pds.where(pds > 0).reindex(counts.ratings), table.source, cautions)
