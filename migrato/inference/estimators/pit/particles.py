"""Density-tempered SMC for eq. 7, in two legs.

The first runs from around the mode to an approximate pseudo-posterior, which uses 32 stratified
paths. The second runs from there to the exact one. The approximate gradient steers the moves in
both, and in the second the exact density accepts them, so it affects nothing but the speed.
"""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from migrato.arrays import Floats
from migrato.inference.backends.common import Program
from migrato.inference.density import Density
from migrato.inference.estimators.pit.stage import together
from migrato.inference.estimators.pit.waste_free import WasteFree
from migrato.inference.settings import Settings
from migrato.inference.smc.bridges import FromMode, LogDensities
from migrato.inference.smc.tempering import MOST_SPREAD
from migrato.inference.verdict import MIN_ESS, Verdict, judge_particles, reported
from migrato.models.coordinates.log_density import LogDensity
from migrato.threads import side_by_side

_MOST_STAGES = 40
_TARGET_ACCEPT = 0.7
_LAST_MOVES = (4, 8, 16)
"""Trajectories between the final particles: the first of these at which the runs agree."""
_LOG = logging.getLogger("migrato")


@dataclass(frozen=True)
class _Correction:
    """The bridge from `particles` of the approximate density to the exact one."""

    particles: Floats
    approximate: Density
    exact: Program

    def draw(self, rng: np.random.Generator, particles: int) -> Floats:
        return self.particles

    def __call__(self, positions: Floats, beta: float) -> LogDensities:
        approximate, exact = self.approximate.program.flat(positions), self.exact.flat(positions)
        return LogDensities(
            approximate[:, 0], exact[:, 0] - approximate[:, 0], approximate[:, 1:]
        ).cleaned()

    def steer(self, positions: Floats) -> Floats:
        return np.nan_to_num(self.approximate.program.flat(positions)[:, 1:])


def sample(
    approximate: LogDensity, exact: LogDensity, settings: Settings
) -> tuple[Floats, xr.Dataset, xr.Dataset, Verdict]:
    """Independent populations on `exact`: their positions, draws, statistics and verdict."""
    assert settings.chains
    assert settings.draws
    particles, target = settings.draws, settings.target_accept or _TARGET_ACCEPT
    preconditioner, density = Density(approximate), Density(exact, gradient=False)

    @np.errstate(all="ignore")
    def run(rng: np.random.Generator) -> tuple[WasteFree, WasteFree]:
        first = WasteFree(FromMode(preconditioner, rng), particles, target, rng)
        first.temper(_MOST_STAGES)
        bridge = _Correction(first.tempered_posterior, preconditioner, density.program)
        second = WasteFree(bridge, particles, target, rng, bridge.steer, first.step_size)
        second.temper(_MOST_STAGES)
        if settings.progress:
            _LOG.info("A run took %d stages.", first.iteration + second.iteration)
        return first, second

    @np.errstate(all="ignore")
    def settle(kernel: WasteFree, moves: int) -> Floats:
        kernel.tune()
        kernel.walk(moves)
        return kernel.tempered_posterior

    # Too few particles cannot pass the checks, however far apart they are.
    can_pass = settings.chains > 1 and settings.chains * particles >= 2 * MIN_ESS
    with side_by_side(settings.cores) as pool:
        runs = list(pool.map(run, np.random.default_rng(settings.seed).spawn(settings.chains)))
        for moves in _LAST_MOVES if can_pass else _LAST_MOVES[:1]:
            ends = pool.map(partial(settle, moves=moves), [last for _, last in runs])
            posterior = reported(density.variables(positions := np.array(list(ends))))
            if (mixed := judge_particles(posterior)).converged:
                break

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
    verdict = together(mixed, Verdict(tuple(problems)))
    return positions, posterior, xr.Dataset(statistics, coords), verdict
