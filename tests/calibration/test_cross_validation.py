"""Integrated LOO at the size of Wendin and McNeil's data."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import migrato as mg

# Short runs are enough here, and may miss the bar for convergence.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::migrato.MigratoWarning")]


@pytest.mark.parametrize("name", ["p3", "k2", "s1"])
def test_loo_agrees_with_exact_refits(name):
    fit = mg.fit(name, mg.simulate(name, seed=1).counts, seed=1, draws=500, progress=False)
    quick = mg.diagnostics.loo(fit)
    trusted = quick.pareto_k[~quick.elpd_i["unreliable"].values]
    hardest = trusted.sortby(trusted)["period"].values[-2:]
    periods = sorted({fit.data.periods[0], fit.data.periods[40], fit.data.periods[-1], *hardest})
    exact = mg.diagnostics.loo(fit, refit=periods).elpd_i.sel(period=periods)
    smoothed = quick.elpd_i.sel(period=periods)
    errors = (smoothed.values - exact.values) / np.hypot(
        smoothed["mcse"].values, exact["mcse"].values
    )
    unreliable = int(quick.elpd_i["unreliable"].sum())
    print(
        f"\n{name}: {unreliable} of 80 unreliable; differences",
        (smoothed.values - exact.values).round(3),
        "in errors",
        errors.round(1),
    )
    assert np.abs(errors).max() < 3.5
    assert unreliable <= 4


@pytest.mark.parametrize(
    ("truth", "groups"),
    [
        # S3 has no shocks by rating, so its data cannot put K2 and K3 ahead of P3 and K1, as the
        # paper's real data does. K2's data can.
        ("s3", [["s1", "s2", "s3"], ["k2", "k3", "p3", "k1"], ["static", "p1", "p2"]]),
        ("k2", [["k2", "k3"], ["p3", "k1"], ["static", "p1", "p2"]]),
    ],
)
def test_the_order_of_the_groups_of_models_is_found(truth, groups):
    counts = mg.simulate(truth, seed=1).counts
    with_series = replace(counts, covariates=mg.models.truth("p1").layout.covariates)
    data = dict.fromkeys(["p1", "p2"], with_series)
    settings = {"seed": 1, "chains": 2, "draws": 400, "progress": False}
    fits = [mg.fit(name, data.get(name, counts), **settings) for group in groups for name in group]
    table = mg.compare(fits)
    print(f"\n{table.to_string()}")
    elpd = table.set_index("model")["elpd"]
    for better, worse in pairwise(groups):
        assert elpd[better].min() > elpd[worse].max()
