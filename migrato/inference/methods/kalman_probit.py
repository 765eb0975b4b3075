"""The approximate Kalman filter for the probit model."""

from migrato.data import Counts
from migrato.inference.likelihood.linearised import approximate_kalman
from migrato.inference.likelihood.probit_layout import ProbitLayout, no_maximum
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model
from migrato.models.families.probit.specification import Probit

PRESETS = ("probit",)


def refusal(model: Model, counts: Counts) -> str | None:
    if isinstance(model, Probit) and not model.factors:
        return "there is no latent factor to filter"
    return no_maximum(model, counts)


def run(model: Probit, counts: Counts, settings: Settings) -> Estimate:
    return approximate_kalman(ProbitLayout(model, counts), settings)
