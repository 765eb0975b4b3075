"""Observed against fitted rates, and the other predictive checks."""

from collections.abc import Iterator

from migrato.report.blocks import Block, Plot, Study, TableBlock
from migrato.report.plots import plot_calibration, plot_rates

TITLE, ORDER = "Observed against fitted", 35


def blocks(study: Study) -> Iterator[Block]:
    checks = study.checks
    yield checks.verdict
    given = {"fitted": "given the fitted cycle", "new": "under new cycles"}[
        checks.rates["cycle"].iloc[0]
    ]
    for kind in dict.fromkeys(checks.rates["kind"]):
        caption = f"{kind.capitalize()} rates, with the range that the model expects {given}."
        yield Plot(plot_rates(checks, kind), caption)
    caption = (
        f"Calibration {given}. Too many values at either end mean that the ranges are too narrow. "
        "Shocks to each row are fitted to these counts, which draws values to the middle."
    )
    yield Plot(plot_calibration(checks), caption)
    caption = "The data's statistics against their range under the fitted cycle or a new one."
    yield TableBlock(checks.table, caption, folded=checks.passed)
