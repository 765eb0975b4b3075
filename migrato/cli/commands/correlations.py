"""Show how the rating moves of two obligors are correlated."""

import argparse

from migrato.cli.results import add_draws, add_hold, add_result_options, held_covariates, show
from migrato.errors import InputError

HORIZON_HELP = "periods, or a length such as 2Y (default: 1)"


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    kinds = ("default", "upgrade", "downgrade", "up-down", "migration", "asset")
    parser.add_argument("--kind", choices=kinds, default="default")
    parser.add_argument("--horizon", default="1", help=HORIZON_HELP)
    parser.add_argument(
        "--as-of",
        metavar="PERIOD|ttc",
        help="start at the end of this period (default: through the cycle)",
    )
    parser.add_argument(
        "--sectors", default="within", metavar="within|across|A,B", help="default: within"
    )
    parser.add_argument(
        "--move", action="append", metavar="FROM,TO", help="for the kind migration; repeatable"
    )
    parser.add_argument("--joint", action="store_true", help="show joint probabilities instead")
    add_hold(parser, "mean, or vary with --as-of or a reference")
    add_draws(parser)
    parser.add_argument("--seed", type=int, help="of any simulation (default: the fit's)")


def _pair(flag: str, text: str) -> tuple[str, str]:
    first, comma, second = text.partition(",")
    if not comma:
        raise InputError(f"--{flag} needs two names with a comma between them, not '{text}'")
    return first.strip(), second.strip()


def named_moves(arguments: argparse.Namespace) -> list[tuple[str, str]]:
    """Read each `--move FROM,TO`."""
    return [_pair("move", text) for text in arguments.move or []]


def run(arguments: argparse.Namespace) -> None:
    from migrato import diagnostics, load

    measure = diagnostics.joint_probabilities if arguments.joint else diagnostics.correlations
    sectors = arguments.sectors
    result = measure(
        load(arguments.fit),
        arguments.kind,
        horizon=arguments.horizon,
        as_of=arguments.as_of,
        sectors=sectors if sectors in ("within", "across") else _pair("sectors", sectors),
        moves=named_moves(arguments),
        covariates=held_covariates(arguments, "mean") if arguments.hold else None,
        draws=arguments.draws,
        seed=arguments.seed,
    )
    show(result, arguments)
