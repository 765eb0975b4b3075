"""The ordered model with shared thresholds, of Gagliardini and Gouriéroux and Djogbenou et al."""

from migrato.models.families.probit.specification import Probit
from migrato.models.families.probit.truths import usual_truth
from migrato.models.truths import Preset

PRESETS = [
    Preset(
        Probit(name="probit"),
        "Shared thresholds, with a level, sensitivity and volatility by rating",
        usual_truth,
    )
]
