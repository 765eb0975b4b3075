import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import migrato as mg
from migrato.risk import Basel, loss_distribution
from migrato.risk.capital import loss_simulation
from migrato.risk.provisions.schedules import repriced

RATINGS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC")
ROW_A = np.array([0.09, 2.27, 91.05, 5.52, 0.74, 0.26, 0.01, 0.06]) / 100
ROW_BBB = np.array([0.02, 0.33, 5.95, 86.93, 5.30, 1.17, 0.12, 0.18]) / 100
VALUES = [109.37, 109.19, 108.66, 107.55, 102.02, 98.10, 83.64, 51.13]
BOND = {f"value_{state}": value for state, value in zip((*RATINGS, "D"), VALUES, strict=True)}


def measure(result, name, level=None):
    table = result.measures
    return table[(table["measure"] == name) & ((table["level"] == level) | (level is None))].iloc[0]


def uniform(size, rating="A"):
    return pd.DataFrame({"rating": [rating] * size, "exposure": 1 / size, "lgd": 1.0})


def vasicek(level, pd=0.02, correlation=0.2):
    shifted = special.ndtri(pd) + np.sqrt(correlation) * special.ndtri(level)
    return special.ndtr(shifted / np.sqrt(1 - correlation))


@pytest.fixture(scope="module")
def creditmetrics(make_fit):
    return make_fit([ROW_A] * 3 + [ROW_BBB] * 4, correlation=0.3, ratings=RATINGS)


def test_creditmetrics_bond(creditmetrics):
    bond = pd.DataFrame([{"rating": "BBB", "exposure": 100, **BOND}])
    result = loss_distribution(creditmetrics, bond, mode="market", simulations=400_000)
    assert 107.55 - measure(result, "expected loss")["value"] == pytest.approx(107.09, abs=0.005)
    sd = measure(result, "standard deviation")
    assert sd["mcse"] < 0.05
    assert sd["value"] == pytest.approx(2.99, abs=3 * sd["mcse"])
    assert measure(result, "value at risk", 0.99)["value"] == pytest.approx(107.55 - 98.10)


def test_creditmetrics_pair_keeps_its_ratings(creditmetrics):
    pair = pd.DataFrame(
        [{"rating": "BBB", **BOND}, {"rating": "A", **{k: np.pi * v for k, v in BOND.items()}}]
    )
    result = loss_distribution(
        creditmetrics, pair.assign(exposure=100), mode="market", simulations=400_000
    )
    # Three standard errors. Independent moves would give 0.7915.
    assert np.mean(result.losses == 0) == pytest.approx(0.7969, abs=0.0019)


def test_a_large_uniform_portfolio_is_vasicek(make_fit):
    result = loss_distribution(make_fit(correlation=0.2), uniform(100_000))
    assert measure(result, "expected loss")["value"] == pytest.approx(0.02, rel=0.002)
    for level in (0.99, 0.999):
        shortfall = integrate.quad(vasicek, level, 1)[0] / (1 - level)
        assert measure(result, "value at risk", level)["value"] == pytest.approx(
            vasicek(level), rel=0.02
        )
        assert measure(result, "expected shortfall", level)["value"] == pytest.approx(
            shortfall, rel=0.02
        )


def test_independent_obligors_are_binomial_and_one_obligor_defaults_once(static):
    result = loss_distribution(static, uniform(50, "B"), levels=[0.95])
    assert measure(result, "value at risk")["value"] == pytest.approx(
        stats.binom.ppf(0.95, 50, 0.1) / 50
    )
    assert measure(result, "standard deviation")["value"] == pytest.approx(
        np.sqrt(0.09 / 50), rel=0.01
    )
    together = loss_distribution(
        static, uniform(50, "B").assign(obligor="x"), 2, simulations=20_000
    )
    assert set(together.losses.round(9)) == {0, 1}
    assert measure(together, "expected loss")["value"] == pytest.approx(0.182)


@pytest.mark.tour
def test_parameter_uncertainty_adds_what_the_closed_form_says(uncertain):
    """A normal shift of the thresholds acts as a second factor."""
    row = measure(loss_distribution(uncertain, uniform(50_000), levels=[0.95]), "value at risk")
    cut = special.ndtri(0.02) / np.sqrt(0.9)
    fixed, full = special.ndtr(cut + special.ndtri(0.95) * np.array([1 / 3, np.hypot(1 / 3, 0.3)]))
    assert (row["fixed_parameters"], row["value"]) == pytest.approx((fixed, full), rel=0.015)
    assert row["added"] == pytest.approx(full - fixed, rel=0.05)


def test_the_stated_error_is_the_spread_over_seeds(static):
    loans = uniform(30, "B").assign(exposure=np.geomspace(1, 20, 30))
    runs = [
        loss_distribution(static, loans, levels=[0.95], simulations=2000, seed=s).measures
        for s in range(40)
    ]
    values, errors = (np.array([run[name][1:5] for run in runs]) for name in ("value", "mcse"))
    np.testing.assert_allclose(errors.mean(axis=0), values.std(axis=0, ddof=1), rtol=0.3)


