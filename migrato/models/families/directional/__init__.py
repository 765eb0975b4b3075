"""The directional model, which is not from a paper: the one built to forecast real counts."""

from migrato.models.families.directional.specification import Directional
from migrato.models.families.directional.truth import typical_truth
from migrato.models.presets import Preset

PRESETS = [
    Preset(
        Directional(name="directional"),
        "Correlated cycles for defaults, downgrades and upgrades, with heavy-tailed shocks",
        typical_truth,
    )
]
