"""The SMC loop. PyMC chooses the temperatures, weighs, resamples and accumulates the evidence."""

import math
import os
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from pymc.smc.kernels import SMC_KERNEL

from migrato.arrays import Floats
from migrato.threads import single_threaded_blas

KEPT_SHARE = 0.5
"""Each temperature is as high as leaves this share of the particles effective."""

type Stages = list[dict[str, float]]


class Population(SMC_KERNEL):
    """Particles on their way along exp(`prior_logp` + β × `likelihood_logp`), from β = 0 to 1.

    A subclass sets those two, and writes `tune` and `mutate`. PyMC's constructor is left out: all
    that it adds is to compile the whole graph.
    """

    def __init__(
        self, particles: Floats, rng: np.random.Generator, stop: threading.Event | None = None
    ) -> None:
        self.tempered_posterior, self.draws, self.threshold = particles, len(particles), KEPT_SHARE
        self.beta, self.iteration, self.log_marginal_likelihood = 0.0, 0, 0.0
        self.rng, self._stop = rng, stop

    @np.errstate(all="ignore")
    def temper(self, most_stages: float = math.inf) -> Stages:
        """Go on to β = 1, unless that takes too many stages, and give each stage's statistics."""
        stages = []
        while self.beta < 1 and self.iteration < most_stages:
            self.check_stop()
            self.update_beta_and_weights()
            stages.append(self.step())
        return stages

    def check_stop(self) -> None:
        if self._stop and self._stop.is_set():
            raise CancelledError

    def sample_stats(self) -> dict[str, float]:
        return {"beta": self.beta, "effective_share": 1 / (self.weights**2).sum() / self.draws}

    def sample_settings(self) -> dict[str, float]:
        return {"threshold": self.threshold}


@contextmanager
def side_by_side(cores: int | None) -> Iterator[tuple[ThreadPoolExecutor, threading.Event]]:
    """Threads for populations, and the event that stops them all on an error or on Ctrl-C.

    The fast backend's programs release the interpreter's lock.
    """
    stop = threading.Event()
    with single_threaded_blas(), ThreadPoolExecutor(cores or os.cpu_count()) as pool:
        try:
            yield pool, stop
        finally:
            stop.set()
