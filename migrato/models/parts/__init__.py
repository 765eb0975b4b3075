"""The parts that a `Composed` model is declared from. Only a fit imports PyMC."""

from migrato.models.parts.baselines import PooledBaseline
from migrato.models.parts.factors import AR1, Shocks
from migrato.models.parts.logit import MultinomialLogit
from migrato.models.parts.ordered import OrderedCells
from migrato.models.parts.parameters import CovariateEffect, Derived, Parameter
from migrato.models.parts.sequential import SequentialMoves

__all__ = [
    "AR1",
    "CovariateEffect",
    "Derived",
    "MultinomialLogit",
    "OrderedCells",
    "Parameter",
    "PooledBaseline",
    "SequentialMoves",
    "Shocks",
]
