"""Simulation-based calibration: a wrong Jacobian or prior makes the truth's ranks uneven."""

import numpy as np
import pytest
from scipy import special, stats

import migrato as mg
from migrato.inference.density import Density
from migrato.inference.nuts import sample
from migrato.inference.settings import Settings

pytestmark = pytest.mark.slow

DATA_SETS, KEPT, THINNING, BINS = 200, 79, 8, 8
LAYOUT = mg.models.portfolio({"A": 60, "B": 40, "C": 10}, periods=8)


def from_the_prior(name, rng):
    """Written with NumPy alone, so that it shares nothing with the graph."""
    cells = rng.dirichlet(np.full(4, 0.5), size=3)
    parameters = {
        "thresholds": special.logit(1 - cells.cumsum(axis=1)[:, :-1]),
        "persistence": 2 * rng.beta(3, 2) - 1,
        "innovation_sd": abs(rng.normal()),
    }
    return parameters | ({"shock_sd": abs(rng.normal())} if name == "k2" else {})


def quantities(values, path):
    found = {
        name: values[name]
        for name in ("persistence", "innovation_sd", "shock_sd")
        if name in values
    }
    thresholds = values["thresholds"]
    found |= {
        f"thresholds{k, b}": thresholds[..., k, b] for k, b in [(0, 0), (0, 2), (1, 1), (2, 0)]
    }
    found |= {"first factor": path[..., 0, 0], "mean factor": path[..., 0].mean(axis=-1)}
    return found | ({"a shock": path[..., 3, 2]} if "shock_sd" in values else {})


@pytest.mark.parametrize("name", ["p3", "k2"])
def test_ranks_are_uniform(name):
    rng, model, ranks = np.random.default_rng(1), mg.preset(name), {}
    for seed in range(DATA_SETS):
        truth = mg.models.Truth(model, from_the_prior(name, rng), LAYOUT)
        # The Dirichlet prior holds at each row's mean predictor. One seed gives one path.
        path = mg.simulate(truth, seed=seed).path.mean(axis=0)
        truth.parameters["thresholds"] += np.reshape(
            path[0] + (path[1:] if name == "k2" else 0), (-1, 1)
        )
        simulation = mg.simulate(truth, seed=seed)
        density = Density(model.log_density(simulation.counts))
        positions, _ = sample(density, Settings(seed, 1, KEPT * THINNING, 300, 0.9, 1, False))
        draws = {k: v.values[0] for k, v in density.variables(positions[:, ::THINNING]).items()}
        posterior = quantities(draws, model.process(draws, LAYOUT).path)
        for key, value in quantities(truth.parameters, simulation.path).items():
            ranks.setdefault(key, []).append((posterior[key] < value).sum())
    p_values = {
        key: stats.chisquare(
            np.bincount(np.array(found) * BINS // (KEPT + 1), minlength=BINS)
        ).pvalue
        for key, found in ranks.items()
    }
    print(f"\n{name}:", {key: round(float(p), 3) for key, p in p_values.items()})
    assert min(p_values.values()) > 0.05 / len(p_values)
