"""From a few draws of one posterior to the draws of a neighbouring one, such as with a new period.

A fit by NUTS keeps those draws, in the sampler's coordinates, as its group `warm_start`.
"""

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import xarray as xr

from migrato.arrays import Floats, Integers
from migrato.inference import hmc
from migrato.inference.settings import Settings
from migrato.threads import in_threads

if TYPE_CHECKING:
    from migrato.inference.density import Density

GROUP = "warm_start"
POINTS = 128

_LARGEST_BLOCK = 256
"""Beyond this many coordinates, a dense metric costs more than a gradient."""
_WARMING, _MOVES_A_ROUND, _MOST_ROUNDS = 32, 4, 12
_LEARNING = (200, 500)
"""After this many draws in each chain, the moves are fitted to them."""
_TRAVEL = 2.2
"""Shorter paths leave skewed parameters behind, and longer ones repeat the others' distances."""
_CHAINS_A_THREAD = 2
_UNCHANGED = 0.1


class WarmStart(NamedTuple):
    positions: Floats
    """[point, coordinate]"""
    logp: Floats
    step_size: float
    layout: str
    """JSON: the periods, and the shape of each variable's coordinates."""

    @classmethod
    def of(cls, density: "Density", positions: Floats, step_size: float) -> Self:
        """From draws [chain, draw, coordinate], evenly spaced."""
        every = positions.reshape(-1, positions.shape[-1])
        picked = np.unique(np.linspace(0, len(every) - 1, POINTS).astype(int))
        kept = every[picked].astype(np.float32)
        return cls(kept, density.program.flat(kept)[:, 0], step_size, _layout(density))

    @classmethod
    def read(cls, arrays: Any) -> Self:
        """From a mapping of its fields, such as `to_dataset` gives."""
        positions, logp, step_size, layout = (np.asarray(arrays[name]) for name in cls._fields)
        return cls(positions, logp, float(step_size), str(layout))

    def to_dataset(self) -> xr.Dataset:
        dims = [("point", "coordinate"), "point", (), ()]
        return xr.Dataset(dict(zip(self._fields, zip(dims, self, strict=True), strict=True)))

    def belongs_to(self, density: "Density") -> bool:
        """Whether these are that density's draws. Coordinates may change between releases."""
        return self.layout == _layout(density) and np.allclose(
            density.program.flat(self.positions)[:, 0], self.logp, rtol=0, atol=_UNCHANGED
        )

    def has_parameters_of(self, density: "Density") -> bool:
        """Whether the two differ at most in their number of periods."""
        shapes = json.loads(self.layout)[1]
        return list(shapes) == list(density.shapes) and all(
            tuple(shapes[name])[density.is_by_period(name) :] == shape[density.is_by_period(name) :]
            for name, shape in density.shapes.items()
        )

    def moved_to(self, density: "Density", rng: np.random.Generator) -> Floats:
        """A new period takes an old one's coordinates, and a changed variable starts afresh."""
        periods, shapes = json.loads(self.layout)
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        old = dict(zip(shapes, np.split(self.positions, ends[:-1], axis=1), strict=True))
        moved = density.scattered(rng, len(self.positions))
        places = np.array([periods.index(p) if p in periods else -1 for p in density.periods], int)
        borrowed = rng.integers(len(periods) or 1, size=(len(moved), len(places)))
        taken = np.arange(len(moved))[:, None], np.where(places < 0, borrowed, places)
        for name in old.keys() & density.shapes.keys():
            values = old[name].reshape(len(moved), *shapes[name])
            if density.is_by_period(name) and values.shape[1:2] == (len(periods),):
                values = values[taken]
            if values.shape[1:] == density.shapes[name]:
                moved[:, density.places[name]] = values.reshape(len(moved), -1)
        return moved


def _layout(density: "Density") -> str:
    return json.dumps([density.periods, density.shapes])


