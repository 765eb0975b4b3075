"""The fitted credit cycle."""

from collections.abc import Iterator

from migrato.report.blocks import Block, Plot, Study
from migrato.report.plots import plot_cycle

TITLE, ORDER = "Credit cycle", 50


def blocks(study: Study) -> Iterator[Block]:
    if "factor" in study.fit.posterior:
        caption = (
            "The latent factor in each period. Below zero, credit conditions are worse than usual."
        )
        yield Plot(plot_cycle(study.fit, study.interval), caption)
