"""Which model predicts best."""

from collections.abc import Iterator

from migrato.report.blocks import Block, Bullets, Caution, Plot, Study, TableBlock
from migrato.report.plots import plot_cpo

TITLE, ORDER = "Model comparison", 20


def blocks(study: Study) -> Iterator[Block]:
    if left_out := study.extras.get("left_out"):
        yield Bullets(left_out)
    comparison = study.extras.get("comparison")
    if comparison is None:
        return
    table, lead = comparison.table, next(iter(study.fits))
    best = table["model"].iloc[0]
    reason = "predicts best" if lead == best else f"is the best that converged ({best} did not)"
    yield (
        f"Each period is predicted from all the others. {lead} {reason}, so this report "
        "is about it. elpd is the sum of the log predictive densities; a difference of more than "
        "twice its standard error (diff se) is clear."
    )
    yield TableBlock(
        table.round(2), "Leave-one-period-out cross-validation. Weight is the stacking weight."
    )
    for caution in table.attrs["cautions"]:
        if caution not in study.fit.cautions:
            yield Caution(caution)
    yield Plot(plot_cpo(comparison), f"Below zero, a model predicts that period worse than {best}.")
    wins = comparison.wins.reset_index()
    yield TableBlock(wins, "Periods in which the column's model beats the row's.", folded=True)
