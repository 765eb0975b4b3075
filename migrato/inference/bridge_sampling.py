"""The ratio of two posteriors' normalising constants, from draws of one of them.

Plain importance sampling fails where they lie apart. So the draws are first shifted and scaled
towards the other posterior, then tempered to it, and each step's ratio is found by Meng and Wong's
(1996) optimal bridge, from the draws at both of its ends.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from migrato.arrays import Floats, Integers
from migrato.inference import hmc
from migrato.inference.smc.population import Population

_TRAINING, _MATCHING_STEPS = 64, 5
_CHAINS = 64
_EASY_STAGES, _TRUSTED_STAGES, _MOST_STAGES = 2, 12, 40
_TRAVEL, _TARGET_ACCEPT, _STUCK = 1.7, 0.8, 0.3
_MOST_WALKS, _SLOW = 4, 0.6
"""Chains whose rank autocorrelation is above that have not filled their law."""


class _Effort(NamedTuple):
    effective_share: float
    """Of the draws, after each rise in temperature. A bridge needs less overlap than weights do."""
    discarded: int
    moves: int


_QUICK, _CAREFUL = _Effort(0.1, 2, 8), _Effort(0.3, 8, 20)


class Draws(NamedTuple):
    """Of the posterior that the bridge starts from."""

    target: hmc.Target
    positions: Floats
    """[chain, draw, size], from chains that are independent of one another."""
    flat: Floats
    """What `target` gives there."""
    metric: hmc.Metric
    step_size: float


class LogRatio(NamedTuple):
    value: float
    mcse: float
    converged: bool
    """Whether tempering reached the other posterior in few stages, with draws that moved."""


def walk(
    target: hmc.Target,
    starts: Floats,
    metric: hmc.Metric,
    step_size: float,
    rng: np.random.Generator,
    moves: int,
) -> tuple[Draws, float]:
    """Short chains from many starts, and the share of their moves that was accepted."""
    state, seen, accepted = hmc.State(starts.astype(float), target(starts)), [], []
    for _ in range(moves):
        statistics = hmc.move(target, state, metric, step_size, rng, _TRAVEL)
        step_size = hmc.adapted(step_size, statistics, _TARGET_ACCEPT)
        accepted.append(statistics["mean_tree_accept"].mean())
        seen.append([part.copy() for part in state])
    positions, flat = (np.stack(part, axis=1) for part in zip(*seen, strict=True))
    return Draws(target, positions, flat, metric, step_size), float(np.mean(accepted))


@dataclass(frozen=True)
class _Matched:
    """A target, seen through a shift and a scaling of each coordinate."""

    target: hmc.Target
    shift: Floats
    scale: Floats

    def __call__(self, positions: Floats) -> Floats:
        flat = self.target(self.shift + self.scale * positions)
        flat[..., 0] += np.log(self.scale).sum()
        flat[..., 1:] *= self.scale
        return flat


def _matched(positions: Floats, flat: Floats, metric: hmc.Metric, other: hmc.Target) -> _Matched:
    """Moment matching by gradients: alike posteriors have the same mean and slope of these.

    That takes a few dozen draws where weighted moments would take thousands.
    """
    centre = positions.mean(axis=0)
    best = trial = _Matched(other, np.zeros_like(centre), np.ones_like(centre))
    least = np.inf

    def slopes(gradients: Floats) -> Floats:
        return ((positions - centre) * (gradients - gradients.mean(axis=0))).mean(axis=0)

    for step in range(_MATCHING_STEPS):
        found = trial(positions)
        if not (spread := np.std(found[:, 0] - flat[:, 0])) < least:
            break
        best, least = trial, spread
        shift = best.scale * metric.velocity((found[:, 1:] - flat[:, 1:]).mean(axis=0))
        ratio = np.nan_to_num(slopes(flat[:, 1:]) / slopes(found[:, 1:]), nan=1)
        scale = best.scale * np.where(step and ratio > 0, ratio.clip(0.5, 2), 1) ** 0.5
        trial = _Matched(other, best.shift + shift + (best.scale - scale) * centre, scale)
    return best


def _bridge(before: Floats, after: Floats) -> tuple[float, Floats, Floats]:
    """From the log ratio of two densities at each one's draws, that of their constants.

    Also what each draw adds to its error.
    """
    odds = np.log(before.size / after.size)

    def shares(value: float) -> tuple[Floats, Floats]:
        return special.expit(before - value - odds), special.expit(value + odds - after)

    def imbalance(value: float) -> float:
        first, second = shares(value)
        return float(first.sum() - second.sum())

    finite = np.concatenate([before[np.isfinite(before)], after[np.isfinite(after)]])
    value = optimize.brentq(imbalance, finite.min() - 50, finite.max() + 50)
    first, second = shares(value)
    slope = (first * (1 - first)).sum() + (second * (1 - second)).sum() + 1e-300
    return value, (first - first.mean()) / slope, (second.mean() - second) / slope


def _is_slow(values: Floats) -> bool:
    """Of [chain, draw]."""
    ranks = stats.rankdata(values).reshape(values.shape)
    return bool(np.corrcoef(ranks[:, 1:].ravel(), ranks[:, :-1].ravel())[0, 1] > _SLOW)


class _Tempering(Population):
    """Each stage resamples the starts of a few chains, and keeps nearly all that they visit."""

    def __init__(
        self, draws: Draws, other: hmc.Target, effort: _Effort, rng: np.random.Generator
    ) -> None:
        super().__init__(draws.positions, rng)
        self.threshold, self._ends, self.last = effort.effective_share, (draws.target, other), draws
        self._effort = effort
        self._hold(draws.positions, draws.flat, other(draws.positions))
        self._families: Integers = np.arange(len(draws.positions))
        self._influence: Floats = np.zeros(draws.positions.shape[:2])
        self.log_ratio, self._variance, self._earlier_beta = 0.0, 0.0, 0.0

    def _hold(self, positions: Floats, first: Floats, second: Floats) -> None:
        self.tempered_posterior = positions.reshape(-1, positions.shape[-1])
        self._flats = [flat.reshape(-1, flat.shape[-1]) for flat in (first, second)]
        surplus = second[..., 0] - first[..., 0]
        self._surplus = np.where(np.isfinite(second).all(axis=-1), surplus, -np.inf)
        self._surplus[~np.isfinite(first[..., 0])] = np.inf
        self.prior_logp, self.likelihood_logp = first[..., 0].ravel(), self._surplus.ravel()
        self.draws = len(self.tempered_posterior)

    def _mixed(self, first: Floats, second: Floats) -> Floats:
        return (1 - self.beta) * first + self.beta * second

    def tune(self) -> None:
        """After a first stage that was not the last, the shape may be changing."""
        if self.iteration > 1:
            self._learn_metric()

    def _learn_metric(self) -> None:
        gradients = self._mixed(*self._flats)[:, 1:]
        usable = np.isfinite(gradients).all(axis=-1)
        positions = self.last.positions.reshape(self.draws, -1)
        metric = hmc.Metric.of(positions[usable], gradients[usable], self.last.metric.block)
        self.last = self.last._replace(metric=metric)

    def _walk_from(self, starts: Floats) -> None:
        (base, other), (_, discarded, moves), last = self._ends, self._effort, self.last
        target = other if self.beta == 1 else lambda at: self._mixed(base(at), other(at))
        found, self.accepted = walk(target, starts, last.metric, last.step_size, self.rng, moves)
        at, flat = found.positions[:, discarded:], found.flat[:, discarded:]
        self.last = found._replace(positions=at, flat=flat)
        self._hold(at, base(at), flat if self.beta == 1 else other(at))

    def mutate(self) -> None:
        """Weights cannot show that a law is much wider than the last. Chains then creep outwards,
        and the ratio is too low until they have filled it."""
        before = self._surplus
        picked = ((np.arange(_CHAINS) + self.rng.random()) * self.draws / _CHAINS).astype(int)
        self._walk_from(self.tempered_posterior[picked])
        self._walks = 1
        while _is_slow(self._surplus) and self._walks < _MOST_WALKS:
            self._walks += 1
            self._learn_metric()
            self._walk_from(self.last.positions[:, -1])
        rise, self._earlier_beta = self.beta - self._earlier_beta, self.beta
        value, of_before, of_after = _bridge(rise * before, rise * self._surplus)
        self.log_ratio, self._influence = self.log_ratio + value, self._influence + of_before
        self._variance, self._influence = self.variance, of_after
        self._families = self.resampling_indexes[picked] // before.shape[1]

    @property
    def variance(self) -> float:
        """Chains that began at draws of one earlier chain count as one."""
        totals = np.bincount(self._families, self._influence.sum(axis=1))
        return self._variance + float(totals @ totals)

    def sample_stats(self) -> dict[str, float]:
        return {"accepted": self.accepted, "walks": self._walks, "slow": _is_slow(self._surplus)}


def _rematched(draws: Draws, matched: _Matched, reached: Draws) -> _Matched:
    """By the moments of both posteriors' own draws. `reached` are those of `matched`."""

    def moments(own: Draws) -> tuple[Floats, Floats]:
        metric = hmc.Metric.of(own.positions, own.flat[..., 1:], own.metric.block)
        # A normal's gradient points at its mean, which takes most of the noise out.
        pull = metric.velocity(own.flat[..., 1:].mean(axis=(0, 1)))
        return own.positions.mean(axis=(0, 1)) + pull, metric.sds

    (mean, sd), (other_mean, other_sd) = moments(draws), moments(reached)
    scale = other_sd / sd
    shift = matched.shift + matched.scale * (other_mean - scale * mean)
    return _Matched(matched.target, shift, matched.scale * scale)


