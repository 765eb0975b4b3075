"""Add later periods to a fit, save the new fit, and say what moved.

The data may hold only the later periods, or earlier ones too. Read it with the fit's own flags.
"""

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from migrato.cli.data_options import DATA_HELP, add_data_options, load_counts
from migrato.cli.output import add_format, print_table, table_text, tell
from migrato.cli.results import fit_row, tell_verdict
from migrato.errors import InputError, MigratoWarning, listing
from migrato.files import check_writable

if TYPE_CHECKING:
    import pandas as pd

_PARAMETERS_TOLD = 3


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", metavar="FIT", help="a file written by 'migrato fit' or 'migrato update'")
    add("data", metavar="DATA", help=DATA_HELP)
    add("-o", "--output", required=True, metavar="FIT", help="the file to write")
    add(
        "--accept-revisions",
        action="store_true",
        help="where the data's earlier periods differ from the fit's, use the data's",
    )
    add(
        "--show",
        choices=("fit", "changes"),
        default="fit",
        help="changes: every PD and parameter, before and after",
    )
    add_format(parser)
    add = parser.add_argument_group("estimation").add_argument
    add("--seed", type=int, help="default: the fit's")
    add("--draws", type=int, help="in each chain (default: the fit's choice, or until converged)")
    add("--cores", type=int, help="default: all")
    add("--backend", choices=("fast", "pymc"), help="default: as for the fit")
    add("--quiet", action="store_true", help="show no progress")
    add_data_options(parser)


def _tell_changes(table: "pd.DataFrame") -> None:
    from migrato.risk.changes import PARAMETER

    if len(pds := table[table["kind"] != PARAMETER].rename(columns={"name": "rating"})):
        tell("What moved; the shift is in posterior sds of the earlier fit:")
        tell(table_text(pds.assign(shift=pds["shift"].round(1) + 0), ("before", "after")))
    moved = [
        f"{row.name} from {row.before:.3g} to {row.after:.3g} ({row.shift:+.1f} sd)"
        for row in table[table["kind"] == PARAMETER].dropna().head(_PARAMETERS_TOLD).itertuples()
    ]
    tell(f"The parameters that moved most: {'; '.join(moved)}.")


def run(arguments: argparse.Namespace) -> None:
    from migrato.inference.record import load
    from migrato.inference.updating import update
    from migrato.risk import changes

    check_writable(arguments.output, inputs=[arguments.data, *(arguments.covariates or [])])
    before, counts = load(arguments.fit), load_counts(arguments.data, arguments)
    names = ("accept_revisions", "seed", "draws", "cores", "backend")
    with warnings.catch_warnings(action="ignore", category=MigratoWarning):
        after = update(before, counts, **{name: getattr(arguments, name) for name in names})
    in_place = Path(arguments.output).exists() and Path(arguments.output).samefile(arguments.fit)
    if in_place and not after.verdict.converged:
        raise InputError(
            f"{arguments.fit} is left as it was, because of its update: {after.verdict} "
            "To keep such a fit, give another file with -o"
        )
    after.save(arguments.output)

    later = list(zip(after.data.periods, after.data.cohorts, strict=True))
    if added := [period for period, cohorts in later[len(before.data.periods) :] if cohorts.any()]:
        tell(f"Added {listing(added)}.")
    table = None
    try:
        table = changes(before, after)
    except InputError as error:
        tell(f"warning: what moved cannot be told: {error}")
    if table is not None and arguments.show == "changes":
        print_table(table, arguments.format)
    else:
        print_table(fit_row(after), arguments.format)
        if table is not None:
            _tell_changes(table)
    tell_verdict(after, counts, arguments.output)
