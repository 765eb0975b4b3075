"""A quick approximate fit, which tells the sampler roughly where each latent value lies.

It shapes the sampler's coordinates only: the posterior does not depend on it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.models.families.directional.bands import Bands
from migrato.models.families.directional.process import to_link

TINY = 1e-12
_SWEEPS = 40
_USUAL_SD, _USUAL_WEIGHT = 0.3, 1.0
"""Each effect's sd is drawn towards this many log-odds, as if by this many periods."""
_NODES, _WEIGHTS = np.array([-1, 0, 1]) * np.sqrt(3), np.array([1, 4, 1]) / 6


@dataclass(frozen=True)
class Rough:
    """Rough parameters, and quadratic log-likelihoods around them. All are on the links."""

    intercept: Floats
    """[move]"""
    loading: Floats
    """[band]"""
    shock_sd: Floats
    """[band]"""
    deviation: Floats
    """[period, band]: where the data puts the predictors, less their intercepts."""
    information: Floats
    """[period, band]"""
    offset: Floats
    """[move]: how far the data puts a move above the rest of its band, on average."""
    shares: Floats
    """[move, band]: of a band's information."""
    sector_score: Floats
    """[period, sector, kind], where the sectors do not differ."""
    sector_information: Floats
    """[period, sector, kind]"""


def _derivatives(
    events: Integers, trials: Integers, log_odds: Floats, variance: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """A binomial's score and information, averaged over log-odds with this variance."""
    chance = special.expit(log_odds[..., None] + np.sqrt(variance)[..., None] * _NODES)
    return events - trials * (chance @ _WEIGHTS), trials * ((chance * (1 - chance)) @ _WEIGHTS)


@dataclass
class _Effect:
    """Normal deviations, the same along the axes `shared` and for the moves in a group."""

    shared: tuple[int, ...]
    members: Floats
    """[move, group]"""
    values: Any = 0.0
    uncertainty: Any = 0.0
    variance: Any = _USUAL_SD**2

    def step(self, score: Floats, information: Floats) -> Floats:
        """One Newton step, and MacKay's update of the variance. Returns the change by move."""
        score, information = (
            d.sum(self.shared, keepdims=True) @ self.members for d in (score, information)
        )
        uncertainty = 1 / (information + 1 / self.variance)
        step = np.clip(uncertainty * (score - self.values / self.variance), -1, 1)
        self.values, self.uncertainty = self.values + step, uncertainty @ self.members.T
        squares, seen = (d.sum(axis=(0, 1)) for d in (self.values**2, information * uncertainty))
        self.variance = (squares + _USUAL_WEIGHT * _USUAL_SD**2) / (seen + _USUAL_WEIGHT)
        return step @ self.members.T


def rough_fit(bands: Bands, moves: Integers, mean: Floats, covariance: Floats) -> Rough:
    """Logistic regression, with effects by period, by band and by sector, fitted in turn."""
    scale, members = bands.scale, bands.members
    events, trials = scale.moves.tally(moves)
    kinds, precision = np.eye(len(scale.kinds))[scale.moves.group], np.linalg.inv(covariance)
    pooled = events.sum(axis=(0, 1)), trials.sum(axis=(0, 1))
    baseline = special.logit((pooled[0] + special.expit(mean)) / (pooled[1] + 1))
    cycle, shocks = _Effect((1,), kinds), _Effect((1,), members)
    by_sector = [_Effect((0,), kinds), _Effect((), kinds)] * (moves.shape[1] > 1)
    log_odds = baseline + np.zeros(events.shape)

    def derivatives() -> tuple[Floats, Floats]:
        return _derivatives(events, trials, log_odds, cycle.uncertainty + shocks.uncertainty)

    for _ in range(_SWEEPS):
        score, information = (d.sum(axis=(0, 1)) for d in derivatives())
        pull = score - precision @ (baseline - mean)
        step = np.linalg.solve(precision + np.diag(information), pull)
        step /= max(1, abs(step).max())
        baseline, log_odds = baseline + step, log_odds + step
        for effect in (cycle, *by_sector, shocks):
            log_odds = log_odds + effect.step(*derivatives())

    score, information = derivatives()
    linked, slope = to_link(scale, log_odds)
    step = np.divide(score, information, np.zeros(score.shape), where=information > 0)
    intercept, units = to_link(scale, baseline)
    deviation, information = linked + slope * step - intercept, information / slope**2

    by_move, weighted = information.sum(axis=1), (information * deviation).sum(axis=1)
    by_band, total = by_move @ members, by_move.sum(axis=0) + TINY
    of_band = weighted @ members / (by_band + TINY)
    shares = total[:, None] * members / (total @ members)
    contrast = deviation - (weighted / (by_move + TINY))[:, None]
    return Rough(
        intercept=intercept,
        loading=units @ shares * np.sqrt(cycle.variance[bands.kind]),
        shock_sd=units @ shares * np.sqrt(shocks.variance),
        deviation=of_band,
        information=by_band,
        offset=(weighted - by_move * of_band[:, bands.of_move]).sum(axis=0) / total,
        shares=shares,
        sector_score=(information * contrast) @ kinds,
        sector_information=information @ kinds,
    )


def size_information(bands: Bands, rough: Rough) -> tuple[Floats, Floats]:
    """Fisher's information matrices for the log loadings and the log shock sds."""
    common = np.outer(rough.loading, rough.loading) * np.equal.outer(bands.factor, bands.factor)
    own = np.diag(rough.shock_sd**2)
    of_loadings, of_shocks = np.zeros((2, *own.shape))
    for root in np.sqrt(rough.information):
        both = np.outer(root, root)
        precision = both * np.linalg.inv(np.eye(len(own)) + both * (common + own))
        explained = precision @ common
        of_loadings += explained * explained.T + precision * (common @ explained)
        of_shocks += 2 * own @ precision**2 @ own
    return of_loadings, of_shocks


def rough_log_odds(events: Integers, trials: Integers, sd: float) -> tuple[Floats, Floats]:
    """The information and score of separate binomials, near their modes under N(0, sd²)."""
    log_odds = special.logit((events + 0.5) / (trials + 1))
    for _ in range(_SWEEPS):
        score, information = _derivatives(events, trials, log_odds)
        log_odds += np.clip((score - log_odds / sd**2) / (information + sd**-2), -1, 1)
    score, information = _derivatives(events, trials, log_odds)
    return information, score + information * log_odds
