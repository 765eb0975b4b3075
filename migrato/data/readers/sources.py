"""Reading a table from delimited text, Excel, Parquet or a data frame."""

import gzip
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from migrato.data.options import Source, as_list
from migrato.data.readers import delimited, frames, layout
from migrato.data.readers.layout import Header, HeaderSearch
from migrato.data.readers.table import Table, name_key
from migrato.errors import InputError, listing
from migrato.files import PathLike

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    source: Source,
    expected: Iterable[str] = (),
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: str | int | None = None,
    ignore_columns: str | Iterable[str] | None = None,
) -> Table:
    """Read any table as text cells. The kind of file is told from its content, not its name.

    `expected` lists column names that the header may hold, which is how it is told from a title.
    `header` gives its row outright, or is `none`; with no header, columns go by their numbers.
    Those of `ignore_columns` that the table has are left out: the flag may serve several files.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark is . or , and not '{decimal}'")
    search = HeaderSearch({name_key(name) for name in expected}, layout.header_row(header))
    if isinstance(source, pd.DataFrame | pd.Series | pl.DataFrame | pl.LazyFrame):
        table = frames.from_frame(source)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"cannot read a table from a {type(source).__name__}; give a file's path, or a pandas "
            "or Polars data frame"
        )
    else:
        name = Path(source).name
        content = _content(source)
        if content.startswith(b"PAR1"):
            table = frames.from_parquet(content, name)
        elif content.startswith(_WORKBOOK_STARTS):
            table = _from_workbook(content, name, search, sheet)
        else:
            table = _from_text(content, name, search, encoding, separator)
    if not len(table):
        raise InputError(f"{table.source}: has no rows of data")
    return replace(_without(table, ignore_columns), decimal=decimal)


def listed_names(names: str | Iterable[str] | None, known: Iterable[str]) -> list[str]:
    """Each text is one of the `known` names, or failing that a list with commas."""
    texts, keys = [names] if isinstance(names, str) else names or (), set(map(name_key, known))
    return [
        part for text in texts for part in ([text] if name_key(text) in keys else as_list(text))
    ]


def _without(table: Table, names: str | Iterable[str] | None) -> Table:
    listed = listed_names(names, table.columns)
    ignored = list(dict.fromkeys(filter(None, map(table.locate, listed))))
    if len(ignored) == len(table.columns):
        raise InputError(f"{table.source}: every column is ignored")
    if ignored:
        table.notes.append(f"Columns ignored, as asked: {listing(ignored, 30)}.")
    return replace(table, cells=table.cells.drop(ignored), ignored=tuple(ignored))


def _content(path: PathLike) -> bytes:
    try:
        content = Path(path).read_bytes()
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from error


def _from_text(
    content: bytes, name: str, search: HeaderSearch, encoding: str | None, separator: str | None
) -> Table:
    cautions: list[str] = []
    content = delimited.as_utf8(content, encoding, name, cautions)
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator or "", separator)
    if separator is not None and (len(separator.encode()) != 1 or separator in '"\n\r'):
        raise InputError(
            f"the separator is one plain character, 'tab' or 'space', and not '{separator}'"
        )
    if separator is None and delimited.is_spaced(content):
        separator = " "
    if separator == " ":
        content = re.sub(rb"(?m)^ +| +$|(?<= ) +", b"", content)
    openings = {
        candidate: delimited.first_lines(content, candidate, search.reach)
        for candidate in separator or delimited.SEPARATORS
    }
    headers = {candidate: search.among(lines) for candidate, lines in openings.items()}
    separator = max(headers, key=lambda candidate: headers[candidate].score)
    header = headers[separator]
    if not header.names:
        raise InputError(f"{name}: is empty" if search.row is None else _no_row(name, search))
    lines = openings[separator][header.position :]
    grid = delimited.read_cells(content, separator, header.position, max(map(len, lines)), name)
    table = layout.below_header(grid, header, name)
    if b'"' in content and len(table.columns) > 1:
        _refuse_swallowed_rows(table, separator, len(header.names))
    cautions += _cut_short(table, content, separator, lines, header)
    return replace(table, separator=separator, cautions=cautions + table.cautions)


def _refuse_swallowed_rows(table: Table, separator: str, width: int) -> None:
    """Two stray quotation marks make one cell of all the rows between them."""
    mark = re.escape(separator)
    whole_row = rf"\n([^\n{mark}]*{mark}){{{width - 1}}}[^\n{mark}]*\n"
    for cells in table.cells:
        if cells.str.contains("\n", literal=True).any():
            # In prose, a space follows the comma.
            rows = cells.str.contains(whole_row) & ~cells.str.contains(f"{mark} ")
            if (wrong := rows.fill_null(False).to_numpy()).any():
                table.fail(
                    wrong, f"a quotation mark in {cells.name} takes in the rows after it; remove it"
                )


def _no_row(name: str, search: HeaderSearch) -> str:
    return f"{name}: row {search.row or 1} is empty; give another --header"


def _cut_short(
    table: Table, content: bytes, separator: str, lines: list[list[str]], header: Header
) -> list[str]:
    """A file that was cut off may end in the middle of a cell, and BBB would pass for B."""
    ending = content[-100_000:].rstrip(b"\n").rpartition(b"\n")[2]
    [last] = delimited.first_lines(ending, separator, 1)
    if not len(table) or not last or table.cells[-1, 0] != last[0].strip():
        return []
    rows = table.rows[:-1] - header.position - 1
    usual = min((len(lines[row]) for row in rows[rows < len(lines) - 1]), default=0)
    if len(last) >= usual:
        return []
    return [
        f"The last row, {table.rows[-1]}, is short: it has {len(last)} cells, and the others "
        f"{usual}. If the file was cut off, '{last[-1]}' may be incomplete and rows may be missing."
    ]


def _from_workbook(content: bytes, name: str, search: HeaderSearch, sheet: str | None) -> Table:
    import fastexcel

    try:
        workbook = fastexcel.read_excel(content)
        sheets = workbook.sheet_names
        if sheet is not None and sheet not in sheets:
            raise InputError(f"{name}: has no sheet '{sheet}'; its sheets are {listing(sheets)}")
        loaded = {
            title: workbook.load_sheet(
                title, header_row=None, skip_rows=0, dtypes="string"
            ).to_arrow_with_errors()
            for title in (sheets if sheet is None else [sheet])
        }
        grids = {title: _with_errors(*cells) for title, cells in loaded.items()}
    except fastexcel.FastExcelError as error:
        raise InputError(f"{name}: is not a workbook that can be read, or is damaged") from error
    headers = {
        title: search.among(grid.head(search.reach).fill_null("").rows())
        for title, grid in grids.items()
        if grid.height
    }
    if not headers:
        raise InputError(f"{name}: is empty")
    best = max(header.score[0] for header in headers.values())
    chosen, *rivals = [title for title in headers if headers[title].score[0] >= min(best, 3)]
    if rivals:
        raise InputError(f"{name}: has tables in {listing([chosen, *rivals])}; pick one: --sheet")
    if not headers[chosen].names:
        raise InputError(_no_row(name, search))
    table = layout.below_header(grids[chosen][headers[chosen].position :], headers[chosen], name)
    if len(sheets) > 1:
        table.notes.append(f"Read the sheet '{chosen}'.")
    return table


def _with_errors(cells: Any, errors: Any) -> pl.DataFrame:
    """A failed formula arrives as an empty cell. As `#N/A`, a reader can tell the two apart."""
    grid, rows = pl.DataFrame(cells), defaultdict(list)
    for error in errors.errors if errors else ():
        rows[error.offset_position[1]].append(error.offset_position[0])
    return grid.with_columns(grid[:, at].scatter(sorted(rows[at]), "#N/A") for at in rows)
