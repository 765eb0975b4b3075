"""Show how the rating moves of two obligors are correlated."""

import argparse

from migrato.cli.results import add_draws, add_hold, add_result_options, held_covariates, show
from migrato.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    kinds = ("default", "upgrade", "downgrade", "up-down", "migration", "asset")
    parser.add_argument("--kind", choices=kinds, default="default")
    parser.add_argument("--horizon", type=int, default=1, help="in periods (default: 1)")
    parser.add_argument(
        "--sectors", default="within", metavar="within|across|A,B", help="default: within"
    )
    parser.add_argument(
        "--move", action="append", metavar="FROM,TO", help="for the kind migration; repeatable"
    )
    parser.add_argument("--joint", action="store_true", help="show joint probabilities instead")
    add_hold(parser, "mean")
    add_draws(parser)


def _pair(flag: str, text: str) -> tuple[str, str]:
    first, comma, second = text.partition(",")
    if not comma:
        raise InputError(f"--{flag} needs two names with a comma between them, not '{text}'")
    return first.strip(), second.strip()


def run(arguments: argparse.Namespace) -> None:
    from migrato import diagnostics, load

    measure = diagnostics.joint_probabilities if arguments.joint else diagnostics.correlations
    sectors = arguments.sectors
    result = measure(
        load(arguments.fit),
        arguments.kind,
        horizon=arguments.horizon,
        sectors=sectors if sectors in ("within", "across") else _pair("sectors", sectors),
        moves=[_pair("move", text) for text in arguments.move or []],
        covariates=held_covariates(arguments, "mean"),
        draws=arguments.draws,
    )
    show(result, arguments)
