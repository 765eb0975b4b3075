"""Tables go to standard output; progress and warnings to standard error."""

import argparse
import json
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from migrato.files import as_spreadsheet_text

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
        text = table.select_dtypes(exclude=["number", "bool"]).map(as_spreadsheet_text)
        flags = table.select_dtypes("bool").map(lambda flag: str(flag).lower())
        table.assign(**text, **flags).to_csv(sys.stdout, index=False, lineterminator="\n")
    elif form == "json":
        finite = table.replace([float("inf"), float("-inf")], float("nan"))
        records = finite.astype(object).where(finite.notna(), None).to_dict("records")
        print(json.dumps(records, indent=1, default=str))
    else:
        formatters = dict.fromkeys(percent, _percentage)
        print(table.to_string(index=False, formatters=formatters, float_format=_figure, na_rep="-"))


def _percentage(value: float) -> str:
    return f"{100 * value:.4g}%" if 0 < abs(value) < 1e-5 else f"{value:.4%}"


def _figure(value: float) -> str:
    return f"{value:,.1f}" if abs(value) >= 1000 else f"{value:.4g}"
