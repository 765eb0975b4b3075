"""Show the fitted credit cycle by period. Higher is a better economy."""

import argparse

from migrato.cli.results import add_result_options, show_table


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from migrato import diagnostics, load, summarise

    cycle = diagnostics.credit_cycle(load(arguments.fit))
    show_table(summarise(cycle, arguments.interval), arguments.format)
