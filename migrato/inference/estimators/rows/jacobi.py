"""The Jacobi model by the simulated method of moments, as Gagliardini and Gouriéroux's section 5
suggests.

Each row has three kinds of statistic: its mean frequencies, their variance beyond the multinomial's
and their autocorrelation. Over a few decades the last two are far too low. So the estimate is the
parameter value at which simulated histories of the same length have the data's statistics.
"""

import time
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.estimators.cumulative.space import few_periods
from migrato.inference.estimators.rows import beta
from migrato.inference.needs import Need
from migrato.inference.sampling_law import USUAL_DRAWS, Variables, as_estimate
from migrato.inference.settings import Estimate, Settings
from migrato.models.contract import Model
from migrato.models.families.rows import gamma_tables

_HISTORIES, _ROUNDS, _AVERAGED, _REFINEMENTS = 400, 12, 6, 8
_FEWEST_PAIRS, _MANY = 5, 10
_PERSISTENCE, _CORRELATION = (0.001, 0.97), (1e-7, 0.9)
_NO_PATH = (
    "the method of moments estimates no period's row, so it gives no cycle, and cannot be "
    "cross-validated; use --as-of ttc, or the method nuts"
)


class Rows(NamedTuple):
    """Parameters, or the statistics that would equal them in a long history."""

    mean: Floats
    """[batch, from, to]"""
    correlation: Floats
    """[batch, from]: 1 / (1 + concentration)."""
    persistence: Floats

    @classmethod
    def of(cls, moves: Integers, weights: Floats) -> Self:
        """From [batch, period, from, to]. `weights` [from, to] are on each cell's squares."""
        cohorts = moves.sum(axis=-1, keepdims=True)
        known, sizes = cohorts[0] > 0, np.maximum(cohorts, 1)
        periods, pairs = known.sum(axis=0), np.maximum((known[1:] & known[:-1]).sum(axis=0), 1)
        mean = (moves / sizes).sum(axis=1) / periods
        swings = (moves / sizes - mean[:, None]) * known
        unit = np.vecdot(mean * (1 - mean), weights) + 1e-300
        variance = np.vecdot((swings**2).sum(axis=1) / periods, weights) / unit
        lagged = np.vecdot((swings[:, 1:] * swings[:, :-1]).sum(axis=1) / pairs, weights) / unit
        noise = ((known / sizes[0]).sum(axis=0) / periods)[:, 0]
        # Adding the noise keeps the ratio finite where a row varies no more than chance allows.
        return cls(mean, variance, lagged / np.maximum(variance, noise / 10))

    def corrected(self, seen: Self, simulated: Self, noise: Floats) -> Self:
        """One step towards the values at which `simulated` would be `seen`."""
        odds = self.mean * ((seen.mean + 1e-12) / (simulated.mean + 1e-12)).clip(0.5, 2)
        total = (self.correlation + noise) * (
            seen.correlation / (simulated.correlation + 1e-300)
        ).clip(0.5, 2)
        correlation = (total - noise).clip(*_CORRELATION)
        share = np.maximum(correlation / (correlation + noise), 0.25)
        persistence = self.persistence + (seen.persistence - simulated.persistence) / share
        return type(self)(
            odds / odds.sum(axis=-1, keepdims=True), correlation, persistence.clip(*_PERSISTENCE)
        )

    def simulated(self, cohorts: Integers, normals: Floats, rng: np.random.Generator) -> Integers:
        """Moves [batch, period, from, to], for `normals` of that shape."""
        shapes = (1 / self.correlation - 1)[..., None] * self.mean + gamma_tables.SMALLEST_SHAPE
        memory = gamma_tables.normal_persistence(shapes, self.persistence[..., None] + 0 * shapes)
        scores = normals.copy()
        for t in range(1, len(cohorts)):
            scores[:, t] = memory * scores[:, t - 1] + np.sqrt(1 - memory**2) * normals[:, t]
        rows = special.softmax(gamma_tables.log_quantile(shapes[:, None], scores), axis=-1)
        return rng.multinomial(cohorts, rows)

    def variables(self) -> Variables:
        return {
            "concentration": (("from",), 1 / self.correlation - 1),
            "mean_row": (("from", "to"), self.mean),
            "migration_correlation": (("from",), self.correlation),
            "persistence": (("from",), self.persistence),
        }


def _average(batch: Rows) -> Rows:
    return Rows(*(part.mean(axis=0, keepdims=True) for part in batch))


