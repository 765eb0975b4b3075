"""Tables go to standard output; progress and warnings to standard error."""

import argparse
import json
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from migrato.cli.streams import write_for_programs
from migrato.files import PathLike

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
        from migrato.csv_text import as_csv

        write_for_programs(as_csv(_dates_as_text(table)).decode())
    elif form == "json":
        finite = table.replace([float("inf"), float("-inf")], float("nan"))
        records = finite.astype(object).where(finite.notna(), None).to_dict("records")
        print(json.dumps(records, indent=1, default=str))
    else:
        print(table_text(table, percent))


def table_text(table: "pd.DataFrame", percent: Iterable[str] = ()) -> str:
    columns = [_column(table[name], name in percent) for name in table]
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))


def write_csv(table: "pd.DataFrame", path: PathLike) -> None:
    from migrato import csv_text

    csv_text.write_csv(_dates_as_text(table), path)


def _dates_as_text(table: "pd.DataFrame") -> "pd.DataFrame":
    """pandas leaves out a time of midnight."""
    return table.astype(dict.fromkeys(table.select_dtypes("datetime"), "string"))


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
