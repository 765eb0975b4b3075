"""Parameters that a user gives, and the portfolios that they are put on."""

from dataclasses import replace

import numpy as np
import pytest

import migrato as mg
from migrato.models import Truth, population_matrix, portfolio, simulate_with_reentry, truth
from migrato.models.presets import presets


def changed(name, **changes):
    """A shipped truth. A function changes the old value, and None takes the parameter out."""
    known = truth(name)
    old = known.parameters
    new = {k: v(np.asarray(old[k])) if callable(v) else v for k, v in changes.items()}
    return replace(known, parameters={k: v for k, v in {**old, **new}.items() if v is not None})


@pytest.mark.parametrize("name", presets())
def test_the_shipped_truths_pass(name):
    truth(name).check()


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("p3", {"thresholds": np.fliplr}, "thresholds must fall along each row"),
        ("p3", {"persistance": 0.1}, "persistance would have no effect"),
        ("p3", {"innovation_sd": None}, "innovation_sd is missing"),
        ("p3", {"persistence": 1}, "with this persistence it does not"),
        ("p3", {"persistence": 1.5}, "persistence must lie between -1 and 1, not 1.5"),
        ("p3", {"innovation_sd": -0.2}, "innovation_sd must be 0 or more"),
        ("p3", {"innovation_sd": np.nan}, "innovation_sd has a missing value"),
        ("p3", {"innovation_sd": "high"}, "must be a number"),
        ("p3", {"thresholds": lambda old: old[:, 1:]}, r"thresholds \(7, 6\).* do not suit"),
        ("p3", {"thresholds": lambda old: old[1:]}, "do not suit"),
        ("k2", {"coefficient": [0.5]}, "coefficient would have no effect"),
        ("k3", {"covariance": np.negative}, "covariance must be a symmetric"),
        ("probit", {"thresholds": np.flip}, "thresholds must rise"),
        ("probit", {"volatility": np.negative}, "volatility must be positive"),
        ("beta", {"concentration": np.negative}, "concentration must be positive"),
        ("beta", {"concentration": np.zeros_like}, "concentration must be positive"),
        ("p1", {"coefficient": [np.inf]}, "no valid row"),
        ("beta", {"mean_row": lambda old: 100 * old}, "add up to 1"),
        ("jacobi", {"mean_row": lambda old: 100 * old}, "add up to 1"),
        ("logit-ar", {"typical_row": np.negative}, "add up to 1"),
        ("intensity", {"baseline": np.negative}, "baseline must be zero or more"),
        ("directional", {"correlation": [0.9, 0.9, -0.9]}, "not positive semi-definite"),
        ("pit", {"default_sd": np.negative}, "default_sd must be positive"),
    ],
)
def test_wrong_parameters_are_refused_wherever_they_enter(name, changes, message):
    known = changed(name, **changes)
    for use in (mg.assume, mg.simulate, mg.simulate_histories, simulate_with_reentry):
        with pytest.raises(mg.InputError, match=f"parameters of {name}: .*{message}"):
            use(known)


def test_resizing_keeps_the_units_of_the_covariates():
    usual = truth("p3")
    layout = replace(usual.layout, covariates=0.03 + 0.01 * usual.layout.covariates)
    known = replace(changed("p3", coefficient=lambda old: 100 * old), layout=layout)
    own = replace(known, layout=replace(layout, covariates=layout.covariates**2))
    assert own.resized(80, 500).layout.covariates.equals(own.layout.covariates)
    series = known.resized(periods=50).layout.covariates["activity"]
    assert (series.mean(), series.std(ddof=0)) == pytest.approx((0.03, 0.01))
    ours, theirs = (mg.simulate(k.resized(periods=50)).counts.moves for k in (known, usual))
    np.testing.assert_array_equal(ours, theirs)


def test_resizing_keeps_the_kind_of_scale():
    annual = mg.datasets.sp_annual()
    defaults = replace(annual, moves=annual.moves[..., [0, -1]], defaults_only=True)
    for layout in (annual, defaults, portfolio({"good": 9, "bad": 9}, default=None)):
        new = Truth(mg.preset("static"), {}, layout).resized(5, 1000).layout
        assert (new.destinations, new.default) == (layout.destinations, layout.default)
        assert (new.withdrawn is None) == (layout.withdrawn is None)
        assert new.cohorts.sum(axis=(1, 2)).tolist() == [1000] * 5
    with_exits = replace(truth("pit"), layout=annual).resized(periods=5).layout
    np.testing.assert_array_equal(with_exits.cohorts[4], (annual.cohorts + annual.withdrawn)[0])


def test_a_portfolio_takes_a_single_name():
    layout = portfolio({"A": 9, "B": 9}, 2001, sectors="bank", covariates="gdp")
    assert (layout.sectors, layout.covariate_names) == (("bank",), ("gdp",))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: portfolio({"A": 9}, periods=0), "periods must be a whole number"),
        (lambda: portfolio({"A": 9.5}), "the cohort of A must be a whole number"),
        (lambda: truth("p3").resized(obligors=0), "obligors must be a whole number"),
        (lambda: population_matrix(truth("probit"), 0), "horizon must be a whole number"),
        (lambda: population_matrix(truth("s1"), 1), "each sector its own matrix"),
        (lambda: simulate_with_reentry(truth("s2")), "each sector its own matrix"),
        (lambda: simulate_with_reentry(truth("pit")), "no other exits"),
        (lambda: simulate_with_reentry(truth("probit"), seed=-1), "seed must be"),
    ],
)
def test_what_cannot_be_simulated_is_refused(call, message):
    with pytest.raises(mg.InputError, match=message):
        call()
