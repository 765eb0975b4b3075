"""Memory at 21 ratings and 20 sectors."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import migrato as mg
from migrato.inference import derived


@pytest.fixture(scope="module")
def large():
    cohorts, sectors = {f"R{k}": 400 for k in range(21)}, [f"S{s}" for s in range(20)]
    values = {"persistence": 0.8, "innovation_sd": 0.2, "shock_sd": 0.45}
    values["thresholds"] = np.tile(np.linspace(3, -3, 21), (21, 1))
    layout = mg.models.portfolio(cohorts, "2001Q1", 4, sectors)
    return mg.assume(mg.models.Truth(mg.preset("s1"), values, layout))


def peak_megabytes(compute, *arguments, **options):
    tracemalloc.start()
    try:
        compute(*arguments, **options)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def test_curves_keep_nothing_by_sector_from_chunk_to_chunk(large, monkeypatch):
    monkeypatch.setattr(derived, "_CHUNK_FLOATS", 1)
    posterior = large.posterior.isel(draw=[0] * 20).assign_coords(draw=np.arange(20))
    fit = replace(large, idata=xr.DataTree.from_dict({"posterior": posterior}))
    # One matrix for each sector, quarter and chunk would be 12 MB.
    assert peak_megabytes(mg.risk.default_curve, fit, 2, paths=2) < 5


def test_a_large_model_draws_fewer_losses_at_a_time(large):
    loans = pd.DataFrame({"rating": ["R3"], "exposure": 1})
    # The matrices of 4,000 paths would be 310 MB, and a step holds several such arrays.
    options = {"simulations": 4000, "levels": 0.99}
    assert peak_megabytes(mg.risk.loss_distribution, large, loans, "3M", **options) < 300
