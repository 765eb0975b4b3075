"""Tables to CSV files and Excel workbooks. Text stays text in both."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from migrato.errors import InputError
from migrato.files import PathLike, as_spreadsheet_text, replacing

SHEET_ROWS = 1_048_575
"""Below the header. A longer table goes on in another sheet."""


def check_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise InputError(f"{path}: results are written to a .csv or an .xlsx file")
    return suffix


def export(
    tables: pd.DataFrame | Mapping[str, pd.DataFrame], path: PathLike, main: str | None = None
) -> None:
    """Write a workbook with a sheet for each table and one of notes, or one table as CSV.

    That one is `main`, or else the first. An existing file is replaced only by a complete one.
    """
    named = {"results": tables} if isinstance(tables, pd.DataFrame) else dict(tables)
    suffix = check_format(path)
    with replacing(path) as partial:
        if suffix == ".csv":
            _write_csv(named[main or next(iter(named))], partial)
        else:
            _write_workbook(named, partial)


def _guarded(cells: pl.Series) -> pl.Series:
    """`as_spreadsheet_text` for a whole column, which it needs only the first characters for."""
    if cells.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return cells
    text = cells.cast(pl.String).replace("", None)
    first = text.str.head(1)
    guards = {start: as_spreadsheet_text(start) for start in first.drop_nulls().unique()}
    return first.replace(guards) + text.str.slice(1)


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    with path.open("wb") as file:
        pl.DataFrame([_guarded(cells) for cells in pl.from_pandas(table)]).write_csv(file)


def _write_workbook(tables: dict[str, pd.DataFrame], path: Path) -> None:
    import xlsxwriter

    told = {
        (kind, text): None
        for key, kind in (("cautions", "warning"), ("notes", "note"))
        for table in tables.values()
        for text in table.attrs.get(key, ())
    }
    if told:
        tables = {**tables, "notes": pd.DataFrame(list(told), columns=["kind", "text"])}
    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    try:
        with xlsxwriter.Workbook(path, options) as workbook:
            for name, table in tables.items():
                for page, start in enumerate(range(0, max(len(table), 1), SHEET_ROWS)):
                    title = f"{name} {page + 1}" if page else name
                    _write_sheet(workbook, title, table.iloc[start : start + SHEET_ROWS])
    except xlsxwriter.exceptions.FileCreateError as error:
        raise OSError(str(error)) from error


def _write_sheet(workbook: Any, title: str, table: pd.DataFrame) -> None:
    sheet, bold = workbook.add_worksheet(title), workbook.add_format({"bold": True})
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, len(table.columns) - 1, 14)
    for column, name in enumerate(table.columns):
        sheet.write_string(0, column, str(name), bold)
    for row, cells in enumerate(table.itertuples(index=False, name=None), 1):
        for column, cell in enumerate(cells):
            # `write` would take text such as {=1+1} for a formula, whatever the options.
            if isinstance(cell, str):
                sheet.write_string(row, column, cell)
            elif not pd.isna(cell):
                sheet.write(row, column, cell)
