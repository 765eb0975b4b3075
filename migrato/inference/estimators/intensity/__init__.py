"""The intensity models' estimators without a prior."""

from migrato.data import Counts
from migrato.inference.estimators.intensity import latent, observed
from migrato.inference.method import Method
from migrato.models.families.intensity.specification import Intensity


def _without_histories(model: Intensity, counts: Counts) -> str | None:
    if model.reads_histories(counts):
        return None
    return "it needs rating histories with changes inside the periods"


def _no_likelihood(model: Intensity, counts: Counts) -> str | None:
    if model.factors:
        return "latent intensities have no closed-form likelihood"
    return _without_histories(model, counts)


def _no_filter(model: Intensity, counts: Counts) -> str | None:
    if not model.factors:
        return "it has no latent factor to filter"
    return _without_histories(model, counts)


METHODS = [
    Method("ml", observed.run, Intensity, _no_likelihood, presets=("intensity",)),
    Method("kalman", latent.run, Intensity, _no_filter, presets=("intensity-latent",)),
]