@pytest.mark.parametrize("mode", ["default", "market"])
def test_pools_agree_with_drawing_every_obligor(make_fit, monkeypatch, mode):
    rng, fit = np.random.default_rng(1), make_fit(correlation=0.05)
    loans = pd.DataFrame(
        {"rating": rng.choice([*"ABD"], 400), "exposure": rng.lognormal(0, 1, 400), "maturity": 5}
    )
    exact = loss_distribution(fit, loans, mode=mode, levels=[0.95], simulations=40_000)
    monkeypatch.setattr(loss_simulation, "SINGLED_OUT", 20)
    pooled = loss_distribution(fit, loans, mode=mode, levels=[0.95], simulations=40_000)
    np.testing.assert_allclose(pooled.measures["value"], exact.measures["value"], rtol=0.025)
    shares = [result.summary("rating")["shortfall_contribution"] for result in (exact, pooled)]
    np.testing.assert_allclose(*shares, rtol=0.06)
    for result in (exact, pooled):
        total = result.summary("rating").iloc[-1]
        assert total["shortfall_contribution"] == pytest.approx(
            measure(result, "expected shortfall")["value"]
        )
        assert total["expected_loss"] == pytest.approx(measure(result, "expected loss")["value"])


def test_spreads_reprice_by_hand(static):
    loans = pd.DataFrame([{"rating": "A", "exposure": 100, "lgd": 0.4, "maturity": 4}])
    for spreads, widening in [
        ({"A": 0.01, "B": 0.03}, 0.02),
        (None, np.log((1 - 0.4 * 0.07596) / (1 - 0.4 * 0.2502)) / 3),
    ]:
        result = loss_distribution(
            static, loans, mode="market", spreads=spreads, simulations=10_000
        )
        np.testing.assert_allclose(
            np.unique(result.losses), [0, 100 * -np.expm1(-3 * widening), 40]
        )


@given(st.floats(0.1, 30), st.sampled_from([0, 0.05]), st.floats(-0.06, 0.3), st.integers(0, 2))
def test_repricing_discounts_the_cash_flows(years, rate, widening, kind):
    times, force = np.linspace(0, years, 20_001), np.log1p(rate)
    annuity = (
        np.expm1(-force * (years - times)) / np.expm1(-force * years) if rate else 1 - times / years
    )
    balance = [times < years, 1 - times / years, annuity][kind].astype(float)
    flows = balance[:-1] * np.exp(force * times[1]) - balance[1:]
    expected = flows @ np.exp(-(force + widening) * times[1:])
    assert repriced(*np.array([[years], [rate], [kind], [widening]])) == pytest.approx(
        expected, rel=1e-3
    )


def test_basel_annex_5():
    weights = Basel(pd_floor=0.0003).risk_weight([0.0003, 0.001, 0.01, 0.05, 0.2])
    np.testing.assert_allclose(100 * weights, [14.44, 29.65, 92.32, 149.86, 238.23], atol=0.01)
    floored = Basel(pd_floor=0.0003).risk_weight
    assert floored(0, 0.45, 30) == floored(0.0003, 0.45, 5) < floored(0.00031, 0.45, 5)


@pytest.mark.parametrize(
    ("kind", "correlation"),
    [("mortgage", 0.15), ("revolving", 0.04), ("retail", 0.03 + 0.13 * np.exp(-0.7))],
)
def test_retail_capital_is_vasicek_less_expected_loss(kind, correlation):
    capital = 0.08 * Basel(asset_class=kind).risk_weight(0.02, 1, 5)
    assert capital == pytest.approx(vasicek(0.999, 0.02, correlation) - 0.02)


def test_basel_uses_through_the_cycle_pds(make_fit):
    fit = make_fit([[0.9, 0.09, 0.01], [0.1, 0.85, 0.05]], 0.2, 0.7, path=[-3])
    loans = pd.DataFrame({"rating": [*"ABD"], "exposure": 100})
    result = loss_distribution(fit, loans, simulations=10_000)
    np.testing.assert_allclose(result.loans["basel_capital"] / 0.08, [92.32, 149.86, 0], atol=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": "3M"}, "whole periods"),
        ({"levels": [99]}, "confidence level"),
        ({"simulations": 1000}, "needs at least 10,000"),
        ({"spreads": {"A": 0.01}}, "--mode market"),
        ({"mode": "market", "spreads": {"A": 0.01}}, "one spread for each"),
        ({"mode": "market", "spreads": {"A": 50, "B": 300}}, "yearly fractions"),
        ({"scenarios": ["baseline", "replay:2008"]}, "one scenario"),
        ({}, "rows 1, 2: obligor 'x' has several ratings"),
    ],
)
def test_bad_requests_are_refused(static, options, message):
    loans = pd.DataFrame({"rating": [*"AB"], "exposure": 1, "obligor": "x"})
    with pytest.raises(mg.InputError, match=message):
        loss_distribution(static, loans, **options)


def test_values_in_ratings_that_the_fit_lacks_are_refused_or_mapped(static):
    loans = uniform(1).assign(value_Aa=1.0, value_Ba=0.75, value_date="2012-12-31")
    options = {"mode": "market", "simulations": 1000, "levels": [0.9]}
    with pytest.raises(mg.InputError, match="value_Aa is the value in none of the fit's ratings"):
        loss_distribution(static, loans, **options)
    mapped = mg.risk.read_portfolio(loans, map={"Aa": "A", "Ba": "B"})
    result = loss_distribution(static, mapped, **options)
    assert measure(result, "expected loss")["value"] == pytest.approx(0.08 * 0.25 + 0.02)


def test_basel_correlations_take_lists_and_whole_numbers():
    np.testing.assert_allclose(Basel().correlation([0.01, 0.02]), [0.19278, 0.16415], atol=1e-5)
    assert Basel(asset_class="mortgage").correlation(0) == 0.15
    with pytest.raises(mg.InputError, match="PDs are fractions"):
        Basel().correlation(2)
    with pytest.raises(mg.InputError, match="a maturity is"):
        Basel().risk_weight(0.01, maturity=-3)
