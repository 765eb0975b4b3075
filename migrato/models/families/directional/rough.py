"""A quick fit with fixed scales, which tells the sampler roughly where each latent value lies.

It shapes the sampler's coordinates only: the posterior does not depend on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.models.families.directional.moves import DEFAULT, Scale

_SWEEPS = 40
_PRECISION = 0.5**-2
"""Of every deviation from a baseline, in log-odds."""


@dataclass(frozen=True)
class Rough:
    """Quadratic log-likelihoods: each move's predictor is near `estimate`, on its own link."""

    baseline: Floats
    """[move], as log-odds."""
    estimate: Floats
    """[period, sector, move]"""
    information: Floats
    """[period, sector, move]"""


def to_link(scale: Scale, log_odds: Floats) -> tuple[Floats, Floats]:
    """Log-odds [..., move] on each move's own link, and the derivative of that map."""
    probit = -np.sign(log_odds) * special.ndtri(special.expit(-abs(log_odds)))
    slope = special.expit(log_odds) * special.expit(-log_odds) * np.exp(probit**2 / 2)
    default = scale.is_kind(DEFAULT)
    return np.where(default, probit, log_odds), np.where(default, slope * np.sqrt(2 * np.pi), 1)


def _derivatives(events: Integers, trials: Integers, log_odds: Floats) -> tuple[Floats, Floats]:
    chance = special.expit(log_odds)
    return events - trials * chance, trials * chance * (1 - chance)


def rough_fit(scale: Scale, moves: Integers, mean: Floats, covariance: Floats) -> Rough:
    """Newton steps, in turn, on the baselines and on effects by period, by rating and by sector."""
    events, trials = scale.moves.tally(moves)
    members = np.eye(len(scale.kinds))[scale.moves.group]
    precision = np.linalg.inv(covariance)
    pooled = events.sum(axis=(0, 1)), trials.sum(axis=(0, 1))
    baseline = special.logit((pooled[0] + special.expit(mean)) / (pooled[1] + 1))
    blocks: list[tuple[tuple[int, ...], Floats]] = [((1,), members), ((1,), np.eye(len(mean)))]
    blocks += [((0,), members), ((), members)] * (moves.shape[1] > 1)
    effects = [np.zeros_like(events.sum(axes, keepdims=True) @ who) for axes, who in blocks]
    log_odds = baseline + np.zeros(events.shape)
    for _ in range(_SWEEPS):
        score, information = (d.sum(axis=(0, 1)) for d in _derivatives(events, trials, log_odds))
        step = np.linalg.solve(
            precision + np.diag(information), score - precision @ (baseline - mean)
        )
        step /= max(1, abs(step).max())
        baseline, log_odds = baseline + step, log_odds + step
        for (axes, who), effect in zip(blocks, effects, strict=True):
            score, information = (
                d.sum(axes, keepdims=True) @ who for d in _derivatives(events, trials, log_odds)
            )
            step = np.clip((score - _PRECISION * effect) / (information + _PRECISION), -1, 1)
            effect += step
            log_odds = log_odds + step @ who.T
    score, information = _derivatives(events, trials, log_odds)
    linked, slope = to_link(scale, log_odds)
    step = np.divide(score, information, np.zeros(score.shape), where=information > 0)
    return Rough(baseline, linked + slope * step, information / slope**2)


def rough_log_odds(events: Integers, trials: Integers, sd: float) -> tuple[Floats, Floats]:
    """The information and score of separate binomials, near their modes under N(0, sd²)."""
    log_odds = special.logit((events + 0.5) / (trials + 1))
    for _ in range(_SWEEPS):
        score, information = _derivatives(events, trials, log_odds)
        log_odds += np.clip((score - log_odds / sd**2) / (information + sd**-2), -1, 1)
    score, information = _derivatives(events, trials, log_odds)
    return information, score + information * log_odds
