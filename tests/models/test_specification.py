import json
import pickle

import numpy as np
import pytest

import migrato as mg
from migrato.models import Prior, contract
from migrato.models.presets import model_from_dict


def test_priors_are_overridden_by_name_on_a_copy():
    model = mg.preset("k2")
    changed = model.with_priors(persistence="Uniform(0, 1)", shock_sd=Prior("Exponential", lam=2))
    assert changed.priors["persistence"] == Prior("Uniform", lower=0, upper=1)
    assert changed != model == mg.preset("k2")
    assert "Exponential(lam=2)" in repr(changed)
    assert changed.with_options(link="probit").priors == changed.priors
    assert pickle.loads(pickle.dumps(changed)) == changed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.with_priors(alpha="Normal(0, 1)"), "no prior named alpha; it has thresholds"),
        (lambda m: m.with_priors(persistence="Uniform(0, 2)"), "lies between -1 and 1"),
        (lambda m: m.with_priors(innovation_sd="Normal(0, 1)"), "cannot have a Normal prior"),
        (lambda m: m.with_priors(coefficient="Normal(0, -1)"), "must be positive"),
        (lambda m: m.with_priors(coefficient="Normal 0 1"), "cannot read the prior"),
        (lambda m: m.with_priors(persistence=0.5), "must be a distribution, such as 'Beta"),
        (lambda m: m.with_options(covariates=0), "covariates cannot be 0"),
        (lambda m: m.with_options(link="cauchit"), "choose from logit, probit, gompertz"),
        (lambda m: m.with_options(colour="red"), "no option colour"),
        (lambda m: m.with_options(factor=None, loadings=True), "need a common factor"),
        (lambda m: mg.preset("p4"), "there is no model p4"),
    ],
)
def test_a_bad_specification_is_refused(change, message):
    with pytest.raises(mg.InputError, match=message):
        change(mg.preset("p3"))


@pytest.mark.parametrize("name", ["p3", "probit", "intensity", "directional"])
def test_none_and_false_both_switch_covariates_off(name):
    model = mg.preset(name, covariates=False)
    assert model == mg.preset(name, covariates=None)
    assert model.to_dict()["covariates"] is None
    assert not model.uses_covariates


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("probit", "factors", 2),
        ("directional", "band_size", 5),
        ("directional", "monotone", True),
        ("intensity", "reach", 2),
        ("pit", "horizons", [1, 2]),
    ],
)
def test_numpy_values_are_options_like_any_others(name, option, value):
    model = mg.preset(name, **{option: np.array(value)[()]})
    assert json.dumps(model.to_dict()) == json.dumps(mg.preset(name, **{option: value}).to_dict())


def test_a_users_class_needs_a_family_that_is_its_own():
    ordered = type(mg.preset("p3"))
    with pytest.raises(mg.InputError, match="Mine needs a family of its own"):
        type("Mine", (ordered,), {})()
    with pytest.raises(mg.InputError, match="cannot have the family beta"):
        type("Mine", (ordered,), {"family": "beta"})
    for _ in range(2):
        mine = type("Mine", (ordered,), {"family": "mine"})
        assert type(model_from_dict(mine().to_dict())) is mine
    del contract.REGISTERED["mine"]


def test_simulation_is_seeded_and_keeps_the_cohorts():
    first, again, other = (mg.simulate("s3", seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.counts.moves, again.counts.moves)
    assert not np.array_equal(first.counts.moves, other.counts.moves)
    assert first.counts.cohorts[5].sum(axis=0).tolist() == [80, 320, 560, 420, 310, 330, 30]


def test_simulated_histories_count_back_to_the_models_matrix():
    truth = mg.models.truth("static").resized(periods=12, obligors=20_000)
    table, _ = mg.simulate_histories(truth, seed=1)
    counts = mg.read(table).to_counts("3M")
    assert counts.periods == truth.layout.periods
    assert (counts.cohorts.sum(axis=(1, 2)) == 20_000).all()
    pooled = counts.moves.sum(axis=(0, 1))
    matrix = mg.risk.transition_matrix(mg.assume(truth)).values[0, 0, :7]
    expected = pooled.sum(axis=1, keepdims=True) * matrix
    assert (np.abs(pooled - expected) < 4 * np.sqrt(expected) + 1).all()


def test_a_covariate_is_held_in_the_units_of_its_file():
    growth = mg.datasets.gdp_growth()
    counts = mg.datasets.sp_annual().select(last=2024).with_covariates(growth, standardise=True)
    values = {"thresholds": mg.models.truth("p1").parameters["thresholds"], "coefficient": [0.5]}
    fit = mg.assume(mg.models.Truth(mg.preset("p1"), values, counts))
    held = mg.risk.transition_matrix(fit, covariates=growth.loc["2009"].to_dict())
    np.testing.assert_allclose(held, mg.risk.transition_matrix(fit, at=2009))


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("p3", "covariates"),
        ("p3", "factor"),
        ("k2", "shocks"),
        ("probit", "covariates"),
        ("intensity", "covariates"),
    ],
)
def test_none_switches_an_option_off_as_the_docs_spell_it(name, option):
    assert mg.preset(name, **{option: "none"}) == mg.preset(name, **{option: None})
