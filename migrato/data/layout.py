"""Finding the table on a page: its header, and the titles, footnotes and totals around it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from migrato.data.table import Table, name_key, name_rows
from migrato.errors import InputError

HEADER_SEARCH = 60
"""The header is sought in this many opening rows."""
TOTALS = ("total", "totals", "grandtotal", "sum", "all", "allsectors", "allratings")

_PADDING = " \t\n\u00a0\u2007\u2009\u202f\u200b\u3000\ufeff"
# Separate accents, separate parts of Korean syllables, and full-width letters and digits.
_LOOKALIKES = r"[\p{M}\u1100-\u11ff\uff01-\uff5e]"
# An apostrophe that guards against formulas, Excel's ="007", or quotes that followed a space.
_WRAPPED = r"""^(?:'([=+\-@].*)|=?"([^"]*)")$"""


class Header(NamedTuple):
    position: int
    names: list[str]
    title: str
    score: tuple[int, bool, int]
    """How many of its cells are expected names, whether all are words, and how far they reach."""


def find_header(lines: Sequence[Sequence[str]], keys: set[str]) -> Header:
    """The first row with the most expected names; failing that, the widest row of words."""
    rows = [[cell.strip(_PADDING) for cell in line] for line in lines]
    texts = [[cell for cell in row if cell] for row in rows]
    scores = [_score(row, keys) for row in rows]
    position = scores.index(max(scores))
    title = " ".join(cell for cells in texts[:position] for cell in cells)
    names = trimmed(pl.DataFrame({"names": rows[position]}, {"names": pl.String}))["names"]
    return Header(position, names.fill_null("").to_list(), title, scores[position])


def _score(row: list[str], keys: set[str]) -> tuple[int, bool, int]:
    cells = {place: cell for place, cell in enumerate(row, 1) if cell}
    if len(cells) < 2:
        return 0, False, len(cells)
    worded = all(re.search(r"[^\W\d]", cell) for cell in cells.values())
    return len(set(map(name_key, cells.values())) & keys), worded, max(cells)


def trimmed(grid: pl.DataFrame) -> pl.DataFrame:
    """The cells without padding or wrapping, and null where nothing is left."""
    return pl.DataFrame([_trimmed(cells) for cells in grid])


def _trimmed(cells: pl.Series) -> pl.Series:
    if not cells.str.contains(f"^$|^[{_PADDING}'\"=]|[{_PADDING}]$|{_LOOKALIKES}").any():
        return cells
    if (odd := cells.str.contains(_LOOKALIKES).arg_true()).len():
        cells = cells.clone().scatter(odd, cells.gather(odd).str.normalize("NFKC"))
    cells = cells.str.strip_chars(_PADDING).str.replace(_WRAPPED, "${1}${2}")
    return cells.replace("", None)


def filled(table: Table) -> NDArray[np.uint32]:
    """How many cells of each row hold anything."""
    return table.cells.select(pl.sum_horizontal(pl.all().is_not_null())).to_series().to_numpy()


def below_header(grid: pl.DataFrame, header: Header, source: str) -> Table:
    """The rows of data among everything that follows the header."""
    rows = np.arange(grid.height, dtype=np.int32) + header.position + 2
    page = Table(trimmed(grid), rows, source, header.title)
    names = header.names + [""] * (grid.width - len(header.names))
    if not len(page):
        return page
    sizes = filled(page)
    remarks = _remarks(page, sizes, names)
    repeats = _repeats(page, names)
    stop = _second_table(page, (sizes == 0) | remarks, repeats)
    skipped = (remarks | repeats)[:stop]
    if skipped.any():
        page.notes.append(
            f"Skipped headings, remarks or totals: {name_rows(rows[:stop][skipped])}."
        )
    keep = (sizes > 0) & ~remarks & ~repeats
    keep[stop:] = False
    return named(page if keep.all() else page.filter(keep), names)


def _remarks(page: Table, sizes: NDArray[np.uint32], names: list[str]) -> NDArray[np.bool_]:
    """Comments, lone captions that are set off from the data, and a closing row of totals."""
    first = page.cells.select(pl.coalesce(pl.all())).to_series()
    remarks = first.str.starts_with("# ").fill_null(False).to_numpy().copy()
    used = np.flatnonzero(sizes > 1)
    last = int(used[-1]) if len(used) else -1
    for row in map(int, np.flatnonzero(sizes == 1)):
        set_off = row == 0 or sizes[row - 1] == 0 or remarks[row - 1]
        sentence = row > last and " " in first[row]
        remarks[row] |= (set_off or sentence) and bool(re.search(r"[^\W\d]{3}|---", first[row]))
    if last > 0 and sizes[last] < sum(map(bool, names)):
        remarks[last] |= name_key(first[last]) in TOTALS
    return remarks


def _repeats(page: Table, names: list[str]) -> NDArray[np.bool_]:
    same = [pl.col(at) == name for at, name in zip(page.columns, names, strict=True) if name]
    return page.cells.select(pl.all_horizontal(same).fill_null(False)).to_series().to_numpy()


def _second_table(page: Table, breaks: NDArray[np.bool_], repeats: NDArray[np.bool_]) -> int:
    """Where another table starts: after a break, a new header, or the same one over rates.

    A header that merely repeats, as in files joined end to end, does not end the table.
    """
    starts = np.flatnonzero(breaks[:-1] & ~breaks[1:]) + 1
    starts = starts[starts > np.argmin(breaks)]
    worded = ~_holds(page, starts, r"\d")
    over_rates = _holds(page, np.minimum(starts + 1, len(page) - 1), r"\d\s*%$")
    found = starts[np.where(repeats[starts], over_rates, worded)]
    if not len(found):
        return len(page)
    told = page.notes if repeats[found[0]] else page.cautions
    told.append(f"A second table, from row {page.rows[found[0]]} on, was not read.")
    return int(found[0])


def _holds(page: Table, rows: NDArray[np.intp], pattern: str) -> NDArray[np.bool_]:
    matches = pl.any_horizontal(pl.all().str.contains(pattern).fill_null(False))
    return page.cells[rows].select(matches).to_series().to_numpy()


def named(table: Table, names: list[str]) -> Table:
    """Put the header's names on the columns, and drop the columns that hold nothing at all."""
    last_named = max((place for place, name in enumerate(names) if name), default=-1)
    columns: dict[str, pl.Series] = {}
    for place, (name, cells) in enumerate(zip(names, table.cells, strict=True)):
        if not name and cells.null_count() == len(cells):
            continue
        if place > last_named:
            table.fail(cells.is_not_null().to_numpy(), "has more cells than the header")
        if name in columns:
            raise InputError(f"{table.source}: two columns are called '{name}'")
        columns[name or f"column {place + 1}"] = cells
    return replace(table, cells=pl.DataFrame(columns))
