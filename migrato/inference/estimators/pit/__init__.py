"""Duan's point-in-time chain, stage by stage. `migrato.inference.pit` offers each stage alone."""

from migrato.data import Counts
from migrato.inference.method import Method
from migrato.inference.settings import Estimate, Settings
from migrato.models.families.pit.specification import PointInTime


def _by_counts(model: PointInTime, counts: Counts, settings: Settings) -> Estimate:
    """The posterior: NUTS on the counts, and SMC on the indices' dynamics."""
    from migrato.inference.estimators.pit.chain import by_counts

    return by_counts(model, counts, settings)


def _by_pseudo_likelihood(model: PointInTime, counts: Counts, settings: Settings) -> Estimate:
    """As Duan estimates it, ending with eq. 7 by SMC."""
    from migrato.inference.estimators.pit.chain import by_pseudo_likelihood

    return by_pseudo_likelihood(model, counts, settings)


METHODS = [
    Method("nuts", _by_counts, PointInTime, takes=("tune", "target_accept")),
    Method("smc", _by_pseudo_likelihood, PointInTime, takes=("target_accept",)),
]
