"""Correlations, the credit cycle, cross-validation, predictive checks and backtests."""

from migrato.diagnostics.correlation import correlations, joint_probabilities
from migrato.diagnostics.cycle import credit_cycle

__all__ = ["correlations", "credit_cycle", "joint_probabilities"]
