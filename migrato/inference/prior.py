"""Draws from a graph's prior."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import xarray as xr

from migrato.threads import graph_work, jointly

if TYPE_CHECKING:
    import pymc as pm


@contextmanager
def _quiet_pymc() -> Iterator[None]:
    log = logging.getLogger("pymc")
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        log.setLevel(level)


@graph_work()
def prior_draws(graph: "pm.Model", draws: int, seed: int) -> xr.Dataset:
    """Of the free and the deterministic variables, as one chain."""
    import pymc as pm
    from pytensor.compile.mode import Mode

    names = [variable.name for variable in (*graph.free_RVs, *graph.deterministics)]
    with jointly("PyMC's log", _quiet_pymc):
        # Interpreting a few hundred draws is far quicker than compiling the graph.
        interpreted = {"mode": Mode(linker="py", optimizer="minimum_compile")}
        sampled = pm.sample_prior_predictive(draws, graph, names, seed, compile_kwargs=interpreted)
    return sampled["prior"].to_dataset()
