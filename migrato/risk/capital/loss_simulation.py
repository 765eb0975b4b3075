"""Drawing portfolio losses: the cycle first, then each obligor's fate given the cycle.

The largest obligors are drawn one by one. The rest are pooled by rating and sector: how many reach
each state is drawn exactly, and which ones do enters as a normal term with the exact variance. A
pool of equal obligors is therefore exact too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.errors import InputError
from migrato.risk.portfolio.book import Book
from migrato.risk.projection import Projection

SINGLED_OUT = 1000

_MOST_PATHS = 4096
_MOST_CELLS = 2**22
_MOST_KEPT_STATES = 250_000_000


def most_paths(projection: Projection) -> int:
    """For one draw at one time. Each path holds a matrix for each sector."""
    cells = len(projection.mix()) * len(projection.states) ** 2
    return min(_MOST_PATHS, max(_MOST_CELLS // cells, 2))


@dataclass(frozen=True)
class Obligors:
    """Those who are not in default, in classes of one rating and group."""

    losses: Floats
    """[obligor, state]"""
    of_loan: Integers
    """Each loan's obligor; -1 for a loan in default."""
    kind: Integers
    """Each obligor's class."""
    mixes: Floats
    """[class, sector]"""
    ratings: Integers
    """[class]"""
    singles: Sequence[Integers]
    """For each class, the obligors who are drawn one by one."""
    pools: Sequence[Integers]


def gather(book: Book, losses: Floats) -> Obligors:
    """Add up each obligor's loans. Without an `obligor` column, every loan has its own."""
    loans, rows = book.loans, np.flatnonzero(~book.defaulted)
    owner, kind = rows, (book.group * len(book.states) + book.rating)[rows]
    if column := loans.columns.get("obligor"):
        codes = loans.table.encode(loans.table.cells[column])[0][rows]
        owner = np.where(codes < 0, -1 - rows, codes)
    _, first, index = np.unique(owner, return_index=True, return_inverse=True)
    of_loan = np.full(len(loans), -1)
    of_loan[rows] = index
    if column and (mixed := index[kind != kind[first][index]]).size:
        loans.table.refuse(of_loan == mixed[0], column, "has several ratings or sectors")
    summed = np.column_stack([np.bincount(index, state[rows]) for state in losses.T])
    classes, kinds = np.unique(kind[first], return_inverse=True)
    groups, ratings = np.divmod(classes, len(book.states))
    single = np.zeros(len(summed), bool)
    single[np.argsort(-np.ptp(summed, axis=1), kind="stable")[:SINGLED_OUT]] = True
    singles, pools = (
        [np.flatnonzero((kinds == k) & chosen) for k in range(len(classes))]
        for chosen in (single, ~single)
    )
    return Obligors(
        summed, of_loan, kinds, book.groups[groups, :, ratings], ratings, singles, pools
    )


class _Outcomes(NamedTuple):
    """Some simulations, along the first axis."""

    loss: Floats
    states: Integers
    """[simulation, single obligor]"""
    pooled: Integers
    """[simulation, class, state]: how many of the pool ended there."""
    noise: Floats
    """[simulation, class]: the pool's loss, less that of as many average obligors."""

    def worst(self, count: int) -> "_Outcomes":
        order = np.argsort(-self.loss, kind="stable")[:count]
        return _Outcomes._make(values[order] for values in self)


def _worst(parts: Sequence[_Outcomes], count: int) -> _Outcomes:
    return _Outcomes(*map(np.concatenate, zip(*parts, strict=True))).worst(count)


class Simulation(NamedTuple):
    loss: Floats
    """[draw, path]"""
    expected: Floats
    """[draw, path]: the mean loss given the path of the cycle."""
    chances: Floats
    """[class, state]: the mean over draws and paths."""
    tail: _Outcomes
    """The worst outcomes, worst first."""


def _chances(
    projection: Projection, obligors: Obligors, periods: int, rounds: int
) -> Iterator[tuple[int, Floats, np.random.Generator]]:
    """A chunk's number, its probabilities [draw, path, class, state], and its random numbers."""
    for chunk, (process, rng) in enumerate(projection.batches()):
        for _ in range(rounds):
            steps = projection.steps(
                process, projection.scenarios[0], rng, projection.paths, periods
            )
            reached = projection.end_of(steps)
            if obligors.losses.shape[1] == 2:
                reached = np.stack([1 - reached[..., -1], reached[..., -1]], axis=-1)
            pairs = zip(obligors.mixes, obligors.ratings, strict=True)
            rows = np.maximum(np.stack([mix @ reached[..., k, :] for mix, k in pairs], axis=-2), 0)
            yield chunk, rows / rows.sum(axis=-1, keepdims=True), rng


