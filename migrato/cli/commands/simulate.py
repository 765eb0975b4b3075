"""Write counts or histories simulated from a model, and print the true parameters.

Covariates, where the model has any, go to a second file beside the first. A model of your own
has its parameters drawn from its priors, and 30 years of letter grades.
"""

import argparse
from pathlib import Path

from migrato.cli.fit_options import add_model
from migrato.cli.output import add_format, print_table, tell, write_csv
from migrato.files import check_writable


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_model(parser)
    add("-o", "--output", required=True, metavar="FILE", help="the CSV file to write")
    add("--histories", action="store_true", help="write id,date,rating instead of counts")
    add("--periods", type=int, help="default: as in the model's paper")
    add("--obligors", type=int, help="in each period (default: as in the model's paper)")
    add("--seed", type=int, default=0, help="default: 0")
    add_format(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato.inference.simulation import prior_truth, simulate, simulate_histories, truth_table
    from migrato.models.own import find
    from migrato.models.presets import presets, truth

    output = Path(arguments.output)
    check_writable(output)
    name = arguments.model
    known = truth(name) if name.lower() in presets() else prior_truth(find(name), arguments.seed)
    known = known.resized(arguments.periods, arguments.obligors)
    if arguments.histories:
        table, path = simulate_histories(known, seed=arguments.seed)
    else:
        simulation = simulate(known, seed=arguments.seed)
        table, path = simulation.counts.to_frame(), simulation.path
    write_csv(table, output)
    tell(f"Wrote {output}, with the parameters of {known.origin}.")
    if known.layout.covariates is not None:
        beside = output.with_name(f"{output.stem}-covariates.csv")
        write_csv(known.layout.covariates.rename_axis("period").reset_index(), beside)
        tell(f"Wrote {beside}; give it to 'migrato fit' with --covariates.")
    print_table(truth_table(known, path), arguments.format)