def refusal(model: Model, counts: Counts) -> str | None:
    known = counts.cohorts.any(axis=1)
    if reason := beta.refusal(model, counts):
        return reason
    if (short := (known[1:] & known[:-1]).sum(axis=0) < _FEWEST_PAIRS).any():
        return (
            f"an autocorrelation needs {_FEWEST_PAIRS} pairs of consecutive periods, and "
            f"{listing(np.array(counts.ratings)[short])} has fewer"
        )
    pooled = counts.moves.sum(axis=(0, 1))
    if (thin := pooled.sum(axis=-1) - pooled.max(axis=-1) < known.sum(axis=0)).any():
        return (
            f"{listing(np.array(counts.ratings)[thin])} has under one move a period, which is too "
            "few for a variance and an autocorrelation; merge ratings"
        )
    return None


def run(model: Model, counts: Counts, settings: Settings) -> Estimate:
    """Each draw solves the same equations for one simulated history: the implicit bootstrap."""
    started, rng = time.perf_counter(), np.random.default_rng(settings.seed)
    moves, cohorts = counts.moves.sum(axis=1), counts.cohorts.sum(axis=1)
    pooled = moves.sum(axis=0)
    noise = np.nanmean(1 / np.where(cohorts > 0, cohorts, np.nan), axis=0)
    # Pearson's weights, but for moves so rare that one event would swamp the rest.
    weights = 1 / (pooled / pooled.sum(axis=-1, keepdims=True) + 5 * noise[:, None])
    seen = Rows.of(moves[None], weights)

    def statistics(rows: Rows, normals: Floats, seed: int) -> Rows:
        return Rows.of(rows.simulated(cohorts, normals, np.random.default_rng(seed)), weights)

    normals, seed = rng.standard_normal((_HISTORIES, *moves.shape)), int(rng.integers(2**31))
    rounds = [Rows(seen.mean, seen.correlation.clip(*_CORRELATION), 0.3 + 0 * seen.correlation)]
    for _ in range(_ROUNDS):
        simulated = _average(statistics(rounds[-1], normals, seed))._replace(mean=seen.mean)
        rounds.append(rounds[-1].corrected(seen, simulated, noise))
    point = _average(Rows(*map(np.concatenate, zip(*rounds[-_AVERAGED:], strict=True))))

    count = (settings.chains or 1) * (settings.draws or USUAL_DRAWS)
    normals = rng.standard_normal((count, *moves.shape))
    draws = Rows(*(part.repeat(count, axis=0) for part in point))
    # A rare move's mean is as uncertain as the number of independent moves that it is worth.
    memory = (1 + point.persistence) / (1 - point.persistence)
    worth = ((cohorts > 0).sum(axis=0) / (noise + point.correlation * memory))[..., None]
    common = seen.mean * worth >= _MANY
    for _ in range(_REFINEMENTS):
        simulated = statistics(draws, normals, seed)
        simulated = simulated._replace(mean=np.where(common, simulated.mean, seen.mean))
        draws = draws.corrected(seen, simulated, noise)
    centre = np.where(pooled > 0, seen.mean, 0.5 / pooled.sum(axis=-1, keepdims=True))
    shape = np.maximum(centre * worth, 0.5)
    rare = centre * rng.gamma(shape, size=draws.mean.shape) / shape
    mean = np.where(common, draws.mean, rare)
    draws = draws._replace(mean=mean / mean.sum(axis=-1, keepdims=True))

    remarks = few_periods(counts) + beta.unseen_moves(pooled > 0)
    problems = [
        f"No {name} below {bound} gives the {statistic} of {listing(np.array(counts.ratings)[at])}"
        ": there may be a trend, or too few moves. Use the method nuts."
        for name, statistic, values, bound in [
            ("persistence", "autocorrelation", point.persistence, _PERSISTENCE[1]),
            ("correlation", "variance", point.correlation, _CORRELATION[1]),
        ]
        if (at := values[0] > bound - 0.01).any()
    ]
    return as_estimate(
        "simulated moments",
        draws.variables(),
        {"from": counts.ratings, "to": counts.destinations},
        settings,
        seconds=time.perf_counter() - started,
        point=point.variables(),
        problems=problems,
        remarks=remarks,
        unidentified=dict.fromkeys((Need.CYCLE, Need.COMPARISON), _NO_PATH),
    )
