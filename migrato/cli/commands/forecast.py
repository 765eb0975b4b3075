"""Show PD curves by rating, from the last period on.

lower and upper bound the PD itself; rate_lower and rate_upper bound the default rate that the
future cycle may bring. --kind also gives the through-the-cycle table, the long-run PDs beside the
sample's default rates, the spot matrices and the forward generators.
"""

import argparse
from typing import TYPE_CHECKING, Any

from migrato.cli import risk_options
from migrato.cli.results import add_result_options
from migrato.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from migrato.inference.record import Fit

_PERCENT = ("mean", "lower", "upper", "rate_lower", "rate_upper", "historical", "pooled", "average")
_FLAGS = {
    "cumulative": ("step",),
    "marginal": ("step", "window"),
    "forward": ("step", "window"),
    "ttc": (),
    "long-run": (),
    "matrix": ("step",),
    "generator": (),
}
_OF_A_FORECAST = ("horizon", "sector", "as_of", "scenario", "weights", "paths")


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)
    add = parser.add_argument
    add("--horizon", metavar="YEARS", help="or as 18M (default: 5; for ttc, a cycle of 10)")
    add("--kind", choices=tuple(_FLAGS), default="cumulative", help="default: %(default)s")
    add("--step", metavar="LENGTH", help="between points: 1M, 3M, 1Y (default: one period)")
    add("--window", metavar="LENGTH", help="of a marginal or forward PD (default: the step)")
    add("--sector", help="one sector (default: the data's mix)")
    exits = parser.add_mutually_exclusive_group().add_argument
    exits(
        "--exits",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="let withdrawals compete with default, in a model that has them (default: yes)",
    )
    exits(
        "--observed-exits",
        dest="exits",
        action="store_const",
        const="observed",
        default=True,
        help="let them compete in any model, at the sample's rates, as in S&P's cumulative tables",
    )
    risk_options.add_output(parser, "the table to a .csv or .xlsx file")
    risk_options.add_simulation_options(parser)
    risk_options.add_scenario_options(parser)
    risk_options.add_file_options(parser, portfolio=False)
    risk_options.add_anchor(parser)


def _table(fit: "Fit", kind: Any, horizon: Any, interval: float, **options: Any) -> "pd.DataFrame":
    from migrato import risk, summarise

    if kind == "ttc":
        return risk.through_the_cycle(fit, horizon or 10, interval=interval, **options)
    if kind == "long-run":
        return risk.long_run_pds(
            fit, interval=interval, draws=options["draws"], seed=options["seed"]
        )
    if kind not in ("matrix", "generator"):
        return risk.forecast(fit, horizon or 5, kind=kind, interval=interval, **options)
    compute = risk.spot_matrices if kind == "matrix" else risk.forward_generators
    result = compute(fit, horizon or 5, **options)
    table = summarise(result, interval).drop(columns="sd")
    if kind == "generator":
        errors = result["repair_error"].mean(("chain", "draw")).to_numpy()
        table["repair_error"] = errors.ravel().repeat(result.sizes["to"] ** 2)
    return table


def run(arguments: argparse.Namespace) -> None:
    from migrato import load, risk

    kind = arguments.kind
    unused = [flag for flag in ("step", "window") if flag not in _FLAGS[kind]]
    for flag in unused + [*_OF_A_FORECAST] * (kind == "long-run"):
        if getattr(arguments, flag):
            raise InputError(f"--{flag.replace('_', '-')} does not apply to --kind {kind}")
    if kind == "long-run" and arguments.exits is not True:
        raise InputError("--kind long-run counts withdrawals as the model does")
    risk_options.check_output(arguments)
    table = _table(
        risk_options.anchored(load(arguments.fit), arguments),
        kind,
        arguments.horizon,
        arguments.interval,
        scenarios=risk_options.chosen_scenarios(arguments, sheet=arguments.sheet),
        sector=arguments.sector,
        exits=arguments.exits,
        **{flag: getattr(arguments, flag) for flag in _FLAGS[kind]},
        **risk_options.simulation(arguments),
    )
    if arguments.output:
        risk.export({kind: table}, arguments.output)
    risk_options.show_result(table, arguments, () if kind == "generator" else _PERCENT)
