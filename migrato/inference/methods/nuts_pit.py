"""The point-in-time model's posterior: NUTS on the counts, and SMC on the indices' dynamics."""

from migrato.data import Counts
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model
from migrato.models.families.pit.specification import PointInTime

SAMPLER_SETTINGS = ("tune", "target_accept")


def refusal(model: Model, counts: Counts) -> str | None:
    return None if isinstance(model, PointInTime) else "it is not the point-in-time model"


def run(model: Model, counts: Counts, settings: Settings) -> Estimate:
    from migrato.inference.pit.chain import by_counts

    assert isinstance(model, PointInTime)
    return by_counts(model, counts, settings)
