"""Model specifications, and the parts that a new one is made of."""

from migrato.models import parts
from migrato.models.composed import Composed
from migrato.models.contract import Model
from migrato.models.dynamics import Dynamics
from migrato.models.families.probit.truths import (
    population_matrix,
    probit_design,
    simulate_with_reentry,
)
from migrato.models.layout import portfolio
from migrato.models.presets import preset, truth
from migrato.models.priors import Prior, Slot
from migrato.models.process import Process
from migrato.models.truths import Truth

__all__ = [
    "Composed",
    "Dynamics",
    "Model",
    "Prior",
    "Process",
    "Slot",
    "Truth",
    "parts",
    "population_matrix",
    "portfolio",
    "preset",
    "probit_design",
    "simulate_with_reentry",
    "truth",
]
