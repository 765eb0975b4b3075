"""What the commands that read or save a fit have in common."""

import argparse
from typing import TYPE_CHECKING

from migrato.cli.fit_options import assignments
from migrato.cli.output import add_format, add_interval, print_table, tell
from migrato.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from migrato.data import Counts
    from migrato.inference.record import Fit
    from migrato.models.forecast_origin import Covariates

_LIKELIHOODS = ("log_likelihood", "log_marginal_likelihood", "log_marginal_likelihood_se")


def add_result_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a file written by 'migrato fit'")
    add_format(parser)
    add_interval(parser)


def add_draws(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--draws", type=int, help="how many of the fit's draws to use at most")


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, help="of any simulation (default: the fit's)")


def add_hold(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--hold",
        action="append",
        metavar="vary|mean|NAME=VALUE",
        help=f"let covariates vary as in the data, or hold them fixed (default: {default})",
    )


def held_covariates(arguments: argparse.Namespace, default: "Covariates") -> "Covariates":
    if not arguments.hold:
        return default
    if arguments.hold in (["vary"], ["mean"]):
        return arguments.hold[0]
    try:
        return {name: float(text) for name, text in assignments("hold", arguments.hold).items()}
    except ValueError as error:
        raise InputError(f"--hold takes vary, mean or NAME=NUMBER: {error}") from None


def show_table(table: "pd.DataFrame", form: str, percent: tuple[str, ...] = ()) -> None:
    """Print a table, and tell the notes and cautions in its `attrs`."""
    print_table(table, form, percent)
    for note in table.attrs.get("notes", ()):
        tell(f"note: {note}")
    for caution in table.attrs.get("cautions", ()):
        tell(f"warning: {caution}")


def show(result: "xr.DataArray", arguments: argparse.Namespace) -> None:
    """Print the means and intervals of probabilities or correlations."""
    from migrato.inference.summary import summarise

    table = summarise(result, arguments.interval).drop(columns="sd")
    show_table(table, arguments.format, ("mean", "lower", "upper"))


def fit_row(result: "Fit") -> "pd.DataFrame":
    import pandas as pd

    verdict = result.verdict
    row = {
        "model": result.name,
        "method": result.method,
        "converged": verdict.converged,
        "max_rhat": verdict.max_rhat,
        "min_ess_bulk": verdict.min_ess_bulk,
        "divergences": verdict.divergences,
        "sampling_seconds": result.settings["sampling_seconds"],
        "seed": result.settings["seed"],
    }
    row |= {name: result.settings[name] for name in _LIKELIHOODS if name in result.settings}
    return pd.DataFrame([row])


def tell_verdict(result: "Fit", told: "Counts", path: str) -> None:
    """Of a fit that was just saved. The cautions of the counts `told` are known already."""
    if result.verdict.converged:
        tell(str(result.verdict))
    for caution in result.cautions:
        if caution not in told.cautions:
            tell(f"warning: {caution}")
    tell(f"Saved {path}")
