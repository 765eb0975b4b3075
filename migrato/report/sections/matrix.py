"""Through-the-cycle and point-in-time matrices."""

from collections.abc import Iterator

from migrato.inference.derived import structure
from migrato.inference.summary import summarise
from migrato.report.blocks import Block, HeatMap, Study
from migrato.risk import transition_matrix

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
