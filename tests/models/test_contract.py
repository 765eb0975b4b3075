"""What every preset must do. A new preset is tested here without a line being added."""

import json

import numpy as np
import pymc as pm
import pytensor
import pytest

import migrato as mg
from migrato.inference.backends import program
from migrato.inference.density import Density, starting_values
from migrato.models.presets import model_from_dict, presets
from migrato.models.process import covariate_values

every_preset = pytest.mark.parametrize("name", presets())
INTERPRETED = pytensor.compile.Mode(linker="py", optimizer="minimum_compile")


def small(name):
    known = mg.models.truth(name)
    known = known.resized(periods=max(12, len(known.layout.periods) // 8), obligors=1500)
    return known.model, mg.simulate(known, seed=1).counts


@every_preset
def test_a_specification_survives_json(name):
    model = mg.preset(name)
    copy = model_from_dict(json.loads(json.dumps(model.to_dict())))
    assert copy == model
    assert hash(copy) == hash(model)


@every_preset
def test_rows_are_probabilities_and_agree_with_their_logs(name):
    known = mg.models.truth(name)
    process = known.model.process(known.draws, known.layout)
    covariates = covariate_values(known.layout)
    drivers = process.drivers(process.dynamics.draw_path(np.random.default_rng(1), len(covariates)))
    rows = process.probabilities(drivers, covariates)
    assert rows.shape[-2:] == (len(known.layout.ratings), len(known.model.outcomes(known.layout)))
    assert rows.min() >= 0
    np.testing.assert_allclose(rows.sum(axis=-1), 1, atol=1e-10)
    np.testing.assert_allclose(
        np.exp(process.log_probabilities(drivers, covariates)), rows, atol=1e-10
    )


@every_preset
def test_the_graph_and_the_process_have_one_likelihood(name):
    model, counts = small(name)
    graph = model.build(counts)
    density = Density(graph)
    positions = density.start + np.random.default_rng(2).normal(0, 0.3, (1, 3, len(density.start)))
    draws = {key: value.to_numpy()[0] for key, value in density.variables(positions).items()}
    process = model.process(draws, counts)
    drivers = process.drivers(process.path)
    by_process = sum(
        process.fitted_log_likelihood(counts, period, drivers[:, [period]]).sum(axis=(1, 2, 3))
        for period in range(len(counts.periods))
    )
    parameters = [graph.rvs_to_values[variable] for variable in graph.free_RVs]
    by_graph = program(parameters, starting_values(graph), [graph.observedlogp])(positions[0])[0]
    assert np.ptp(by_graph) > 0.1
    np.testing.assert_allclose(np.diff(by_graph), np.diff(by_process), rtol=1e-6, atol=1e-5)


@every_preset
def test_the_compiled_density_is_pymcs_own(name):
    model, counts = small(name)
    graph = model.build(counts)
    density, rng = Density(graph), np.random.default_rng(3)
    point = {
        graph.rvs_to_values[variable].name: start + rng.normal(0, 0.3, np.shape(start))
        for variable, start in zip(graph.free_RVs, starting_values(graph), strict=True)
    }
    position = np.concatenate([np.ravel(value) for value in point.values()])
    value, gradient = density(position)
    assert value == pytest.approx(graph.compile_logp(mode=INTERPRETED)(point), rel=1e-9)
    step = 1e-5 * rng.standard_normal(len(position))
    change = density(position + step)[0] - density(position - step)[0]
    assert change == pytest.approx(2 * gradient @ step, rel=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@every_preset
def test_the_graph_works_in_plain_pymc(name):
    model, counts = small(name)
    with model.build(counts) as graph:
        prior = pm.sample_prior_predictive(20, random_seed=1)
        idata = pm.sample(100, tune=200, chains=1, random_seed=1, progressbar=False)
        pm.sample_posterior_predictive(
            idata, extend_inferencedata=True, random_seed=1, progressbar=False
        )
        pm.compute_log_likelihood(idata, progressbar=False)
    for observed in graph.observed_RVs:
        seen = idata["observed_data"][observed.name]
        for group in (prior["prior_predictive"], idata["posterior_predictive"]):
            assert group[observed.name].shape[2:] == seen.shape
            assert np.isfinite(group[observed.name]).all()
        assert np.isfinite(idata["log_likelihood"][observed.name]).all()
        mean = idata["posterior_predictive"][observed.name].mean(["chain", "draw"])
        assert np.corrcoef(np.ravel(mean), np.ravel(seen))[0, 1] > 0.9
