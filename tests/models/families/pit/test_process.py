from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import migrato as mg
from migrato.inference.backends import evaluate
from migrato.models.families.pit.graph import BlockNormal
from migrato.models.families.pit.process import block_correlation
from migrato.models.families.pit.truths import paper_truth

INTERPRETED = {"mode": pm.pytensorf.pytensor.compile.Mode("py", "minimum_compile")}


@pytest.mark.parametrize(("within", "across"), [([0.6, 0.1], -0.7), ([0.4], 0.0)])
def test_the_graphs_errors_have_the_process_s_correlations(within, across):
    rng, kinds = np.random.default_rng(0), len(within)
    correlation = block_correlation(np.array([within]), np.array([across]), 3)[0]

    def errors(periods):
        given = np.zeros((periods, kinds, 3)), np.array(within), np.array(across)
        return BlockNormal(*map(pt.as_tensor, given))

    value, few = rng.normal(size=(2, kinds, 3)), errors(2)
    expected = stats.multivariate_normal(cov=correlation).logpdf(value.reshape(2, -1)).sum()
    assert evaluate([few.log_density(pt.as_tensor(value))])[0] == pytest.approx(expected)
    drawn = pm.draw(errors(20_000).draw(), random_seed=1, **INTERPRETED).reshape(20_000, -1)
    np.testing.assert_allclose(np.cov(drawn.T), correlation, atol=0.03)


def with_path(known, counts):
    errors = np.random.default_rng(0).normal(size=(1, len(counts.periods), 2, 7))
    return known.model.process({**known.draws, "error": errors}, counts)


def test_a_left_out_period_keeps_observed_indices_and_draws_new_errors():
    known = paper_truth(mg.preset("pit"), all_indices=True)
    process = with_path(known, mg.simulate(known).counts)
    law = process.left_out(31)
    np.testing.assert_array_equal(law.mean[0], np.r_[process.path[0, 31, :-14], np.zeros(14)])
    np.testing.assert_array_equal(
        law.covariance[0], np.diag(np.arange(len(law.mean[0]))[::-1] < 14)
    )


@pytest.mark.parametrize("period", [0, 15, 31])
def test_pooled_indices_of_a_left_out_period_follow_from_all_the_others(period):
    known = mg.models.truth("pit")
    changes = {"steps": 1, "persistence": [0.5, 0.6], "spillover": [0.3, -0.2]}
    known = replace(known, parameters={**known.parameters, **changes})
    process = with_path(known, mg.simulate(known).counts)
    # The joint law of all 32 periods, from the shocks of 200.
    dynamics, size = process.dynamics, process.dynamics.size
    effects = [np.linalg.matrix_power(dynamics.transition[0], n)[:2] for n in range(200)]
    effects = np.array([*effects, *[np.zeros((2, size))] * 32])
    weights = np.array([effects[t - np.arange(200)] for t in range(168, 200)])
    joint = np.einsum("sjab,bc,tjdc->satd", weights, dynamics.innovation[0], weights, optimize=True)
    joint, own = joint.reshape(64, 64), np.arange(64) // 2 == period
    gain = joint[own][:, ~own] @ np.linalg.inv(joint[~own][:, ~own])
    law = process.left_out(period)
    np.testing.assert_allclose(law.mean[0, :2], gain @ process.path[0, :, :2].ravel()[~own], 1e-6)
    expected = joint[own][:, own] - gain @ joint[~own][:, own]
    np.testing.assert_allclose(law.covariance[0, :2, :2], expected, atol=1e-9)


def test_a_truth_reads_its_own_indices_back_from_the_simulated_covariates():
    known = paper_truth(mg.preset("pit"), all_indices=True)
    simulation = mg.simulate(known)
    path = with_path(known, simulation.counts).path[0]
    np.testing.assert_allclose(path[:, :-14], simulation.path[:, :-14], atol=1e-9)


def test_the_links_in_the_process_are_the_regressions_on_the_indices():
    known = paper_truth(mg.preset("pit"), all_indices=True)
    counts = mg.simulate(known).counts
    draws = {k: v for k, v in known.draws.items() if k not in ("index_scales", "steps")}
    errors = np.random.default_rng(0).normal(size=(1, 32, 2, 7))
    process = known.model.process({**draws, "error": errors}, counts)
    rates = process.rates(process.drivers(process.path))[0, :, 0]
    for at, kind in enumerate(("default", "exit")):
        a, b, sd = (known.parameters[f"{kind}_{n}"] for n in ("intercept", "coefficient", "sd"))
        latent = a + known.model.indices(counts).regressors(kind).to_numpy() @ b.T
        expected = np.clip(latent + sd * errors[0, :, at], 0, 1)
        np.testing.assert_allclose(rates[..., at], expected, atol=1e-12)


def test_the_truth_has_the_mean_default_rates_that_it_scales_by():
    known = mg.models.truth("pit")
    matrix = mg.risk.transition_matrix(mg.assume(known)).to_numpy()[0, 0]
    np.testing.assert_allclose(matrix[:7, 7], known.parameters["usual_default"], rtol=0.03)
