"""The one way from a PyTensor graph to numbers."""

from migrato.inference.backends.fast.function import evaluate, program
from migrato.inference.backends.fast.tape import Program

__all__ = ["Program", "evaluate", "program"]