def _draw(
    obligors: Obligors,
    moments: Sequence[tuple[Floats, Floats]],
    chances: Floats,
    rng: np.random.Generator,
) -> _Outcomes:
    """One outcome for each row of `chances` [simulation, class, state]."""
    size = len(chances)
    loss, noise, states = np.zeros(size), np.zeros(chances.shape[:2]), []
    pooled = np.zeros(chances.shape, np.min_scalar_type(max(map(len, obligors.pools))))
    for kind, (singles, pool) in enumerate(zip(obligors.singles, obligors.pools, strict=True)):
        luck, state = rng.random((len(singles), size)), np.zeros((len(singles), size), np.int8)
        for this_or_worse in np.cumsum(chances[:, kind, :0:-1], axis=-1).T.copy():
            state += luck < this_or_worse
        for losses, fate in zip(obligors.losses[singles], state, strict=True):
            loss += losses.take(fate)
        states.append(state)
        if len(pool):
            mean, covariance = moments[kind]
            pooled[:, kind] = moved = rng.multinomial(len(pool), chances[:, kind])
            # The variance of a sum under a random permutation: Hoeffding's.
            variance = moved @ np.diag(covariance) - np.vecdot(moved @ covariance, moved) / len(
                pool
            )
            noise[:, kind] = np.sqrt(np.maximum(variance, 0)) * rng.standard_normal(size)
            loss += moved @ mean + noise[:, kind]
    loss = np.maximum(loss, obligors.losses.min(axis=1).sum())
    return _Outcomes(loss, np.concatenate(states).T, pooled, noise)


def simulate(
    projection: Projection, obligors: Obligors, periods: int, rounds: int, level: float
) -> Simulation:
    """`rounds` times the projection's paths for each draw, keeping the outcomes beyond `level`."""
    kept = math.ceil((1 - level) * projection.sample.size * projection.paths * rounds)
    states = obligors.losses.shape[1]
    each = sum(map(len, obligors.singles)) + len(obligors.pools) * (4 * states + 8)
    if kept * each > _MOST_KEPT_STATES:
        raise InputError(
            f"contributions at the level {level:g} would keep {kept:,} simulations, and memory "
            f"holds {_MOST_KEPT_STATES // each:,} for this portfolio; use fewer simulations, or "
            "put a higher level first"
        )
    moments = [
        (
            obligors.losses[pool].sum(axis=0) / max(len(pool), 1),
            np.cov(obligors.losses[pool].T) if len(pool) > 1 else np.zeros((states, states)),
        )
        for pool in obligors.pools
    ]
    at_stake = np.column_stack([np.bincount(obligors.kind, state) for state in obligors.losses.T])
    chunks: dict[int, list[Floats]] = {}
    sums, tails = np.zeros_like(at_stake), list[_Outcomes]()
    for chunk, chances, rng in _chances(projection, obligors, periods, rounds):
        flat = chances.reshape(-1, *at_stake.shape)
        outcomes = _draw(obligors, moments, flat, rng)
        pair = [outcomes.loss, np.tensordot(flat, at_stake)]
        chunks.setdefault(chunk, []).append(np.reshape(pair, (2, *chances.shape[:2])))
        sums += flat.sum(axis=0)
        tails.append(outcomes.worst(kept))
        if sum(len(tail.loss) for tail in tails) > 2 * kept:
            tails = [_worst(tails, kept)]
    loss, expected = np.concatenate([np.concatenate(c, axis=2) for c in chunks.values()], axis=1)
    return Simulation(loss, expected, sums / loss.size, _worst(tails, kept))


def tail_weights(simulations: int, level: float) -> Floats:
    """The weights of the worst losses, worst first, in expected shortfall."""
    tail = (1 - level) * simulations
    return np.clip(tail - np.arange(math.ceil(tail)), 0, 1) / tail


def contributions(obligors: Obligors, losses: Floats, found: Simulation, level: float) -> Floats:
    """Each loan's mean loss in the tail (Euler's allocation). They add up to expected shortfall."""
    weights, tail = tail_weights(found.loss.size, level), found.tail
    chances, singles = np.zeros(obligors.losses.shape), np.concatenate(obligors.singles)
    for state in range(chances.shape[1]):
        chances[singles, state] = np.einsum("s,so->o", weights, tail.states == state)
    leaning = np.zeros_like(chances)
    for kind, pool in enumerate(obligors.pools):
        if len(pool):
            chances[pool] = weights @ tail.pooled[:, kind] / len(pool)
            # The normal term goes to each obligor by its covariance with that term.
            excess = chances[pool] * (obligors.losses[pool] - obligors.losses[pool].mean(axis=0))
            if (variance := (excess * obligors.losses[pool]).sum()) > 0:
                leaning[pool] = excess * (weights @ tail.noise[:, kind]) / variance
    return np.vecdot((chances + leaning)[obligors.of_loan], losses)
