"""Density-tempered SMC for eq. 7, in two legs.

The first runs from around the mode to a rough pseudo-posterior, which uses a sixth of the paper's
paths. The second runs from there to the exact one. The rough gradient steers the moves in both, and
in the second the exact density accepts them, so the rough one affects nothing but the speed.
"""

import logging
import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from migrato.arrays import Floats
from migrato.inference.compiled.density import Density, starting_values, without_checks
from migrato.inference.compiled.function import program
from migrato.inference.compiled.tape import Program
from migrato.inference.pit.stage import judge_particles, together
from migrato.inference.settings import Settings
from migrato.inference.tempering.bridges import FromMode, Heights
from migrato.inference.tempering.driver import MOST_SPREAD
from migrato.inference.tempering.kernel import Hamiltonian
from migrato.inference.verdict import Verdict, reported

_MOST_STAGES = 40
_TARGET_ACCEPT = 0.7
_TRAVEL, _MOST_LEAPS = 2.0, 16
_MOVES, _LAST_MOVES = 3, 10
_GRADIENTS, _TOLERATED_STIFFNESS = 200, 3
_LOG = logging.getLogger("migrato")


@dataclass(frozen=True)
class _Correction:
    """The bridge from `particles` of the rough density to the exact one."""

    particles: Floats
    rough: Density
    exact: Program

    def draw(self, rng: np.random.Generator, particles: int) -> Floats:
        return self.particles

    def __call__(self, positions: Floats, beta: float) -> Heights:
        rough, exact = self.rough.program.flat(positions), self.exact.flat(positions)
        return Heights(rough[:, 0], exact[:, 0] - rough[:, 0], rough[:, 1:]).cleaned()


class _Tempering(Hamiltonian):
    """Moves the particles a little at each stage, and thoroughly only at the very end."""

    def mutate(self) -> None:
        here = self.bridge(self.tempered_posterior, self.beta)
        self.acceptance, self.memory = [], np.nan
        for _ in range(self._moves()):
            self.acceptance.append(self._move(here))
            change = math.exp(self.acceptance[-1] - self.target_accept)
            self.step_size = min(self.step_size * change, _TRAVEL)
        self.prior_logp, self.likelihood_logp, _ = here

    def _moves(self) -> int:
        return _MOVES

    def tune(self) -> None:
        """The metric is the geometric mean of the positions' covariance and the gradients' inverse.

        That shortens the steps across the curved ridges at the edges of the belief structure.
        """
        super().tune()
        slopes = self.bridge(self.tempered_posterior[:_GRADIENTS], self.beta).gradient @ self.root
        stiffness, axes = np.linalg.eigh(slopes.T @ slopes / len(slopes))
        self.root = self.root @ axes / np.maximum(stiffness / _TOLERATED_STIFFNESS, 1) ** 0.25


class _Steered(_Tempering):
    """Follows the rough gradient, and evaluates the exact density only where a trajectory ends."""

    def _moves(self) -> int:
        return _LAST_MOVES if self.beta == 1 else _MOVES

    def _move(self, here: Heights) -> float:
        assert isinstance(self.bridge, _Correction)
        leaps = min(math.ceil(_TRAVEL / self.step_size), _MOST_LEAPS)
        # The short steps free particles on narrow ridges, where the usual one always fails.
        step = min(self.step_size, _TRAVEL / leaps) * self.rng.uniform(0.2, 1.5, (self.draws, 1))
        first = self.rng.standard_normal(self.tempered_posterior.shape)
        momentum = first + step / 2 * (here.gradient @ self.root)
        positions = self.tempered_posterior + step * (momentum @ self.root.T)
        for _ in range(leaps - 1):
            gradient = np.nan_to_num(self.bridge.rough.program.flat(positions)[:, 1:])
            momentum = momentum + step * (gradient @ self.root)
            positions = positions + step * (momentum @ self.root.T)
        there = self.bridge(positions, self.beta)
        momentum = momentum + step / 2 * (there.gradient @ self.root)
        gain = there.base - here.base + self.beta * (there.surplus - here.surplus)
        gain += (first**2 - momentum**2).sum(axis=-1) / 2
        accepted = -self.rng.standard_exponential(self.draws) < gain
        for old, new in zip((self.tempered_posterior, *here), (positions, *there), strict=True):
            old[accepted] = new[accepted]
        return float(accepted.mean())


def sample(
    rough: pm.Model, exact: pm.Model, settings: Settings
) -> tuple[xr.Dataset, xr.Dataset, Verdict]:
    """Independent populations on `exact`: the draws, each one's statistics, and their verdict."""
    assert settings.chains
    assert settings.draws
    particles, target = settings.draws, settings.target_accept or _TARGET_ACCEPT
    guide, stop = Density(rough), threading.Event()
    values = [exact.rvs_to_values[variable] for variable in exact.free_RVs]
    height = program(values, starting_values(exact), without_checks(exact, [exact.logp()]))

    def leg(kernel: Hamiltonian) -> Hamiltonian:
        while kernel.beta < 1 and kernel.iteration < _MOST_STAGES and not stop.is_set():
            kernel.update_beta_and_weights()
            kernel.step()
        return kernel

    def run(rng: np.random.Generator) -> tuple[Hamiltonian, Hamiltonian]:
        with np.errstate(all="ignore"):
            first = leg(_Tempering(FromMode(guide, rng), particles, target, rng))
            bridge = _Correction(first.tempered_posterior, guide, height)
            second = _Steered(bridge, particles, target, rng)
            second.step_size = 0.6 * first.step_size
            leg(second)
        if settings.progress and not stop.is_set():
            _LOG.info("A run took %d stages.", first.iteration + second.iteration)
        return first, second

    with threadpool_limits(1), ThreadPoolExecutor(settings.cores or os.cpu_count()) as pool:
        try:
            runs = list(pool.map(run, np.random.default_rng(settings.seed).spawn(settings.chains)))
        finally:
            stop.set()

    positions = np.array([second.tempered_posterior for _, second in runs])
    posterior = reported(Density(exact).variables(positions))
    evidence = np.array([sum(kernel.log_marginal_likelihood for kernel in legs) for legs in runs])
    statistics = {
        "log_normaliser": ("chain", evidence),
        "stages": (("chain", "leg"), [[kernel.iteration for kernel in legs] for legs in runs]),
    }
    problems = []
    if any(kernel.beta < 1 for legs in runs for kernel in legs):
        problems.append(f"Tempering did not end in {_MOST_STAGES} stages: use nuts.")
    elif len(runs) > 1 and not evidence.std(ddof=1) <= MOST_SPREAD:
        problems.append(
            f"The runs disagree about the pseudo-posterior's mass ({evidence.min():.1f} to "
            f"{evidence.max():.1f} in logs): raise --draws, or use nuts."
        )
    coords = {"chain": posterior["chain"], "leg": ["rough", "exact"]}
    verdict = together(judge_particles(posterior), Verdict(tuple(problems)))
    return posterior, xr.Dataset(statistics, coords), verdict
