"""Parameters to simulate from. The paper estimates none of these models."""

import numpy as np

from migrato.models.contract import Model
from migrato.models.layout import portfolio
from migrato.models.truths import Truth

_COHORTS = {"R7": 1500, "R6": 2500, "R5": 2000, "R4": 1500, "R3": 1000, "R2": 400, "R1": 300}

WHOLESALE = np.array(
    [
        [0.7968, 0.1491, 0.0317, 0.0165, 0.0040, 0.0007, 0.0003, 0.0009],
        [0.1227, 0.6476, 0.1458, 0.0515, 0.0272, 0.0030, 0.0010, 0.0012],
        [0.0162, 0.2388, 0.4935, 0.1627, 0.0703, 0.0125, 0.0032, 0.0028],
        [0.0084, 0.0597, 0.2587, 0.4371, 0.1795, 0.0373, 0.0124, 0.0069],
        [0.0026, 0.0344, 0.1002, 0.2777, 0.4095, 0.1136, 0.0430, 0.0190],
        [0.0017, 0.0129, 0.0494, 0.1642, 0.3420, 0.2524, 0.1338, 0.0436],
        [0.0015, 0.0102, 0.0276, 0.0937, 0.2432, 0.2037, 0.3312, 0.0889],
    ]
)
"""Table 3: the average yearly matrix of French wholesale firms, from class 7 (best) to default."""

_DOWNGRADE_CORRELATIONS = np.array([0.0021, 0.0011, 0.0016, 0.0027, 0.0024, 0.0034, 0.0031])
"""The diagonal of Table 8."""


def example_truth(model: Model) -> Truth:
    rows = WHOLESALE / WHOLESALE.sum(axis=-1, keepdims=True)
    origin = "Gagliardini and Gouriéroux (2004), Table"
    persistence = np.linspace(0.7, 0.4, len(rows))
    if model.family == "logit-ar":
        parameters = {
            "typical_row": rows,
            "volatility": np.full(rows.size - len(rows), 0.25),
            "persistence": persistence,
            "loading": [0.15, 0.25, 0.35],
            "factor_persistence": 0.6,
        }
        origin += " 3, with illustrative dynamics"
    else:
        parameters = {"mean_row": rows, "concentration": 1 / _DOWNGRADE_CORRELATIONS - 1}
        origin += "s 3 and 8"
    if model.family == "jacobi":
        parameters["persistence"] = persistence
        origin += ", with illustrative persistence"
    return Truth(model, parameters, portfolio(_COHORTS, "1991", 30, default="R0"), origin)
