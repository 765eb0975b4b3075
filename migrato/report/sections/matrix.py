"""Through-the-cycle and point-in-time matrices."""

from collections.abc import Iterator

from migrato.inference.derived import structure
from migrato.inference.needs import Need
from migrato.inference.summary import summarise
from migrato.report.blocks import Block, HeatMap, Study, TableBlock
from migrato.report.risk_blocks import PERCENT, assumptions, without_notes
from migrato.risk import long_run_pds, transition_matrix

TITLE, ORDER = "Transition matrix", 40


def blocks(study: Study) -> Iterator[Block]:
    fit, counts = study.fit, study.data
    months = f"{12 * counts.period_years:g} months"
    starts: dict[str | None, str] = {None: f"Through the cycle, over {months}."}
    has_cycle = structure(fit).has_path and structure(fit).state_size
    if has_cycle or (fit.model.uses_covariates and counts.covariate_names):
        starts[counts.periods[-1]] = f"Point in time, in {counts.periods[-1]}."
    for period, caption in starts.items():
        matrix = transition_matrix(fit, at=period).sel({"from": list(counts.ratings)})
        yield HeatMap(summarise(matrix, study.interval), caption)

    if counts.default is not None and fit.gives(Need.DATA):
        level = long_run_pds(fit, interval=study.interval)
        caption = (
            f"Long-run PDs over {months}, beside the sample's pooled default rate and the plain "
            "average of its periods' rates."
        )
        yield TableBlock(without_notes(level), caption, (*PERCENT, "pooled", "average"))
        yield from assumptions(level, study)
