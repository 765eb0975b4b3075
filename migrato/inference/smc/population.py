"""The SMC loop. PyMC chooses the temperatures, weighs, resamples and accumulates the evidence."""

import math

import numpy as np
from pymc.smc.kernels import SMC_KERNEL

from migrato.arrays import Floats
from migrato.threads import check_stop

KEPT_SHARE = 0.5
"""Each temperature is as high as leaves this share of the particles effective."""

type Stages = list[dict[str, float]]


class Population(SMC_KERNEL):
    """Particles on their way along exp(`prior_logp` + β × `likelihood_logp`), from β = 0 to 1.

    A subclass sets those two, and writes `tune` and `mutate`. PyMC's constructor is left out: all
    that it adds is to compile the whole graph.
    """

    def __init__(self, particles: Floats, rng: np.random.Generator) -> None:
        self.tempered_posterior, self.draws, self.threshold = particles, len(particles), KEPT_SHARE
        self.beta, self.iteration, self.log_marginal_likelihood = 0.0, 0, 0.0
        self.rng = rng

    @np.errstate(all="ignore")
    def temper(self, most_stages: float = math.inf) -> Stages:
        """Go on to β = 1, unless that takes too many stages, and give each stage's statistics."""
        stages = []
        while self.beta < 1 and self.iteration < most_stages:
            check_stop()
            self.update_beta_and_weights()
            stages.append(self.step())
        return stages

    def sample_stats(self) -> dict[str, float]:
        return {"beta": self.beta, "effective_share": 1 / (self.weights**2).sum() / self.draws}

    def sample_settings(self) -> dict[str, float]:
        return {"threshold": self.threshold}