@np.errstate(all="ignore")
def log_ratio(draws: Draws, other: hmc.Target, rng: np.random.Generator) -> LogRatio:
    """log(∫ exp(other) / ∫ exp(draws.target)).

    Over many quick stages, or slow ones, the draws lag behind, and the ratio comes out too low.
    Such a run only serves to find the other posterior, for a better match and a careful run.
    """
    training = draws.positions[:_TRAINING, 0], draws.flat[:_TRAINING, 0]
    matched, later = _matched(*training, draws.metric, other), slice(_QUICK.discarded, None)
    rest = draws._replace(positions=draws.positions[:, later], flat=draws.flat[:, later])
    for effort in (_QUICK, _CAREFUL):
        path = _Tempering(rest, matched, effort, rng)
        is_possible = np.isfinite(path.likelihood_logp).mean() > effort.effective_share
        stages = path.temper(_MOST_STAGES) if is_possible else []
        if path.beta < 1:
            return LogRatio(np.nan, np.inf, converged=False)
        was_easy = len(stages) <= _EASY_STAGES and all(stage["walks"] == 1 for stage in stages)
        if was_easy or effort is _CAREFUL:
            break
        ends, metric, step_size = path.last.positions[:, -1], path.last.metric, path.last.step_size
        reached, _ = walk(matched, ends, metric, step_size, rng, _CAREFUL.discarded)
        matched = _rematched(draws, matched, reached)
    moved = all(stage["accepted"] > _STUCK and not stage["slow"] for stage in stages)
    return LogRatio(path.log_ratio, path.variance**0.5, moved and len(stages) <= _TRUSTED_STAGES)
