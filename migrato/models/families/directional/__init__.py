"""The directional model, which is not from a paper: the one built to forecast real counts."""

from migrato.models.families.directional.equation import Directional
from migrato.models.families.directional.truths import typical_truth
from migrato.models.truths import Preset

PRESETS = [
    Preset(
        Directional(name="directional"),
        "Correlated cycles for defaults, downgrades and upgrades, with heavy-tailed shocks",
        typical_truth,
    )
]
