"""The pilot fit of sequential moves, and the transports of their baselines."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from scipy import special

from migrato.arrays import Floats, Integers, Tensor
from migrato.models.coordinates import normals
from migrato.models.coordinates.pilot import TINY, Block, Effect, Pilot, backfit, sector_effects
from migrato.models.graph.links import cdf
from migrato.models.graph.variables import broadcasting, fixed
from migrato.models.moves import RatingBands
from migrato.models.newton import limited, maximise, newton_step

_SWEEPS = 40
_NODES, _WEIGHTS = np.array([-1, 0, 1]) * np.sqrt(3), np.array([1, 4, 1]) / 6


def _derivatives(
    events: Integers, trials: Integers, log_odds: Floats, variance: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """A binomial's score and information, averaged over log-odds with this variance."""
    chance = special.expit(log_odds[..., None] + np.sqrt(variance)[..., None] * _NODES)
    return events - trials * (chance @ _WEIGHTS), trials * ((chance * (1 - chance)) @ _WEIGHTS)


@dataclass
class _Baseline:
    values: Floats
    mean: Floats
    precision: Floats

    def step(self, score: Floats, information: Floats) -> Floats:
        pull = score.sum(axis=(0, 1)) - self.precision @ (self.values - self.mean)
        step = limited(newton_step(pull, self.precision + np.diag(information.sum((0, 1)))), 1)
        self.values = self.values + step
        return step


@dataclass(frozen=True)
class SequentialPilot(Pilot):
    """A logistic regression, with the baselines under their prior. Deviations and sds are on the
    moves' own links."""

    baselines: ClassVar = ("baseline",)

    bands: RatingBands
    prior: tuple[Floats, Floats]
    """The mean and covariance of the baselines."""
    log_odds: Floats
    """[move]: the baselines."""
    level: Floats
    """[move]: how far above them the data puts the predictors, on average."""
    cycle_sd: Floats
    """[band], like `shock_sd`."""
    shock_sd: Floats

    @classmethod
    def of(cls, bands: RatingBands, moves: Integers, prior: tuple[Floats, Floats]) -> Self:
        sequence, members, (mean, covariance) = bands.sequence, bands.members, prior
        events, trials = sequence.moves.tally(moves)
        kinds = np.eye(len(sequence.kinds))[sequence.moves.group]
        pooled = (events.sum(axis=(0, 1)) + special.expit(mean)) / (trials.sum(axis=(0, 1)) + 1)
        baseline = _Baseline(special.logit(pooled), mean, np.linalg.inv(covariance))
        cycle, shocks = Effect((1,), kinds), Effect((1,), members)

        def derivatives(log_odds: Floats) -> tuple[Floats, Floats]:
            return _derivatives(events, trials, log_odds, cycle.uncertainty + shocks.uncertainty)

        blocks: list[Block] = [baseline, cycle, *sector_effects(kinds, moves.shape[1]), shocks]
        log_odds = backfit(derivatives, baseline.values + np.zeros(events.shape), blocks, _SWEEPS)
        score, information = derivatives(log_odds)
        (linked, slope), (intercept, units) = map(sequence.to_link, (log_odds, baseline.values))
        step = np.divide(score, information, np.zeros(score.shape), where=information > 0)
        deviation, information = linked + slope * step - intercept, information / slope**2

        total = information.sum(axis=(0, 1)) + TINY
        level = (information * deviation).sum(axis=(0, 1)) / total
        units = units * total @ members / (total @ members)
        return cls(
            deviation=sequence.by_row(deviation - level, 0),
            information=sequence.by_row(information, 0),
            bands=bands,
            prior=prior,
            log_odds=baseline.values,
            level=level,
            cycle_sd=units * np.sqrt(cycle.variance[bands.kind]),
            shock_sd=units * np.sqrt(shocks.variance),
        )

    def by_move(self, values: Tensor) -> Tensor:
        """From what broadcasts to [1, from, kind], to [move]."""
        moves, zeros = self.bands.sequence.moves, pt.zeros_like(fixed(self.information[0, 0]))
        return (values + zeros[None])[0, fixed(moves.rating, "int64"), fixed(moves.group, "int64")]

    def baselines_given(self, shift: Tensor, slope: Tensor) -> Tensor:
        """[move]: where the data puts them, if predictors are `shift` + `slope` × their links."""
        sequence = self.bands.sequence
        linked = (fixed(sequence.to_link(self.log_odds)[0] + self.level) - shift) / slope
        if not sequence.has_default:
            return linked
        probits = linked[: fixed(len(sequence.ratings), "int64")]
        return probits.set(pt.log(cdf("probit", probits) / cdf("probit", -probits)))

    @property
    def move_information(self) -> Floats:
        """[period, move]"""
        moves = self.bands.sequence.moves
        return self.information.sum(axis=1)[:, moves.rating, moves.group]


def baselines(
    coordinates: Tensor, pilot: SequentialPilot, rest: Tensor, slope: Tensor
) -> tuple[Tensor, Tensor]:
    """For predictors that are `slope` × the baselines on their links, plus `rest`."""
    weights = broadcasting(pilot.information / (pilot.information.sum(axis=(0, 1)) + TINY))
    estimate = pilot.baselines_given(*map(pilot.by_move, ((weights * rest).sum((0, 1)), slope)))
    by_log_odds = pilot.bands.sequence.to_link(pilot.log_odds)[1]
    information = np.diag(pilot.move_information.sum(axis=0) * by_log_odds**2)
    return normals.normal_vector(coordinates, *pilot.prior, information, estimate)


def separate_log_odds(
    coordinates: Tensor, mean: Tensor, sd: float, events: Integers, trials: Integers
) -> tuple[Tensor, Tensor]:
    """For N(mean, sd²) log-odds that have a binomial each, expanded about their modes."""
    precision = (2 * sd) ** -2

    def expand(point: Floats) -> tuple[Floats, Floats, Floats]:
        x = point[:, 0]
        score, information = _derivatives(events, trials, x)
        value = events * x - trials * np.logaddexp(0, x) - precision * x**2 / 2
        return value, (score - precision * x)[:, None], (information + precision)[:, None, None]

    start = special.logit((events + 0.5) / (trials + 1))[:, None]
    mode = maximise(expand, start, longest=1).point[:, 0]
    score, information = _derivatives(events, trials, mode)
    evidence = fixed(information), fixed(score + information * mode)
    return normals.normals(coordinates, mean, fixed(sd), *evidence)
