"""PD curves from the last period on."""

from collections.abc import Iterator

from migrato.inference.summary import summarise
from migrato.report.blocks import Block, Plot, Study, Table
from migrato.report.plots import plot_curves
from migrato.risk import default_curve

TITLE, ORDER = "PD term structure", 80


def blocks(study: Study) -> Iterator[Block]:
    curves = default_curve(study.fit, 10)
    caption = (
        f"Cumulative PD from the end of {study.data.periods[-1]}. Each panel has its own scale."
    )
    yield Plot(plot_curves(curves, study.interval), caption)
    table = summarise(curves, study.interval).drop(columns="sd")
    yield Table(table, "The same in figures.", ("mean", "lower", "upper"), folded=True)
