"""The SMC driver, on models whose marginal likelihood is known."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from migrato.inference.settings import Settings
from migrato.inference.smc import bridges, tempering
from migrato.inference.smc.tempering import temper

SUCCESSES, TRIALS = np.array([0, 3, 40, 700]), np.array([50, 20, 90, 1000])


def binomials():
    with pm.Model(coords={"group": list("abcd")}) as graph:
        chance = pm.Beta("chance", 0.5, 2, dims="group")
        pm.Binomial("seen", TRIALS, chance, observed=SUCCESSES, dims="group")
    return graph


def two_modes(weight):
    """The likelihood has narrow peaks at −3 and 3, with the given weight on the first."""
    with pm.Model() as graph:
        x = pm.Normal("x", 0, 3)
        peaks = [pm.logp(pm.Normal.dist(centre, 0.2), x) for centre in (-3, 3)]
        both = pm.math.logaddexp(np.log(weight) + peaks[0], np.log(1 - weight) + peaks[1])
        pm.Potential("peaks", both)
    return graph


def test_a_conjugate_model_gets_its_posterior_and_marginal_likelihood():
    estimate = temper(binomials(), Settings(1, progress=False))
    assert estimate.verdict.converged
    exact = stats.betabinom.logpmf(SUCCESSES, TRIALS, 0.5, 2).sum()
    assert estimate.details["log_marginal_likelihood"] == pytest.approx(exact, abs=0.05)
    assert 0 < estimate.details["log_marginal_likelihood_se"] < 0.05
    chance = estimate.groups["posterior"]["chance"].to_numpy().reshape(-1, 4)
    ranks = stats.beta.cdf(chance, 0.5 + SUCCESSES, 2 + TRIALS - SUCCESSES)
    assert stats.kstest(ranks, "uniform").statistic.max() < 0.035


def test_chains_at_different_modes_withhold_the_marginal_likelihood():
    estimate = temper(two_modes(0.1), Settings(1, chains=8, draws=200, progress=False))
    assert "disagree about the log marginal likelihood" in str(estimate.verdict)
    assert estimate.details["log_marginal_likelihood"] is None


def test_results_depend_on_the_seed_and_not_on_the_cores():
    first, second, other = (
        temper(binomials(), Settings(seed, draws=50, cores=cores, progress=False)).groups
        for seed, cores in [(1, 1), (1, 2), (2, 1)]
    )
    assert first["posterior"].equals(second["posterior"])
    assert not first["posterior"].equals(other["posterior"])


def test_a_run_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(tempering, "_MOST_STAGES", 1)
    monkeypatch.setattr(bridges, "_mode_of", lambda density, rng: density.start + 3)
    estimate = temper(binomials(), Settings(1, draws=100, progress=False))
    assert "did not reach the posterior" in str(estimate.verdict)
    assert estimate.details["log_marginal_likelihood"] is None


def test_chains_of_different_lengths_give_a_rectangle_of_numbers():
    stages = [[{"beta": 1.0}], [{"beta": 0.5}, {"beta": 1.0}]]
    statistics = tempering._statistics(stages, np.zeros(2))
    np.testing.assert_array_equal(statistics["beta"], [[1, np.nan], [0.5, 1]])
