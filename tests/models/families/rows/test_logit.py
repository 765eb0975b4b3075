"""The logistic autoregression: section 3.3.2 for two states, and the factor form for more."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import special

import migrato as mg
from migrato.inference.density import Density
from migrato.models import Truth, portfolio

TRANSITION = np.array([[0.6, 0.25], [-0.1, 0.4]])
INNOVATION = np.array([[0.09, -0.03], [-0.03, 0.16]])


def two_states(periods):
    """Two live states and no default, as in the paper."""
    layout = portfolio({"good": 2000, "bad": 1000}, periods=periods)
    parameters = {
        "typical_row": [[0.9, 0.1], [0.3, 0.7]],
        "transition": TRANSITION,
        "innovation_covariance": INNOVATION,
    }
    layout = replace(layout, moves=layout.moves[..., :2], default=None)
    return Truth(mg.preset("logit-ar"), parameters, layout)


def three_ratings(periods):
    parameters = {
        "typical_row": [[0.85, 0.1, 0.04, 0.01], [0.1, 0.75, 0.1, 0.05], [0.03, 0.17, 0.6, 0.2]],
        "volatility": np.linspace(0.2, 0.4, 9),
        "persistence": [0.7, 0.5, 0.3],
        "loading": [0.2, 0.35, 0.5],
        "factor_persistence": 0.6,
    }
    layout = portfolio({"A": 3000, "B": 2000, "C": 1000}, periods=periods)
    return Truth(mg.preset("logit-ar"), parameters, layout)


def drawn(truth):
    counts = mg.simulate(truth, seed=1).counts
    density = Density(truth.model.log_density(counts))
    position = density.start + np.random.default_rng(1).normal(0, 0.4, len(density.start))
    found = density.variables(position[None, None])
    return counts, {name: values.to_numpy()[0] for name, values in found.items()}


def test_with_two_states_the_logits_of_staying_follow_the_papers_autoregression():
    truth = two_states(8)
    counts, one = drawn(truth)
    process = truth.model.process(one, counts)
    path = process.dynamics.draw_path(np.random.default_rng(1), 20_000)
    rows = process.probabilities(process.drivers(path), None)[0, :, 0]
    logits = special.logit(np.diagonal(rows, axis1=1, axis2=2))
    past = np.column_stack([np.ones(len(logits) - 1), logits[:-1]])
    fitted = np.linalg.lstsq(past, logits[1:])[0]
    np.testing.assert_allclose(fitted[0], -one["intercept"][0], atol=0.06)
    np.testing.assert_allclose(fitted[1:].T, one["transition"][0], atol=0.025)
    innovations = np.cov((logits[1:] - past @ fitted).T)
    np.testing.assert_allclose(innovations, one["innovation_covariance"][0], rtol=0.04, atol=0.003)


def test_a_higher_factor_brings_more_upgrades_and_fewer_defaults():
    truth = three_ratings(2)
    process = truth.model.process(truth.draws, truth.layout)
    states = np.outer([0, 1], np.eye(process.dynamics.size)[0])[None]
    usual, better = process.probabilities(process.drivers(states), None)[0, :, 0]
    np.testing.assert_allclose(usual, truth.parameters["typical_row"])
    odds = np.log(better[1] / better[1, 1]) - np.log(usual[1] / usual[1, 1])
    np.testing.assert_allclose(odds, [0.2, 0, -0.35, -0.5], atol=1e-12)


def test_full_coupling_of_a_long_scale_is_refused():
    with pytest.raises(mg.InputError, match="49 moves has too many parameters"):
        mg.fit(mg.preset("logit-ar", coupling="full"), mg.datasets.sp_annual())


def test_plain_pymc_draws_the_coupled_path_from_its_prior():
    truth = two_states(4)
    graph = truth.model.build(mg.simulate(truth).counts)
    names = ["deviation", "transition", "innovation_covariance"]
    mode = pytensor.compile.Mode(linker="py", optimizer="minimum_compile")
    variables = [graph[name] for name in names]
    path, transition, innovation = pm.draw(variables, 600, random_seed=1, mode=mode)
    innovations = path[:, 1:] - path[:, :-1] @ transition.mT
    white = np.linalg.solve(np.linalg.cholesky(innovation), innovations.mT).reshape(600, -1)
    np.testing.assert_allclose(np.cov(white.T), np.eye(6), atol=0.18)


@pytest.mark.slow
@pytest.mark.parametrize("truth", [two_states(200), three_ratings(80)], ids=["full", "factor"])
def test_a_fit_recovers_the_truth(truth):
    fit = mg.fit("logit-ar", mg.simulate(truth, seed=1).counts, seed=1, progress=False)
    assert fit.verdict.converged
    for name, value in truth.parameters.items():
        draws = fit.posterior[name].to_numpy()
        assert np.abs((draws.mean(axis=(0, 1)) - value) / draws.std(axis=(0, 1))).max() < 3
        assert draws.std(axis=(0, 1)).max() < 0.12
