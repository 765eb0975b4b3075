"""Expected credit loss of the study's portfolio."""

from collections.abc import Iterator

from migrato import risk
from migrato.report.blocks import Block, Study, TableBlock
from migrato.report.risk_blocks import assumptions, without_notes

TITLE, ORDER = "Expected credit loss", 84


def blocks(study: Study) -> Iterator[Block]:
    if study.extras.get("portfolio") is None:
        return
    result = risk.expected_credit_loss(
        study.fit,
        study.extras["portfolio"],
        as_of=study.extras.get("as_of"),
        scenarios=study.extras.get("scenarios"),
        interval=study.interval,
    )
    yield (
        "The column ecl is the IFRS 9 allowance: 12-month loss in stage 1, and lifetime loss in "
        "stages 2 and 3. The total lifetime loss is the CECL allowance."
    )
    for by in ("stage", *["scenario"] * ("scenario" in result.total.dims), "rating", "sector"):
        if by == "scenario" or by in result.draws:
            table = without_notes(result.summary(by))
            yield TableBlock(table, f"By {by}.", ("coverage",), folded=by == "sector")
    yield from assumptions(result.loans, study)
