"""What every preset must do. A new preset is tested here without a line being added."""

import json
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph import graph_replace

import migrato as mg
from migrato.inference.backends import evaluate
from migrato.models.contract import SHIPPED
from migrato.models.coordinates.log_density import LogDensity, without_checks
from migrato.models.presets import model_from_dict, presets
from migrato.models.process import covariate_values
from tests.models.examples import CASES, ONE_A_FAMILY

every_preset = pytest.mark.parametrize("name", presets())
WITHIN_K3_AND_S3 = ("static", "p1", "p2", "p3", "k1", "k2", "s1", "s2")
"""Their graphs have no part that those two lack."""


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


def test_the_families_that_are_kept_from_users_are_the_shipped_ones():
    assert sorted({entry.model.family for entry in presets().values()}) == sorted(SHIPPED)


@pytest.mark.tour
@pytest.mark.parametrize("name", [*ONE_A_FAMILY, "k3-paper", "probit-lags", "logit-ar-full"])
def test_the_graph_has_a_density_in_pymcs_own_coordinates(name):
    """Plain `pm.sample` starts there."""
    model, counts = CASES[name]
    graph = model.build(counts)
    start = dict(zip(graph.value_vars, evaluate(LogDensity.of(graph).start), strict=True))
    constants = {value: pt.constant(point) for value, point in start.items()}
    density = graph_replace(without_checks(graph, [graph.logp()]), constants)
    assert np.isfinite(evaluate(density)[0])


def test_a_model_that_borrows_a_declared_graph_keeps_its_coordinates():
    @dataclass(frozen=True, kw_only=True, repr=False)
    class Borrowed(mg.models.Model):
        family = "borrowed"
        slots, build, process = (getattr(mg.preset("p3"), n) for n in ("slots", "build", "process"))

    counts = CASES["p3"][1]
    assert set(Borrowed().coordinates(Borrowed().build(counts), counts)) == {"factor", "thresholds"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name in presets() if name not in WITHIN_K3_AND_S3])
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
