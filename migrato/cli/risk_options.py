"""The flags for scenarios and portfolios, which the risk commands and the report share."""

import argparse
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from migrato.cli.fit_options import assignments, pairs
from migrato.cli.output import tell
from migrato.cli.results import add_draws, add_seed, show_table
from migrato.errors import InputError, MigratoWarning
from migrato.files import check_writable

if TYPE_CHECKING:
    import pandas as pd

    from migrato.inference.record import Fit
    from migrato.risk import Portfolio, Scenario

PORTFOLIO_HELP = "a table of loans: rating,exposure,lgd,maturity,rate,amortisation"
_FILE_OPTIONS = ("date_format", "decimal", "separator", "encoding", "ignore_columns")
_SCENARIO_OPTIONS = (
    "scenario",
    "weights",
    "scenario_column",
    "scenario_scale",
    "scenario_sheet",
    "scenario_header",
)
SHARED_OPTIONS = ("date_format", "decimal", "ignore_columns")
"""In `report`, these flags for the data also serve the portfolio and the scenarios."""


def fraction(text: str) -> float:
    """A number, where `5%` is 0.05."""
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a number") from None


def fractions(text: str) -> list[float]:
    return [fraction(part.strip()) for part in text.split(",")]


def add_anchor(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the long-run level").add_argument
    add(
        "--pd-anchor",
        metavar="sample|RATE|FILE",
        help="move long-run PDs to the sample's total, a central tendency such as 2%%, a master "
        "scale (rating,pd), or cumulative default rates (rating,1,2,3)",
    )
    add(
        "--pd-anchor-withdrawals",
        choices=("competing", "adjusted"),
        help="in those cumulative rates; S&P's tables have them competing with default",
    )


def anchored(fit: "Fit", arguments: argparse.Namespace) -> "Fit":
    from migrato.risk import anchor

    if (to := arguments.pd_anchor) is None:
        if arguments.pd_anchor_withdrawals:
            raise InputError("--pd-anchor-withdrawals needs --pd-anchor")
        return fit
    with suppress(argparse.ArgumentTypeError):
        to = fraction(to)
    return anchor(fit, to, withdrawals=arguments.pd_anchor_withdrawals)


def add_start(add: Any) -> None:
    add(
        "--as-of",
        metavar="PERIOD|ttc",
        help="start at the end of this period (default: the last), or through the cycle",
    )


def add_scenario_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("scenarios").add_argument
    add_start(add)
    add(
        "--scenario",
        action="append",
        metavar="FILE",
        help="period or date, then covariates, 'cycle' or 'cycle_shift'; or baseline, 1-in-25, "
        "cycle:-2,-1 or replay:2008:2009; repeatable",
    )
    add("--weights", type=fractions, metavar="0.6,0.4", help="of the scenarios, in their order")
    add(
        "--scenario-column",
        action="append",
        metavar="SERIES=COLUMN",
        help="the column that holds one of the fit's series; repeatable",
    )
    add("--scenario-sheet", metavar="SHEET", help="the sheet of the scenarios' workbook")
    add("--scenario-header", metavar="ROW", help="the row that names the scenarios' columns")
    add(
        "--scenario-scale",
        action="append",
        metavar="SERIES=X",
        help="multiply a covariate's numbers by X, such as 100 for fractions; repeatable",
    )


def add_simulation_options(parser: argparse.ArgumentParser) -> None:
    add_draws(parser)
    parser.add_argument(
        "--paths", type=int, help="of the cycle for each draw (default: 64 or more)"
    )
    add_seed(parser)


def simulation(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("as_of", "draws", "paths", "seed")}


def add_file_options(parser: argparse.ArgumentParser, portfolio: bool = True) -> None:
    add = parser.add_argument_group("file layout").add_argument
    if portfolio:
        add("--column", action="append", metavar="ROLE=NAME", help="such as exposure=Saldo")
        add("--map", action="append", metavar="CODE=RATING", help="read one rating as another")
        add("--where", action="append", metavar="COLUMN=VALUE", help="keep only these loans")
        add("--header", metavar="ROW|none", help="the row that names the portfolio's columns")
    whose = "portfolio" if portfolio else "scenario"
    add("--sheet", help=f"the sheet of the {whose}'s workbook")
    add("--date-format", metavar="FORMAT", help="dmy, mdy, ymd, or a pattern such as %%d%%m%%Y")
    add("--decimal", metavar="MARK", help="the decimal mark, where a file does not show it")
    add("--separator", metavar="CHARACTER", help="where it is not , ; | or tab")
    add("--encoding", help="such as cp1250 or shift-jis")
    add("--ignore-columns", action="append", metavar="A,B", help="columns to leave out; repeatable")


def chosen_scenarios(arguments: argparse.Namespace, **more: Any) -> "list[Scenario]":
    options = {name: getattr(arguments, name) for name in _FILE_OPTIONS}
    return _read_scenarios(arguments, **options, **more)


def _read_scenarios(arguments: argparse.Namespace, **file_options: Any) -> "list[Scenario]":
    """The reader's cautions stay with the scenarios, and are told with the result."""
    from migrato.risk import read_scenarios

    columns = assignments("scenario-column", arguments.scenario_column)
    texts = assignments("scenario-scale", arguments.scenario_scale)
    try:
        scales = {name: float(text) for name, text in texts.items()}
    except ValueError as error:
        raise InputError(f"--scenario-scale takes SERIES=NUMBER: {error}") from None
    file_options |= {"columns": columns, "scales": scales, "header": arguments.scenario_header}
    file_options["sheet"] = arguments.scenario_sheet or file_options.get("sheet")
    try:
        with warnings.catch_warnings(action="ignore", category=MigratoWarning):
            return read_scenarios(arguments.scenario, arguments.weights, **file_options)
    except InputError as error:
        raise InputError(re.sub(r"--(sheet|header)\b", r"--scenario-\1", str(error))) from None


def chosen_portfolio(arguments: argparse.Namespace) -> "Portfolio":
    from migrato.risk import read_portfolio

    return read_portfolio(
        arguments.portfolio,
        columns=assignments("column", arguments.column),
        map=pairs("map", arguments.map),
        where=assignments("where", arguments.where),
        **{name: getattr(arguments, name) for name in (*_FILE_OPTIONS, "sheet", "header")},
    )


def add_firm_options(add: Any) -> None:
    add("--sales", type=float, metavar="MILLIONS", help="of euros a year; under 50 is a small firm")
    add("--large-financial", action="store_true", help="the borrowers are large financial firms")


def add_output(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("-o", "--output", metavar="FILE", help=f"also write {what}")


def check_output(arguments: argparse.Namespace) -> None:
    from migrato.risk.exports import check_format

    if arguments.output:
        check_format(arguments.output)
        inputs = [arguments.fit, getattr(arguments, "portfolio", ""), *(arguments.scenario or [])]
        check_writable(arguments.output, [*inputs, arguments.pd_anchor or ""])


def show_result(
    table: "pd.DataFrame", arguments: argparse.Namespace, percent: tuple[str, ...]
) -> None:
    """Print a table, and say where any file went."""
    show_table(table, arguments.format, percent)
    if arguments.output:
        tell(f"Saved {arguments.output}")


def add_risk_options(parser: argparse.ArgumentParser) -> None:
    """The report's flags. They clash with none for reading data or fitting models."""
    add_scenario_options(parser)
    add = parser.add_argument_group("portfolio").add_argument
    add("--portfolio", metavar="FILE", help=f"{PORTFOLIO_HELP}; adds ECL and loss sections")
    add("--portfolio-column", action="append", metavar="ROLE=NAME", help="such as exposure=Saldo")
    add("--portfolio-sheet", metavar="SHEET", help="the sheet of the portfolio's workbook")
    add("--portfolio-where", action="append", metavar="COLUMN=VALUE", help="keep only these loans")
    add("--portfolio-header", metavar="ROW|none", help="as --header, for the portfolio")
    for file in ("portfolio", "scenario"):
        add(f"--{file}-separator", metavar="CHARACTER", help=f"as --separator, for the {file}")
        add(f"--{file}-encoding", metavar="NAME", help=f"as --encoding, for the {file}")


@contextmanager
def _advising_report_flags(of_portfolio: bool) -> Iterator[None]:
    from migrato.report.risk_blocks import with_report_flags

    try:
        yield
    except InputError as error:
        raise InputError(with_report_flags(error, of_portfolio)) from None


def _report_inputs(arguments: argparse.Namespace) -> dict[str, Any]:
    from migrato.risk import read_portfolio

    def layout(file: str) -> dict[str, Any]:
        return {name: getattr(arguments, f"{file}_{name}") for name in ("separator", "encoding")}

    extras: dict[str, Any] = {} if arguments.as_of is None else {"as_of": arguments.as_of}
    shared = {name: getattr(arguments, name, None) for name in SHARED_OPTIONS}
    if any(getattr(arguments, name) for name in _SCENARIO_OPTIONS):
        with _advising_report_flags(of_portfolio=False):
            extras["scenarios"] = _read_scenarios(arguments, **shared, **layout("scenario"))
    elif any(layout("scenario").values()):
        raise InputError("the scenario flags need --scenario FILE")
    own = {"sheet": arguments.portfolio_sheet, "header": arguments.portfolio_header}
    own |= {
        "where": assignments("portfolio-where", arguments.portfolio_where),
        **layout("portfolio"),
    }
    if arguments.portfolio:
        columns = assignments("portfolio-column", arguments.portfolio_column)
        renamed = pairs("map", getattr(arguments, "map", None))
        with _advising_report_flags(of_portfolio=True):
            extras["portfolio"] = read_portfolio(
                arguments.portfolio, columns=columns, map=renamed, **own, **shared
            )
    elif arguments.portfolio_column or any(own.values()):
        raise InputError("the portfolio flags need --portfolio FILE")
    return extras


def risk_extras(arguments: argparse.Namespace, fit: "Fit | None") -> dict[str, Any]:
    """`as_of`, `scenarios` and `portfolio`, where given, for `Study.extras`.

    They are checked against `fit`, so that a fault stops the command instead of hiding a section.
    Without a fit they are only read, which is worth doing before any long sampling.
    """
    from migrato.report.risk_blocks import own_cautions
    from migrato.risk.portfolio.book import place
    from migrato.risk.projection import Projection

    if getattr(arguments, "output", None):
        check_writable(arguments.output, [arguments.portfolio or "", *(arguments.scenario or [])])
    extras = _report_inputs(arguments)
    if extras and fit is not None:
        projection = Projection(fit, arguments.as_of, extras.get("scenarios"), needs=[])
        cautions = projection.cautions
        if "portfolio" in extras:
            with _advising_report_flags(of_portfolio=True):
                cautions = place(extras["portfolio"], projection).cautions
        for caution in own_cautions(cautions, fit, extras.get("portfolio")):
            tell(f"warning: {caution}")
    return extras
