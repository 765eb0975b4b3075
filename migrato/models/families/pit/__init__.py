"""Duan's point-in-time chain: credit-cycle indices, Tobit links and the migration matrix."""

from migrato.models.families.pit.specification import PointInTime
from migrato.models.families.pit.truths import paper_truth
from migrato.models.truths import Preset

PRESETS = [
    Preset(
        PointInTime(name="pit"),
        "Default and exit rates follow observed indices, and drive the moves",
        paper_truth,
    )
]
