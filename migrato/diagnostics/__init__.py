"""Correlations, the credit cycle, cross-validation, predictive checks and backtests."""

from migrato.diagnostics.backtesting import backtest
from migrato.diagnostics.checks import predictive_checks
from migrato.diagnostics.comparison import compare, cross_validate
from migrato.diagnostics.correlation import correlations, joint_probabilities
from migrato.diagnostics.cycle import credit_cycle
from migrato.diagnostics.leave_one_out import loo
from migrato.diagnostics.priors import prior, prior_sensitivity

__all__ = [
    "backtest",
    "compare",
    "correlations",
    "credit_cycle",
    "cross_validate",
    "joint_probabilities",
    "loo",
    "predictive_checks",
    "prior",
    "prior_sensitivity",
]
