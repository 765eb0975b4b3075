"""Compare fits to the same counts by leave-one-period-out cross-validation, best first.

Periods whose quick estimate is unreliable are refitted. If it is interrupted, the same command
carries on where it stopped.
"""

import argparse

from migrato.cli.checkpoints import add_checkpoints, checkpoint_folder
from migrato.cli.fit_options import add_executor_options
from migrato.cli.output import add_format
from migrato.cli.results import add_draws, show_table


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fits", nargs="+", metavar="FIT")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--quick", action="store_true", help="do not refit the periods that are unreliable")
    either("--refit", action="store_true", help="refit them; the default, except with --harmonic")
    add(
        "--harmonic", action="store_true", help="use the paper's harmonic-mean CPO, which is biased"
    )
    add(
        "--show",
        choices=("models", "wins", "cpo"),
        default="models",
        help="wins: in how many periods the column beats the row; cpo: log CPO by period",
    )
    add_format(parser)
    add_draws(parser)
    add("--quiet", action="store_true", help="show no progress")
    add_checkpoints(parser)
    add_executor_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import diagnostics, load
    from migrato.inference.many import executor_for

    fits = [load(path) for path in arguments.fits]
    with (
        executor_for(arguments.scheduler, arguments.workers) as executor,
        checkpoint_folder(arguments) as checkpoints,
    ):
        comparison = diagnostics.cross_validate(
            fits,
            method="harmonic" if arguments.harmonic else "integrated",
            refit=arguments.refit or not (arguments.quick or arguments.harmonic),
            executor=executor,
            draws=arguments.draws,
            checkpoints=checkpoints,
            progress=not arguments.quiet,
        )
    table = comparison.table
    if arguments.show != "models":
        table = (comparison.wins if arguments.show == "wins" else comparison.log_cpo).reset_index()
        table.attrs = comparison.table.attrs
    show_table(table, arguments.format)
