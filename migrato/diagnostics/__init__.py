"""Correlations, the credit cycle, cross-validation, predictive checks and backtests."""

from migrato.diagnostics.arviz_groups import to_arviz
from migrato.diagnostics.backtest_scores import Backtest
from migrato.diagnostics.backtesting import backtest
from migrato.diagnostics.checks import Checks, predictive_checks
from migrato.diagnostics.comparison import Comparison, compare, cross_validate
from migrato.diagnostics.correlation import correlations, joint_probabilities
from migrato.diagnostics.cousin_kheliouen.four_models import FourWay, four_way
from migrato.diagnostics.cousin_kheliouen.rolling import generator_components, rolling_generators
from migrato.diagnostics.cousin_kheliouen.significance import likelihood_ratio_tests
from migrato.diagnostics.cycle import credit_cycle
from migrato.diagnostics.fitted import fitted_probabilities
from migrato.diagnostics.frailty import frailty_correlations
from migrato.diagnostics.leave_one_out import loo
from migrato.diagnostics.observed.causality import lead_lag
from migrato.diagnostics.observed.factors import PrincipalComponents, principal_components
from migrato.diagnostics.observed.pairs import observed_correlations
from migrato.diagnostics.observed.rates import autocorrelations
from migrato.diagnostics.observed.regression import factor_regression
from migrato.diagnostics.priors import prior, prior_sensitivity
from migrato.models.families.intensity.components import covariate_components

__all__ = [
    "Backtest",
    "Checks",
    "Comparison",
    "FourWay",
    "PrincipalComponents",
    "autocorrelations",
    "backtest",
    "compare",
    "correlations",
    "covariate_components",
    "credit_cycle",
    "cross_validate",
    "factor_regression",
    "fitted_probabilities",
    "four_way",
    "frailty_correlations",
    "generator_components",
    "joint_probabilities",
    "lead_lag",
    "likelihood_ratio_tests",
    "loo",
    "observed_correlations",
    "predictive_checks",
    "principal_components",
    "prior",
    "prior_sensitivity",
    "rolling_generators",
    "to_arviz",
]
