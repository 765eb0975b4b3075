"""The loss distribution of the study's portfolio."""

from collections.abc import Iterator

from migrato import risk
from migrato.report.blocks import Block, Plot, Study, TableBlock
from migrato.report.risk_blocks import assumptions, without_notes
from migrato.report.risk_plots import plot_loss

TITLE, ORDER = "Portfolio loss", 86


def blocks(study: Study) -> Iterator[Block]:
    fit, portfolio, as_of = study.fit, study.extras.get("portfolio"), study.extras.get("as_of")
    if portfolio is None:
        return
    if study.extras.get("scenarios"):
        yield "These figures follow no scenario; 'migrato loss --scenario' gives them under one."
    result = risk.loss_distribution(fit, portfolio, as_of=as_of)
    yield Plot(plot_loss(result), "Loss from defaults, over every future of the cycle.")
    caption = "The Monte Carlo standard error is mcse, and added is due to parameter uncertainty."
    yield TableBlock(without_notes(result.measures), caption, ("level",))
    yield TableBlock(without_notes(result.summary("rating")), "Contributions by rating.")
    largest = result.loans.nlargest(10, "shortfall_contribution")
    caption = "The loans that add most to expected shortfall."
    yield TableBlock(without_notes(largest), caption, ("basel_pd", "risk_weight"), folded=True)
    yield from assumptions(result.measures, study)
    if not fit.data.defaults_only:
        market = risk.loss_distribution(fit, portfolio, mode="market", as_of=as_of).measures
        own = [note for note in market.attrs["notes"] if note not in result.measures.attrs["notes"]]
        table = without_notes(market[market["mcse"].notna()])
        yield TableBlock(table, " ".join(["Marked to market.", *own]), ("level",))
