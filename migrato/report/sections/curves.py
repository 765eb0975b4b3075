"""PD curves, forward PDs, and the through-the-cycle table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from migrato import risk
from migrato.diagnostics.timing import THROUGH_THE_CYCLE
from migrato.inference.derived import structure
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.summary import summarise
from migrato.report.blocks import Block, Plot, Study, TableBlock
from migrato.report.risk_blocks import PERCENT, assumptions, without_notes
from migrato.report.risk_plots import plot_forecast
from migrato.risk.projection import Projection

TITLE, ORDER = "PD term structure", 80


def _worst_period(fit: Fit) -> str:
    """Where defaults most exceeded what the ratings' pooled default rates would give."""
    defaults, cohorts = fit.data.moves[..., -1].sum(axis=1), fit.data.cohorts.sum(axis=1)
    expected = cohorts @ (defaults.sum(axis=0) / np.maximum(cohorts.sum(axis=0), 1))
    excess = (defaults.sum(axis=1) - expected) / np.sqrt(np.maximum(expected, 1))
    return fit.data.periods[int(excess.argmax())]


def _forward_curves(study: Study) -> dict[str, pd.DataFrame]:
    fit, start = study.fit, Projection(study.fit, study.extras.get("as_of"), needs=[])
    starts = {THROUGH_THE_CYCLE: "Through the cycle"}
    if start.period is not None and structure(fit).has_path:
        starts = {period: f"End of {period}" for period in (start.now, _worst_period(fit))} | starts
    options: dict[str, Any] = {"kind": "forward", "step": "6M", "window": 1}
    if len(starts) == 1:
        table = risk.forecast(fit, 6, as_of=THROUGH_THE_CYCLE, interval=study.interval, **options)
        return {starts[THROUGH_THE_CYCLE]: table}
    # Curves that are compared show no range of the default rate, so the PDs are enough.
    tables = {}
    for as_of, label in starts.items():
        table = summarise(risk.default_curve(fit, 6, as_of=as_of, **options), study.interval)
        tables[label] = table.assign(start=table["horizon"] - options["window"])
    return tables


def blocks(study: Study) -> Iterator[Block]:
    fit = study.fit
    options: dict[str, Any] = {"as_of": study.extras.get("as_of"), "interval": study.interval}
    table = risk.forecast(fit, 10 if fit.gives(Need.DYNAMICS) else fit.data.period_years, **options)
    caption = (
        "Cumulative PD with its interval, and the wider range of the default rate that the future "
        "cycle may bring to a large portfolio. Each panel has its own scale."
    )
    yield Plot(plot_forecast(table, "Cumulative PD"), caption)
    yield from assumptions(table, study)
    yield TableBlock(without_notes(table), "The same in figures.", PERCENT, folded=True)

    caption = (
        "Forward one-year PD: the chance of default in a year that starts later, for an obligor "
        "with this rating at the as-of date who is still rated then. Curves from a fitted period "
        "approach the through-the-cycle one as the cycle reverts, and far more slowly as any "
        "drift in the ratings does."
    )
    yield Plot(plot_forecast(_forward_curves(study), "Forward one-year PD"), caption)

    long, short = (risk.through_the_cycle(fit, years, **options) for years in (10, 5))
    table = without_notes(long)
    table.insert(5, "mean_5_years", short["mean"])
    table.insert(6, "historical_5_years", short["historical"])
    caption = (
        f"Through-the-cycle one-year PDs: {long.attrs['notes'][-1]} Then the same for 5 years."
    )
    yield TableBlock(table, caption, PERCENT)
