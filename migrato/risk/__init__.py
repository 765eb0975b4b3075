"""Term structures, scenarios, expected loss, portfolio loss and Basel capital."""

from migrato.risk.anchoring import anchor
from migrato.risk.between import matrix_between
from migrato.risk.capital.basel import Basel
from migrato.risk.capital.basel_curve import basel_comparison
from migrato.risk.capital.loss import LossDistribution, loss_distribution
from migrato.risk.changes import changes
from migrato.risk.curves import default_curve, forecast
from migrato.risk.exports import export
from migrato.risk.level import long_run_pds
from migrato.risk.loan_files.reading import Portfolio, read_portfolio
from migrato.risk.long_run import through_the_cycle
from migrato.risk.matrix import transition_matrix
from migrato.risk.population import Renewal, renewal
from migrato.risk.provisions.ecl import CreditLoss, expected_credit_loss
from migrato.risk.provisions.staging import Staging
from migrato.risk.reverse import reverse_stress
from migrato.risk.scenarios.scenario import Scenario, read_scenarios
from migrato.risk.spot import forward_generators, spot_matrices

__all__ = [
    "Basel",
    "CreditLoss",
    "LossDistribution",
    "Portfolio",
    "Renewal",
    "Scenario",
    "Staging",
    "anchor",
    "basel_comparison",
    "changes",
    "default_curve",
    "expected_credit_loss",
    "export",
    "forecast",
    "forward_generators",
    "long_run_pds",
    "loss_distribution",
    "matrix_between",
    "read_portfolio",
    "read_scenarios",
    "renewal",
    "reverse_stress",
    "spot_matrices",
    "through_the_cycle",
    "transition_matrix",
]
