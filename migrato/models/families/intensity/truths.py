"""Cousin and Kheliouen's estimates, as truths to simulate from."""

import numpy as np

from migrato.models.contract import Model
from migrato.models.families.intensity.moves import AllowedMoves
from migrato.models.layout import portfolio
from migrato.models.truths import Truth

# Table 19's mix of ratings over all years, for the paper's 2,875 obligors.
_COHORTS = {"AAA": 89, "AA": 228, "A": 806, "BBB": 925, "BB": 441, "B": 349, "CCC": 37}

TABLE_21 = np.array(
    [
        [0, 0.069, 0, 0, 0, 0, 0, 0],
        [0.005, 0, 0.096, 0.002, 0, 0, 0, 0],
        [0.0002, 0.016, 0, 0.066, 0.0006, 0.00025, 0, 0],
        [0, 0.0005, 0.031, 0, 0.043, 0.002, 0.0003, 0.0003],
        [0.0004, 0.001, 0.001, 0.07, 0, 0.1, 0.001, 0.0004],
        [0, 0, 0.001, 0.002, 0.088, 0, 0.099, 0.008],
        [0, 0, 0, 0.009, 0, 0.358, 0, 0.469],
    ]
)
"""Yearly intensities through the cycle, without the diagonal."""

# Table 8's effects of the first principal component on moves of one step, best rating first.
_DOWN = (-0.06, -0.11, -0.03, -0.06, -0.04, -0.04, -0.11)
_UP = (0.34, 0.22, 0.02, 0.04, 0.05, 0.09)
_COMPONENT_SD = np.sqrt(8.79)
"""From Table 6."""

_TABLE_15 = np.array(
    [
        [0, -0.25, 0, 0, 0, 0, 0, 0],
        [0.43, 0, -0.12, 0.2, 0, 0, 0, 0],
        [0.02, 0.19, 0, -0.05, 0.16, 0.05, 0, 0],
        [0, 0.07, 0.03, 0, -0.06, 0.06, 0.05, -0.23],
        [-0.16, -0.27, -0.23, 0.03, 0, -0.07, -0.46, -0.18],
        [0, 0, -0.25, 0.12, 0.12, 0, -0.15, -0.28],
        [0, 0, 0, -0.19, 0, -0.03, 0, -0.11],
    ]
)
"""Loadings on a monthly factor whose innovations have variance one."""
_QUARTERLY_PERSISTENCE = 0.8
"""The paper gives none. Its overlapping years alone would give a quarterly 0.75."""


def observed_truth(model: Model) -> Truth:
    """On 32 quarters, with one covariate as strong as the paper's first principal component.

    Table 8's longer jumps come from separation, so they get their direction's median effect.
    """
    layout = portfolio(_COHORTS, "2006Q1", 32, covariates=("activity",))
    moves = AllowedMoves.of(layout)
    effect = np.where(moves.improvement > 0, np.median(_UP), np.median(_DOWN))
    effect[moves.target == moves.origin + 1] = _DOWN
    effect[moves.target == moves.origin - 1] = _UP
    parameters = {"baseline": moves.pick(TABLE_21), "coefficient": _COMPONENT_SD * effect[:, None]}
    return Truth(model, parameters, layout, "Cousin and Kheliouen (2016), Tables 8 and 21")


def latent_truth(model: Model) -> Truth:
    """On 32 quarters, with the paper's loadings rescaled to a factor of variance one."""
    layout = portfolio(_COHORTS, "2006Q1", 32)
    moves = AllowedMoves.of(layout)
    parameters = {
        "baseline": moves.pick(TABLE_21),
        "loading": moves.pick(_TABLE_15) / np.sqrt(1 - _QUARTERLY_PERSISTENCE ** (2 / 3)),
        "persistence": _QUARTERLY_PERSISTENCE,
    }
    return Truth(model, parameters, layout, "Cousin and Kheliouen (2016), Tables 15 and 21")
