"""Model specifications, and the parts that a new one is made of."""

from migrato.models.contract import Model
from migrato.models.dynamics import Dynamics
from migrato.models.families.probit.designs import (
    population_matrix,
    probit_design,
    simulate_with_reentry,
)
from migrato.models.layout import portfolio
from migrato.models.presets import Truth, preset, truth
from migrato.models.priors import Prior, Slot
from migrato.models.process import Process

__all__ = [
    "Dynamics",
    "Model",
    "Prior",
    "Process",
    "Slot",
    "Truth",
    "population_matrix",
    "portfolio",
    "preset",
    "probit_design",
    "simulate_with_reentry",
    "truth",
]
