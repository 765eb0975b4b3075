"""Parameters to simulate from: round figures of the size that corporate ratings show in a year."""

import numpy as np
from scipy import special

from migrato.data import Counts
from migrato.models.contract import Model
from migrato.models.layout import LETTER_GRADES, portfolio
from migrato.models.moves import (
    DEFAULT,
    DOWNGRADE,
    FAR_DOWN,
    FAR_UP,
    UPGRADE,
    MoveSequence,
)
from migrato.models.truths import Truth

_KINDS = {
    # Chance in the best rating and in the worst, loading, shock sd, sector loading.
    DEFAULT: (0.00003, 0.15, 0.25, 0.08, 0.12),
    DOWNGRADE: (0.07, 0.05, 0.45, 0.3, 0.3),
    UPGRADE: (0.01, 0.15, 0.3, 0.2, 0.2),
    FAR_DOWN: (0.05, 0.1, 0.4, 0.4, 0.1),
    FAR_UP: (0.02, 0.04, 0.3, 0.4, 0.1),
}
_CORRELATION = {(DEFAULT, DOWNGRADE): 0.7, (DEFAULT, UPGRADE): 0.4, (DOWNGRADE, UPGRADE): 0.5}


def typical_truth(model: Model, layout: Counts | None = None) -> Truth:
    """On 30 years of letter grades with one covariate, or on any other layout."""
    if layout is None:
        layout = portfolio(LETTER_GRADES, first="1991", periods=30, covariates=("activity",))
    sequence = MoveSequence.of(layout)
    by_kind = np.array([_KINDS[kind] for kind in sequence.kinds])
    best, worst, loading, shock_sd, _ = by_kind[sequence.moves.group].T
    along = sequence.position + 0.5
    parameters = {
        "baseline": (1 - along) * special.logit(best) + along * special.logit(worst),
        "loading": loading,
        "shock_sd": shock_sd * ~(sequence.is_kind(DEFAULT) & model.options["monotone"]),
        "persistence": 0.5,
        "shock_persistence": 0.3,
    }
    if getattr(model, "drifts", False) and len(layout.ratings) > 1:
        parameters["drift_sd"] = 0.6 * sequence.units
    if UPGRADE in sequence.kinds:
        pairs = [value for pair, value in _CORRELATION.items() if pair[0] in sequence.kinds]
        parameters |= {"tail_weight": 0.3, "correlation": pairs}
    if sequence.onward.labels:
        parameters["onward"] = np.array([-1.0, -0.7])[sequence.onward.group]
    if series := len(layout.covariate_names):
        parameters["coefficient"] = np.full((len(sequence.directions), series), 0.5)
    if (sectors := len(layout.sectors)) > 1:
        parameters |= {
            "sector_level": np.outer(np.linspace(-0.3, 0.3, sectors), sequence.units),
            "sector_loading": by_kind[:, -1],
            "sector_persistence": 0.4,
        }
    return Truth(model, parameters, layout, "round figures, typical of corporate ratings")
