"""The point-in-time model as Duan estimates it: stage by stage, ending with eq. 7 by SMC."""

from migrato.data import Counts
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model
from migrato.models.families.pit.specification import PointInTime

SAMPLER_SETTINGS = ("target_accept",)


def refusal(model: Model, counts: Counts) -> str | None:
    return None if isinstance(model, PointInTime) else "it is not the point-in-time model"


def run(model: Model, counts: Counts, settings: Settings) -> Estimate:
    from migrato.inference.pit.chain import by_pseudo_likelihood

    assert isinstance(model, PointInTime)
    return by_pseudo_likelihood(model, counts, settings)
