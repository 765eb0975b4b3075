"""The three stages of a point-in-time fit."""

from collections.abc import Iterator

from migrato.inference.estimators.pit.tables import stage_table
from migrato.report.blocks import Block, Study, TableBlock

TITLE, ORDER = "Indices, links and moves", 35

_CAPTIONS = {
    "indices": "How the credit-cycle indices move. Negative momentum prolongs a recent trend.",
    "links": "How each rating's default and exit rates follow the indices.",
    "migration": "The weight of each move (A), and its sensitivity to the default rate (B).",
}


def blocks(study: Study) -> Iterator[Block]:
    if "stage_indices" in study.fit.idata:
        for stage, caption in _CAPTIONS.items():
            yield TableBlock(stage_table(study.fit, stage), caption, folded=stage == "migration")
