"""A quick penalised fit, which tells the sampler and the Kalman filter where to look."""

from dataclasses import dataclass

import numpy as np

from migrato.arrays import Floats
from migrato.models.families.intensity.moves import AllowedMoves, JumpCounts
from migrato.models.newton import limited, newton_step

_ROUNDS = 40
_OTHER_STARTS = 3
_EFFECT_PRECISION = 4.0
_LEVEL_PRECISION = 0.1


@dataclass(frozen=True)
class IntensityPilot:
    effect: Floats
    """[period, move]: what covariates and factors add to the log intensity."""
    expected: Floats
    """[period, move]: the fitted numbers of jumps, which are also their Fisher information."""
    paths: Floats
    """[period, factor], with variance one, and uncorrelated with each other and the covariates."""
    loading: Floats
    """[move, factor]"""
    log_density: float


def pilot_fit(
    jumps: JumpCounts, moves: AllowedMoves, design: Floats, factors: int
) -> IntensityPilot:
    """The best of several starts, since factors can settle on the cycle or on one odd period."""
    plain = _optimise(jumps, design, np.zeros((len(design), 0)))
    if not factors:
        return plain
    residuals = (jumps.events - plain.expected) / np.sqrt(plain.expected + jumps.events + 1)
    shapes = np.linalg.svd(residuals, full_matrices=False)[0]
    shapes = np.pad(shapes, [(0, 0), (0, factors + _OTHER_STARTS)])
    starts = [shapes[:, [*range(factors - 1), factors - 1 + n]] for n in range(_OTHER_STARTS + 1)]
    best = max(
        (_optimise(jumps, design, start) for start in starts), key=lambda fit: fit.log_density
    )
    # Turn the factors so that each leaves the directions of those before it alone, on average.
    weights = np.minimum(jumps.events.sum(axis=0), 10) + 1e-3
    members = weights * (moves.direction == np.arange(factors)[:, None])
    turn = np.linalg.qr((members @ best.loading).T)[0]
    # With a set sign, similar counts get similar coordinates.
    turn *= np.where(moves.benefit(jumps.events.sum(axis=0)) @ best.loading @ turn < 0, -1, 1)
    return IntensityPilot(
        best.effect, best.expected, best.paths @ turn, best.loading @ turn, best.log_density
    )


def _standardised(paths: Floats, known: Floats) -> Floats:
    left = paths - known @ np.linalg.lstsq(known, paths)[0]
    shapes, sizes, turn = np.linalg.svd(left, full_matrices=False)
    return np.sqrt(len(paths)) * (shapes * (sizes > 1e-9)) @ turn


def _step(columns: Floats, expected: Floats, slope: Floats, precision: Floats) -> Floats:
    """Newton's, for a regression on `columns` of each column of `expected`; at most one long."""
    curvature = (expected.T[:, None] * columns.T) @ columns + np.diag(precision)
    return limited(newton_step(slope, curvature), 1, columns)


def _optimise(jumps: JumpCounts, design: Floats, paths: Floats) -> IntensityPilot:
    """Improve the moves' parameters and the paths in turn."""
    events, known = jumps.events, np.c_[np.ones(len(design)), design]
    usual = jumps.years * (events.sum(axis=0) + 0.1) / (jumps.years.sum(axis=0) + 1)
    columns, fixed = np.c_[known, _standardised(paths, known)], known.shape[1]
    precision = np.r_[_LEVEL_PRECISION, np.full(columns.shape[1] - 1, _EFFECT_PRECISION)]
    slopes = np.zeros((events.shape[1], columns.shape[1]))
    for number in range(_ROUNDS):
        expected = usual * np.exp(columns @ slopes.T)
        if number > 1 and number < _ROUNDS - 2 and paths.size:
            loading, paths = slopes[:, fixed:], columns[:, fixed:]
            slope = (events - expected) @ loading - paths
            paths = paths + _step(loading, expected.T, slope, np.ones(paths.shape[1]))
            moved = np.c_[known, paths] @ slopes.T
            columns = np.c_[known, _standardised(paths, known)]
            slopes, expected = np.linalg.lstsq(columns, moved)[0].T, usual * np.exp(moved)
        slope = (events - expected).T @ columns - precision * slopes
        slopes += _step(columns, expected, slope, precision)
    logs = columns @ slopes.T
    expected = usual * np.exp(logs)
    value = (events * logs - expected).sum() - (precision * slopes**2).sum() / 2
    return IntensityPilot(
        logs - slopes[:, 0], expected, columns[:, fixed:], slopes[:, fixed:], value
    )
