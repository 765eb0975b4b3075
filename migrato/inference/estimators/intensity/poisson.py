"""Maximum likelihood for one move's intensity: Cousin and Kheliouen's Propositions 3.3 and 3.4."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from migrato.arrays import Floats
from migrato.inference.sampling_law import WIDEST
from migrato.models import newton

NO_RISK = "no time at risk"
NEVER_SEEN = "never observed"
SEPARATED = "separation"
TOO_FEW_PERIODS = "too few periods at risk"

_MOST_STEPS = 200


@dataclass(frozen=True)
class PoissonFit:
    """log intensity = estimate · (1, regressors)"""

    estimate: Floats
    covariance: Floats
    log_likelihood: float
    """Eq. 18. Under separation it is the bound that the likelihood approaches."""
    flag: str = ""
    """Why there is no usable maximum, if there is none."""


def constant_intensity(events: Floats, years: Floats) -> PoissonFit:
    """Eq. 19: jumps over time at risk."""
    if not (total := events.sum()):
        flag = NEVER_SEEN if years.any() else NO_RISK
        return PoissonFit(np.array([-np.inf]), np.zeros((1, 1)), 0.0, flag)
    log_rate = np.log(total / years.sum())
    return PoissonFit(np.array([log_rate]), np.array([[1 / total]]), total * (log_rate - 1))


def is_separated(events: Floats, columns: Floats) -> bool:
    """Whether a plane holds all periods with jumps, and has the others on one side, some strictly.

    The likelihood then rises without end as the intensity on that side falls to zero.
    """
    seen, quiet = columns[events > 0], columns[events == 0]
    if not len(quiet) or np.linalg.matrix_rank(seen) == columns.shape[1]:
        return False
    found = optimize.linprog(
        quiet.sum(axis=0), quiet, np.zeros(len(quiet)), seen, np.zeros(len(seen)), bounds=(-1, 1)
    )
    return bool(found.fun < -1e-7)


def log_linear_intensity(events: Floats, years: Floats, design: Floats) -> PoissonFit:
    """Solve eq. 21 by Newton's method. `design` is [period, regressor], in standard deviations."""
    size = design.shape[1]
    if not size:
        return constant_intensity(events, years)
    if flag := constant_intensity(events, years).flag:
        return PoissonFit(np.r_[-np.inf, np.zeros(size)], np.zeros((size + 1, size + 1)), 0.0, flag)
    events, design, years = events[years > 0], design[years > 0], years[years > 0]
    columns = np.c_[np.ones(len(design)), design]

    def profile(slopes: Floats) -> newton.Expansion:
        """At the best log baseline for these slopes (eq. 22), with the inverse curvature."""
        level = np.log(events.sum()) - special.logsumexp(slopes @ design.T, b=years, axis=-1)
        logs = level[:, None] + slopes @ design.T
        expected = years * np.exp(logs)
        inverse = np.linalg.pinv(columns.T * expected[:, None] @ columns, 1e-14, hermitian=True)
        return logs @ events - events.sum(), (events - expected) @ design, inverse, level

    found = newton.maximise(
        profile,
        np.zeros((1, size)),
        solve=lambda score, inverse: np.matvec(inverse[:, 1:, 1:], score),
        most_steps=_MOST_STEPS,
        slack=1e-13 * float(events.sum()),
    )
    value, _, covariance, level = (part[0] for part in found.expansion)
    settled = found.taken < _MOST_STEPS
    if np.linalg.matrix_rank(columns) <= size:
        flag = TOO_FEW_PERIODS
    elif is_separated(events, columns) or not settled or np.diag(covariance).max() > WIDEST**2:
        flag = SEPARATED
    return PoissonFit(np.r_[level, found.point[0]], covariance, float(value), flag)
