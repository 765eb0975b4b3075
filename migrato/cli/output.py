"""Tables go to standard output; progress and warnings to standard error."""

import argparse
import json
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, TextIO

from migrato.files import PathLike, as_spreadsheet_text, replacing

if TYPE_CHECKING:
    import pandas as pd


def add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        choices=("table", "csv", "json"),
        default="table",
        help="probabilities are fractions in csv and json (default: table)",
    )


def add_interval(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--interval",
        type=_share,
        default=0.9,
        help="probability between lower and upper (default: 0.9)",
    )


def _share(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text} is not a number between 0 and 1, such as 0.9")


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def print_table(table: "pd.DataFrame", form: str, percent: Iterable[str] = ()) -> None:
    """Print `table` as `--format` asks. The `percent` columns show as percentages in a table."""
    if form == "csv":
        _as_csv(table, sys.stdout)
    elif form == "json":
        finite = table.replace([float("inf"), float("-inf")], float("nan"))
        records = finite.astype(object).where(finite.notna(), None).to_dict("records")
        print(json.dumps(records, indent=1, default=str))
    else:
        columns = [_column(table[name], name in percent) for name in table]
        print("\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True)))


def write_csv(table: "pd.DataFrame", path: PathLike) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        _as_csv(table, file)


def _as_csv(table: "pd.DataFrame", file: TextIO) -> None:
    text = table.select_dtypes(exclude=["number", "bool", "datetime"]).map(as_spreadsheet_text)
    flags = table.select_dtypes("bool").map(lambda flag: str(flag).lower())
    table.assign(**text, **flags).to_csv(file, index=False, lineterminator="\n")


def _column(values: "pd.Series", percent: bool) -> list[str]:
    """The header and cells, padded alike: numbers to the right and text to the left."""
    form = _percentage if percent else _figure if values.dtype.kind == "f" else str
    cells = ["-" if absent else form(v) for v, absent in zip(values, values.isna(), strict=True)]
    cells.insert(0, str(values.name))
    width, pad = max(map(len, cells)), str.rjust if values.dtype.kind in "fiu" else str.ljust
    return [pad(cell, width) for cell in cells]


def _percentage(value: float) -> str:
    return f"{100 * value:.4g}%" if 0 < abs(value) < 1e-5 else f"{value:.4%}"


def _figure(value: float) -> str:
    return f"{value:,.1f}" if abs(value) >= 1000 else f"{value:.4g}"
