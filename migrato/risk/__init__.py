"""Term structures, scenarios, expected loss, portfolio loss and Basel capital."""

from migrato.risk.curves import default_curve
from migrato.risk.matrix import transition_matrix

__all__ = ["default_curve", "transition_matrix"]
