"""PyMC's own NUTS, by `pm.sample`, on a program of a log density and its gradient."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdaptExp
from pytensor.graph import Apply, Op

from migrato.arrays import Floats, Tensor
from migrato.errors import InputError
from migrato.inference.backends.common import Program
from migrato.inference.backends.pymc.function import UNCOMPILED
from migrato.inference.settings import Settings
from migrato.threads import filtered

_MOST_STARTS = 100
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "mean_tree_accept": "acceptance_rate",
}
"""PyMC's name for each of a fit's."""


class _LogDensity(Op):
    """A program's value and gradient, so that `pm.sample` need not derive or compile them again."""

    def __init__(self, program: Program) -> None:
        self.program = program

    def make_node(self, position: Tensor) -> Apply:
        return Apply(self, [position], [pt.dscalar(), position.type()])

    def perform(self, node: Apply, inputs: Sequence[Floats], storage: list[list[Any]]) -> None:
        flat = self.program.flat(inputs[0])
        if not np.isfinite(flat).all():
            flat[0], flat[1:] = -np.inf, 0
        storage[0][0], storage[1][0] = flat[0, ...], flat[1:]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        return [cotangents[0] * outputs[1]]


class _Interrupted(BaseException):
    """Ctrl-C, in a form that `pm.sample` does not turn into a short trace."""


@contextmanager
def _interruptible() -> Iterator[None]:
    def interrupt(*_: Any) -> None:
        raise _Interrupted if os.getpid() == parent else KeyboardInterrupt

    parent, usual = os.getpid(), signal.default_int_handler
    is_main = threading.current_thread() is threading.main_thread()
    if replaced := is_main and signal.getsignal(signal.SIGINT) is usual:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except _Interrupted:
        raise KeyboardInterrupt from None
    finally:
        if replaced:
            signal.signal(signal.SIGINT, usual)


def _processes(settings: Settings) -> dict[str, Any]:
    """Chains run side by side only in forks: a spawned process would rerun the user's script."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return {"cores": 1}
    return {"cores": settings.cores or len(os.sched_getaffinity(0)), "mp_ctx": "fork"}


def _start(program: Program, scatter: Callable[[Any], Floats], rng: np.random.Generator) -> Floats:
    for _ in range(_MOST_STARTS):
        if np.isfinite(program.flat(start := scatter(rng))).all():
            return start
    raise InputError("the model gives the data no probability around its starting values")


def sample(
    program: Program, scatter: Callable[[Any], Floats], settings: Settings
) -> tuple[Floats, dict[str, Floats]]:
    """See `backends.sample`."""
    chains, tune, draws = settings.chains, settings.tune, settings.draws
    assert chains and tune and draws
    rng = np.random.default_rng(settings.seed)
    starts = [_start(program, scatter, rng) for _ in range(chains)]
    with pm.Model(model=None), _interruptible(), filtered("ignore", RuntimeWarning):
        position = pm.Flat("position", shape=program.inputs)
        pm.Potential("log_density", _LogDensity(program)(position)[0])
        # As nutpie does, scale by the spread of the gradients too, which takes few draws to learn.
        scales = QuadPotentialDiagAdaptExp(
            program.inputs, starts[0], alpha=0.02, use_grads=True, stop_adaptation=tune * 5 // 6
        )
        uncompiled = {"compile_kwargs": {"mode": UNCOMPILED}}
        trace = pm.sample(
            draws,
            tune=tune,
            chains=chains,
            step=pm.NUTS(target_accept=settings.target_accept, potential=scales, **uncompiled),
            nuts_sampler="pymc",
            initvals=[{"position": start} for start in starts],
            random_seed=rng,
            quiet=not settings.progress,
            compute_convergence_checks=False,
            blas_cores=None,
            **uncompiled,
            **_processes(settings),
        )
    positions = trace["posterior"]["position"].to_numpy()
    if positions.shape[:2] != (chains, draws):
        raise KeyboardInterrupt
    return positions, {n: trace["sample_stats"][own].to_numpy() for n, own in _STATISTICS.items()}
