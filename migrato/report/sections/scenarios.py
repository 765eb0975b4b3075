"""PD curves under the scenarios that the study was given."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from migrato import risk
from migrato.report.blocks import Block, Plot, Study, TableBlock
from migrato.report.risk_blocks import PERCENT, assumptions, without_notes
from migrato.report.risk_plots import plot_forecast

TITLE, ORDER = "Scenarios", 82


def blocks(study: Study) -> Iterator[Block]:
    if study.extras.get("scenarios") is None:
        return
    scenarios = risk.read_scenarios(study.extras["scenarios"])
    alone = len(scenarios) == 1 and scenarios[0].name != "baseline"
    if alone:
        scenarios = [risk.Scenario(weight=0), replace(scenarios[0], weight=1)]
    options: dict[str, Any] = {"as_of": study.extras.get("as_of"), "interval": study.interval}
    table = risk.forecast(study.fit, 5, scenarios=scenarios, **options)
    if alone:
        table = table[table["scenario"].isin([scenario.name for scenario in scenarios])]
        table.attrs["notes"] = [n for n in table.attrs["notes"] if not n.startswith("Weights:")]
    yield Plot(plot_forecast(table, "Cumulative PD"), "Cumulative PD under each scenario.")
    yield from assumptions(table, study)
    yield TableBlock(without_notes(table), "The same in figures.", PERCENT, folded=True)
