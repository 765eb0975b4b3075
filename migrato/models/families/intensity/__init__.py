"""Cousin and Kheliouen's continuous-time models, in which ratings jump at log-linear rates."""

from migrato.models.families.intensity.specification import Intensity
from migrato.models.families.intensity.truths import latent_truth, observed_truth
from migrato.models.truths import Preset

PRESETS = [
    Preset(
        Intensity(name="intensity"),
        "Continuous time: a constant generator, or one that moves with the covariates",
        observed_truth,
    ),
    Preset(
        Intensity(name="intensity-latent", factors=1),
        "Continuous time: intensities driven by a latent AR(1) cycle, and any covariates",
        latent_truth,
    ),
]
