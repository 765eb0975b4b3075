"""The flags of every command that reads data, and the reading itself."""

import argparse
import warnings
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from migrato.cli.fit_options import assignments
from migrato.cli.output import tell
from migrato.errors import InputError, MigratoWarning

if TYPE_CHECKING:
    from migrato.data import Counts, Histories

DATA_HELP = "a file, or sp-annual, sp-annual-raw, sp-annual-defaults or sp-halfyear"
_ROLES = (
    *("id", "date", "rating", "sector", "period", "from", "to", "count"),
    *("obligors", "defaults", "agency", "rating-type", "default-flag"),
)


def add_data_options(parser: argparse.ArgumentParser, covariates: bool = True) -> None:
    """Add every reading flag. The command adds its own positional argument."""
    _add_period_options(parser.add_argument_group("periods").add_argument)
    _add_scale_options(parser.add_argument_group("rating scale").add_argument)
    _add_history_options(parser.add_argument_group("histories").add_argument)
    if covariates:
        _add_covariate_options(parser.add_argument_group("covariates").add_argument)
    else:
        parser.set_defaults(covariates=None, covariate_columns=None, covariate_lag=0, standardise=0)
    _add_file_options(parser.add_argument_group("file layout").add_argument)


def _add_period_options(add: Any) -> None:
    add("--period", metavar="LENGTH", help="1Y (the default for histories), 6M, 3M, 1M or the like")
    add("--first", metavar="PERIOD", help="the first period to keep")
    add("--last", metavar="PERIOD", help="the last period to keep")


def _add_scale_options(add: Any) -> None:
    add(
        "--scale", help="the ratings, best first, or sp, fitch, moodys, dbrs, agencies, delinquency"
    )
    add("--default", metavar="CODES", help="the codes that mean default, or none")
    add("--withdrawn", metavar="CODES", help="codes that mean withdrawn, beside NR, WR and WD")
    add("--notches", action="store_true", help="keep an agency's notches apart")
    add("--map", action="append", metavar="CODE=RATING", help="read one code as another")
    add("--drop", metavar="CODES", help="leave out the rows that have these codes")
    add("--merge", action="append", metavar="NEW=A,B", help="join neighbouring ratings")


def _add_history_options(add: Any) -> None:
    add("--end", metavar="DATE", help="when observation ends (default: the file's last date)")
    add("--anchor", metavar="calendar|end", help="'end' counts periods back from the last date")
    add("--snapshots", action="store_true", help="an obligor missing from a date has left")
    add("--skip-incomplete", action="store_true", help="leave out ratings with no id or date")
    add("--same-day", metavar="worst|best|last|error", help="which of one day's ratings stands")
    add(
        "--after-default",
        metavar="rejoin|exclude|cure",
        help="a re-rated defaulter rejoins at the next snapshot, never, or as if it had not "
        "defaulted in that period",
    )
    add(
        "--after-withdrawal",
        metavar="resume|wait",
        help="an obligor withdrawn and re-rated in one period ends it rated, or withdrawn",
    )


def _add_covariate_options(add: Any) -> None:
    add("--covariates", action="append", metavar="FILE", help="a file or gdp-growth; repeatable")
    add("--covariate-columns", metavar="NAMES", help="the series to use (default: all)")
    add(
        "--covariate-aggregate",
        default="mean",
        metavar="mean|first|last",
        help="how a daily or monthly series becomes one value a period",
    )
    add("--covariate-lag", type=int, default=0, metavar="PERIODS", help="use earlier values")
    add("--covariate-date-format", metavar="FORMAT", help="as --date-format, for covariates")
    add("--covariate-decimal", metavar="MARK", help="as --decimal, for covariates")
    add("--standardise", action="store_true", help="give each covariate mean 0 and sd 1")


def _add_file_options(add: Any) -> None:
    add("--agency", help="the agency to keep, in a file with several")
    add("--rating-type", metavar="TYPE", help="the type of rating to keep")
    add("--where", action="append", metavar="COLUMN=VALUE", help="keep only these rows")
    for role in _ROLES:
        add(f"--{role}-column", metavar="NAME")
    add("--date-format", metavar="FORMAT", help="dmy, mdy, ymd, or a pattern such as %%d%%m%%Y")
    add("--decimal", metavar="MARK", help="the decimal mark, where the file does not show it")
    add("--separator", metavar="CHARACTER", help="where it is not , ; | or tab")
    add("--encoding", help="such as cp1250 or shift-jis")
    add("--sheet", help="the sheet of a workbook")


def years(text: str) -> float:
    """Read a horizon given in years (`5`, `0.25`, `1/12`) or as a length (`3M`)."""
    from migrato.data.periods import length_in_months

    above, _, below = text.partition("/")
    try:
        value = (
            length_in_months(text) / 12 if text[-1:].isalpha() else float(above) / float(below or 1)
        )
    except (ValueError, ZeroDivisionError):
        value = 0
    if not 0 < value <= 1000:
        raise argparse.ArgumentTypeError(f"{text} is not a horizon such as 5, 0.25, 1/12 or 3M")
    return value


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags as keywords of `read`."""
    from migrato.data.options import ReadOptions

    options = {field.name: getattr(arguments, field.name, None) for field in fields(ReadOptions)}
    options["map"] = [part for text in options["map"] or [] for part in text.split(",")]
    for name in ("map", "merge", "where"):
        options[name] = assignments(name, options[name])
    roles = [role.replace("-", "_") for role in _ROLES]
    options["columns"] = {r: name for r in roles if (name := getattr(arguments, f"{r}_column"))}
    return options


def load_data(source: str, arguments: argparse.Namespace) -> "Counts | Histories":
    """Read `source` as the flags say. Its cautions are told by `to_counts` or `tell_reading`."""
    from migrato.data import read

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MigratoWarning)
        return read(source, **reading_options(arguments))


def to_counts(
    data: "Counts | Histories", arguments: argparse.Namespace, horizon: str | None = None
) -> "Counts":
    """Cut `data` into the periods that the flags ask for, and tell what was done to it."""
    counts = data.to_counts(arguments.period, horizon).select(arguments.first, arguments.last)
    if arguments.covariates:
        counts = counts.with_covariates(
            *arguments.covariates,
            columns=arguments.covariate_columns,
            aggregate=arguments.covariate_aggregate,
            lag=arguments.covariate_lag,
            standardise=arguments.standardise,
            date_format=arguments.covariate_date_format,
            decimal=arguments.covariate_decimal,
        )
    elif arguments.covariate_columns or arguments.covariate_lag or arguments.standardise:
        raise InputError("the covariate flags need --covariates FILE")
    tell_reading(counts)
    return counts


def load_counts(source: str, arguments: argparse.Namespace) -> "Counts":
    """Read `source` and apply every flag of `add_data_options`."""
    return to_counts(load_data(source, arguments), arguments)


def tell_reading(data: "Counts | Histories") -> None:
    """Say on standard error what was read, and what was done to it."""
    from migrato.data import Counts
    from migrato.data.datasets import BUNDLED

    if isinstance(data, Counts):
        extent = " to ".join(dict.fromkeys([data.periods[0], data.periods[-1]]))
        tell(f"{data.source}: {data.moves.sum():,} obligor-periods, {extent}")
    else:
        tell(f"{data.source}: rating histories")
    if data.source not in BUNDLED:
        for note in data.notes:
            if not note.startswith("Convention:"):
                tell(f"  {note}")
    for caution in data.cautions:
        tell(f"warning: {caution}")