def dense_block(density: "Density") -> Integers:
    """The parameters' coordinates, and then the latent variables', as far as there is room."""
    places, block = density.places, np.zeros(0, int)
    for name in sorted(places, key=lambda name: (density.is_by_period(name), len(places[name]))):
        if len(block) + len(places[name]) <= _LARGEST_BLOCK:
            block = np.concatenate([block, places[name]])
    return block


def _warm_up(
    density: "Density", start: WarmStart, settings: Settings, rng: np.random.Generator
) -> tuple[hmc.State, hmc.Metric, float] | None:
    """Many chains move together until their density stops rising. None if too few can move."""
    assert settings.chains and settings.target_accept
    target, block = density.program.flat, dense_block(density)
    positions = rng.permutation(start.moved_to(density, rng))
    flat = target(positions)
    possible = np.flatnonzero(np.isfinite(flat).all(axis=-1))
    if len(possible) < max(len(positions) / 2, 2):
        return None
    metric = hmc.Metric.of(positions[possible], flat[possible, 1:], block[:0])
    chosen = np.resize(possible, max(_WARMING, 4 * settings.chains))
    state, step_size = hmc.State(positions[chosen], flat[chosen]), start.step_size
    seen: list[hmc.State] = []
    for done in range(1, _MOST_ROUNDS + 1):
        before = state.flat[:, 0].copy()
        for _ in range(_MOVES_A_ROUND):
            statistics = hmc.move(target, state, metric, step_size, rng, _TRAVEL)
            step_size = hmc.adapted(step_size, statistics, settings.target_accept)
            seen.append(hmc.State(*map(np.copy, state)))
        positions, flat = map(np.concatenate, zip(*seen[len(seen) // 3 :], strict=True))
        gain = state.flat[:, 0] - before
        steady = done > 2 and np.median(gain) < 2 * gain.std() / math.sqrt(len(gain))
        if steady:
            break
        metric = hmc.Metric.of(positions, flat[:, 1:], block if done > 1 else block[:0])
    if len(free := np.flatnonzero(gain)) < settings.chains:
        return None
    return hmc.State(*(part[free[: settings.chains]] for part in state)), metric, step_size


def instalments(
    density: "Density", start: WarmStart, settings: Settings, lengths: list[int]
) -> Iterator[tuple[Floats, dict[str, Floats]]]:
    """The new positions [chain, draw, size] and statistics, as the chains reach each length."""
    rng, target = np.random.default_rng(settings.seed), density.program.flat
    if (warmed := _warm_up(density, start, settings, rng)) is None:
        return
    state, metric, step_size = warmed
    jump: hmc.Jump | None = None
    firsts = range(0, len(state.positions), _CHAINS_A_THREAD)
    groups = [hmc.State(*(part[at : at + _CHAINS_A_THREAD] for part in state)) for at in firsts]
    streams = rng.spawn(len(groups))

    def walk(own: hmc.State, rng: np.random.Generator, draws: int) -> dict[str, Floats]:
        rows = []
        for _ in range(draws):
            if jump:
                jump(target, own, rng)
            rows.append(hmc.move(target, own, metric, step_size, rng, _TRAVEL))
            rows[-1]["position"] = own.positions.copy()
            if done < _LEARNING[-1]:
                rows[-1]["gradient"] = own.flat[:, 1:].copy()
        return {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}

    done, lessons, waiting = 0, [], []
    for length in sorted({*lengths, *(n for n in _LEARNING if n < lengths[-1])}):
        parts = in_threads(walk, settings.cores, groups, streams, [length - done] * len(groups))
        new, done = {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}, length
        if "gradient" in new:
            lessons.append((new["position"], new.pop("gradient")))
        waiting.append(new)
        if length in lengths:
            whole = {name: np.concatenate([p[name] for p in waiting], axis=1) for name in new}
            waiting = []
            yield whole.pop("position"), whole
        if length in _LEARNING:
            chains, gradients = (np.concatenate(p, axis=1) for p in zip(*lessons, strict=True))
            metric = hmc.Metric.of(chains, gradients, dense_block(density))
            jump = hmc.Jump.of(chains, gradients)
            step_size = hmc.adapted(step_size, new, settings.target_accept or 0)
