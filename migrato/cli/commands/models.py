"""List the models, or show one with its options and priors."""

import argparse

from migrato.cli.output import add_format, print_table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="a model to show in full")
    add_format(parser)


def run(arguments: argparse.Namespace) -> None:
    import pandas as pd

    from migrato.models.own import find
    from migrato.models.presets import presets

    if arguments.name is None:
        rows = [(name, entry.description) for name, entry in presets().items()]
        print_table(pd.DataFrame(rows, columns=["name", "description"]), arguments.format)
        return
    model = find(arguments.name)
    if arguments.format == "table":
        print(model.formula(), end="\n\n")
    options = [("option", name, str(value).lower(), "") for name, value in model.options.items()]
    priors = [("prior", k, str(model.priors[k]), slot.meaning) for k, slot in model.slots().items()]
    table = pd.DataFrame(options + priors, columns=["kind", "name", "value", "meaning"])
    print_table(table, arguments.format)
