"""Read the credit cycle from the observed matrices, with no model: correlations, factors, lags."""

import argparse

from migrato.cli.commands.correlations import HORIZON_HELP, named_moves
from migrato.cli.data_options import DATA_HELP, add_data_options, load_counts
from migrato.cli.output import add_format, add_interval
from migrato.cli.results import show_table

_TOOLS = {
    "correlations": "how two obligors' moves are correlated, from products of observed rates",
    "autocorrelations": "serial dependence in each rating's upgrade, downgrade and default rates",
    "factors": "principal components, for the number of factors",
    "regression": "how much of each covariate the leading principal components explain",
    "lead-lag": "whether each covariate leads the rates or follows them",
}


def configure(parser: argparse.ArgumentParser) -> None:
    choices = parser.add_subparsers(title="tools", dest="tool", metavar="TOOL", required=True)
    for name, text in _TOOLS.items():
        tool = choices.add_parser(name, help=text, description=text)
        add = tool.add_argument
        add("data", metavar="DATA", help=DATA_HELP)
        add("--within", type=int, metavar="GRADES", help="count only moves of at most this size")
        if name == "correlations":
            kinds = ("default", "upgrade", "downgrade", "up-down", "migration")
            add("--kind", choices=kinds, default="default")
            add("--horizon", default="1", help=HORIZON_HELP)
            add("--move", action="append", metavar="FROM,TO", help="for the kind migration")
            add("--joint", action="store_true", help="show joint probabilities instead")
            add("--self-pairs", action="store_true", help="square a rating's rate, which is biased")
            add_interval(tool)
        elif name in ("factors", "regression"):
            add("--of", choices=("probit", "rates"), default="probit", help="default: probit")
            add("--unit-variance", action="store_true", help="give every series the same weight")
            if name == "factors":
                add("--show", choices=("eigenvalues", "loadings", "scores"), default="eigenvalues")
            else:
                add("--factors", type=int, help="how many (default: those above chance)")
        else:
            lags = 3 if name == "lead-lag" else 2
            add("--lags", type=int, default=lags, help="in periods (default: %(default)s)")
        if name in ("correlations", "factors", "regression"):
            add("--seed", type=int, default=0, help="of the resampling")
        add_format(tool)
        add_data_options(tool, covariates=name in ("regression", "lead-lag"))


def run(arguments: argparse.Namespace) -> None:
    from migrato import diagnostics

    counts, within = load_counts(arguments.data, arguments), arguments.within
    if arguments.tool == "correlations":
        names = ("horizon", "joint", "self_pairs", "interval", "seed")
        table = diagnostics.observed_correlations(
            counts,
            arguments.kind,
            within=within,
            moves=named_moves(arguments),
            **{name: getattr(arguments, name) for name in names},
        )
    elif arguments.tool == "factors":
        found = diagnostics.principal_components(
            counts,
            arguments.of,
            within=within,
            unit_variance=arguments.unit_variance,
            seed=arguments.seed,
        )
        table = getattr(found, arguments.show.replace("eigenvalues", "table"))
    elif arguments.tool == "regression":
        table = diagnostics.factor_regression(
            counts,
            arguments.factors,
            arguments.of,
            within=within,
            unit_variance=arguments.unit_variance,
            seed=arguments.seed,
        )
    elif arguments.tool == "lead-lag":
        table = diagnostics.lead_lag(counts, arguments.lags, within=within)
    else:
        table = diagnostics.autocorrelations(counts, arguments.lags, within=within)
    # Reading the data has told its cautions already.
    table.attrs["cautions"] = []
    percent = ("mean", "lower", "upper", "share", "cumulative_share", "noise_share")
    show_table(table, arguments.format, percent)
