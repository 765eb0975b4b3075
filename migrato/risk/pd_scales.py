"""Reading a master scale, or a table of cumulative default rates by rating and horizon."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from migrato.data import Counts
from migrato.data.options import Source
from migrato.data.readers.sources import read_table
from migrato.data.readers.table import Table, name_key
from migrato.data.readers.units import says_percent
from migrato.errors import InputError, listing, name_rows
from migrato.risk.portfolio.notches import place_of

_RATING = ("rating", "grade", "from", "ratinggrade", "class")
_ABOUT_PDS = re.compile(r"pd|cumulative|defaultrate|probabilityofdefault|(in)?(pct|percent)")
_HORIZON = re.compile(r"(?:y|yr|year)?(\d{1,3})(y|yrs?|years?|m|months?)?")


class PdScale(NamedTuple):
    pds: pd.DataFrame
    """Cumulative, by a fit's ratings and by years. NaN where none is given."""
    source: str
    cautions: list[str]


def _years(table: Table, column: str) -> int:
    rest = _ABOUT_PDS.sub("", name_key(column)).replace("one", "1")
    if not rest and name_key(column):
        return 1
    if not re.search(r"\d[.,]\d", column) and (match := _HORIZON.fullmatch(rest)):
        years = int(match[1]) / (12 if (match[2] or "y").startswith("m") else 1)
        if years in range(1, 51):
            return int(years)
    raise InputError(
        f"{table.source}: the column '{column}' is neither pd nor a horizon of 1 to 50 whole "
        "years; give rating,pd or rating,1,2,3 and no other column"
    )


def _doubts(table: Table, rating: str, pds: pd.DataFrame, counts: Counts) -> list[str]:
    found = []
    codes = dict(zip(table.cells[rating], pds.index, strict=True))
    for code, own in codes.items():
        if code.upper() not in (own.upper(), own.upper().partition("-")[0]):
            found.append(f"{table.source}: the PD of {code} is taken for the whole of {own}.")
    first = pds.where(pds > 0).reindex(counts.ratings).iloc[:, 0].dropna()
    if len(lower := first.index[first < first.cummax()]):
        found.append(f"{table.source}: {listing(lower)} has a lower PD than a better rating has.")
    return found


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
    is_mapping = isinstance(source, Mapping | pd.Series)
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(source.items(), columns=["rating", "pd"])
    elif isinstance(source, pd.DataFrame) and not {*map(name_key, source)} & {*_RATING}:
        source = source.rename_axis("rating").reset_index()
    elif isinstance(source, pd.DataFrame):
        source = source.reset_index(drop=True)
    table = read_table(source, _RATING)
    table = replace(table, source="the master scale") if is_mapping else table
    rating = table.require(*_RATING)
    columns = table.value_columns([rating])
    if not columns:
        raise InputError(f"{table.source}: holds no PDs; give rating,pd or rating,1,2,3")
    if all(name.isdigit() and int(name) % 12 == 0 for name in columns):
        raise InputError(
            f"{table.source}: the horizons {listing(columns)} may be months or years; head them "
            f"as {columns[0]}M or {columns[0]}Y"
        )
    years, places = [_years(table, name) for name in columns], _places(table, rating, counts)
    if len({*years}) < len(years):
        raise InputError(
            f"{table.source}: two of the columns {listing(columns)} are of one horizon"
        )
    values = np.column_stack([table.numbers(name) for name in columns])
    bare = ~np.column_stack([table.percent_signs(name) for name in columns])
    told = np.array([says_percent(name) for name in columns])
    is_guessed = bool((large := ((values > 1) & bare & ~told).any(axis=1)).any())
    values = values / np.where(bare & (told | is_guessed), 100, 1)
    for name, own in zip(columns, values.T, strict=True):
        table.refuse((own < 0) | (own >= 1), name, "is not a PD from 0 to under 100%")
    pds = pd.DataFrame(values, np.array(counts.ratings)[places], years).sort_index(axis=1)
    if (falls := (pds < pds.cummax(axis=1)).any(axis=1).to_numpy()).any():
        table.fail(falls, "the rates fall with the horizon, so they are not cumulative")
    if (unusable := ~(values > 0).any(axis=1)).any():
        table.fail(unusable, "no PD is above zero, and a model's cannot be zero; give a floor")
    cautions = [*table.cautions, *_doubts(table, rating, pds, counts)]
    if is_guessed:
        rows = name_rows(table.rows[large])
        cautions.append(f"{table.source}: {rows}: a rate is above 1, so all are read as percent.")
    cautions += [f"{table.source}: rates of zero are left out."] * bool((values == 0).any())
    return PdScale(pds.where(pds > 0).reindex(counts.ratings), table.source, cautions)
