"""Finding the table on a page: its header, and the titles, footnotes and totals around it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from migrato.data.periods import names_a_time
from migrato.data.readers.table import Table, name_key
from migrato.errors import InputError, name_rows

_HEADER_SEARCH = 60
"""The header is sought in this many opening rows."""
TOTALS: tuple[str, ...] = (
    "total",
    "totals",
    "grandtotal",
    "sum",
    "all",
    "allsectors",
    "allratings",
)
TOTALS += ("overall", "totalportfolio", "allindustries", "gesamt", "summe", "totale", "totaal")

_PADDING = " \t\n\u00a0\u2007\u2009\u202f\u200b\u3000\ufeff"
_INVISIBLE = r"[\u00ad\u200b\u200e\u200f\u2060\ufeff]"
# Separate accents and parts of Korean syllables, full-width letters and digits, and odd spaces.
_LOOKALIKES = r"[\p{M}\u1100-\u11ff\uff01-\uff5e\u00a0\u2000-\u200a\u202f\u3000]|" + _INVISIBLE
# An apostrophe that guards against formulas, Excel's ="007", or quotes that followed a space.
_WRAPPED = r"""^(?:'([=+\-@].*)|=?"([^"]*)")$"""


class Header(NamedTuple):
    position: int
    """Its row, from 0; or, where there is none, the first row of data."""
    names: list[str]
    title: str
    score: tuple[int, bool, int]
    """How many of its cells are expected names, whether all are words, and how far they reach."""
    absent: bool = False
    data_above: int = 0
    """How many rows of the title look like the rows of data."""


def header_row(header: str | int | None) -> int | None:
    """The row that the user named, 0 for `none`, or None if it is to be found."""
    if header is None:
        return None
    if not re.fullmatch(r"none|[1-9]\d{0,2}", text := str(header).lower()):
        raise InputError(f"--header is the number of a row, or none, and not '{header}'")
    return 0 if text == "none" else int(text)


class HeaderSearch(NamedTuple):
    keys: set[str]
    """The names that a header may hold, as `name_key` writes them."""
    row: int | None = None
    """As from `header_row`."""

    @property
    def reach(self) -> int:
        return _HEADER_SEARCH + (self.row or 0)

    def among(self, lines: Sequence[Sequence[str]]) -> Header:
        """The first row with the most expected names; failing that, the widest row of words."""
        rows = [[cell.strip(_PADDING) for cell in line] for line in lines]
        rows += [[]] * ((self.row or 0) - len(rows))
        scores = [self._score(row) for row in rows]
        position = self.row - 1 if self.row else scores.index(max(scores))
        wide = [at for at, (_, _, reach) in enumerate(scores) if reach > 1]
        # One usual name beside figures is a total or a sector, as likely as a header.
        known, worded, _ = scores[position]
        unnamed = self.row is None and known <= (not worded and position not in wide[:1])
        absent = self.row == 0 or (unnamed and _is_data([rows[at] for at in wide[:2]]))
        if absent:
            position = wide[0] if wide else 0
        title = " ".join(cell for row in rows[:position] for cell in row if cell)
        names = trimmed(pl.DataFrame({"names": rows[position]}, {"names": pl.String}))["names"]
        below = [rows[at] for at in wide if at > position][:1]
        above = sum(_is_data([row, *below]) for row in rows[:position] if self.row is None)
        return Header(
            position, names.fill_null("").to_list(), title, scores[position], absent, above
        )

    def _score(self, row: list[str]) -> tuple[int, bool, int]:
        cells = {place: cell for place, cell in enumerate(row, 1) if cell}
        if len(cells) < 2:
            return 0, False, len(cells)
        names = {name_key(cell) for cell in cells.values() if not _is_figure(cell)}
        worded = all(re.search(r"[^\W\d]", cell) for cell in cells.values())
        return len(names & self.keys), worded or _ends_in_times(row), max(cells)


def _is_figure(cell: str) -> bool:
    """A number, a date or a period."""
    return bool(re.fullmatch(r"[-+(]?\d[\d .,:/%)-]*", cell)) or names_a_time(cell)


def _ends_in_times(row: list[str]) -> bool:
    """As the header of a table with one column a date does."""
    cells = [cell for cell in row if cell]
    return len(cells) > 2 and not _is_figure(cells[0]) and all(map(names_a_time, cells[-2:]))


def _is_data(rows: list[list[str]]) -> bool:
    """Whether a row has figures and words where the row after it does, as no header would."""
    if len(rows) != 2 or len(rows[0]) != len(rows[1]) or not rows[0][0]:
        return False
    if rows[0][1:2] == rows[1][:1]:
        return False  # A matrix, whose first state heads a column and starts a row.
    pairs = [(_is_figure(a), _is_figure(b)) for a, b in zip(*rows, strict=True) if a and b]
    alike = all(a == b for a, b in pairs) and _ends_in_times(rows[0]) <= _ends_in_times(rows[1])
    return alike and len(pairs) > 1 and any(a for a, _ in pairs)


def trimmed(grid: pl.DataFrame) -> pl.DataFrame:
    """The cells without padding or wrapping, and null where nothing is left."""
    return pl.DataFrame([_trimmed(cells) for cells in grid])


def _trimmed(cells: pl.Series) -> pl.Series:
    if not cells.str.contains(f"^$|^[{_PADDING}'\"=]|[{_PADDING}]$|{_LOOKALIKES}").any():
        return cells
    if (odd := cells.str.contains(_LOOKALIKES).arg_true()).len():
        usual = cells.gather(odd).str.normalize("NFKC").str.replace_all(_INVISIBLE, "")
        cells = cells.clone().scatter(odd, usual)
    cells = cells.str.strip_chars(_PADDING).str.replace(_WRAPPED, "${1}${2}")
    return cells.replace("", None)


def filled(table: Table) -> NDArray[np.uint32]:
    """How many cells of each row hold anything."""
    return table.cells.select(pl.sum_horizontal(pl.all().is_not_null())).to_series().to_numpy()


def below_header(grid: pl.DataFrame, header: Header, source: str) -> Table:
    """The rows of data among everything from the header's row on."""
    grid = grid if header.absent else grid[1:]
    rows = np.arange(grid.height, dtype=np.int32) + header.position + 2 - header.absent
    page = Table(trimmed(grid), rows, source, header.title, has_header=not header.absent)
    names = header.names + [""] * (grid.width - len(header.names))
    if header.absent:
        names = [f"column {place}" for place in range(1, grid.width + 1)]
        page.notes.append("There is no header, so the columns go by their numbers.")
    elif header.data_above > 1:
        page.cautions.append(
            f"Row {header.position + 1} was read as the header, so the rows above it were left "
            f"out, though {header.data_above} of them look like data. If that is right, give "
            f"--header {header.position + 1}; if the file has no header, give --header none."
        )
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
    page = replace(page, footnotes=tuple(filter(None, page.cells.filter(remarks).to_numpy().flat)))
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
