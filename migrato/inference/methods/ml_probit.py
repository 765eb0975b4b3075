"""Maximum likelihood for the probit model."""

from migrato.data import Counts
from migrato.inference.likelihood.maximum import maximum_likelihood
from migrato.inference.likelihood.probit_layout import ProbitLayout, no_maximum
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model
from migrato.models.families.probit.specification import Probit

PRESETS = ("probit",)


def refusal(model: Model, counts: Counts) -> str | None:
    return no_maximum(model, counts)


def run(model: Probit, counts: Counts, settings: Settings) -> Estimate:
    return maximum_likelihood(ProbitLayout(model, counts), settings)
