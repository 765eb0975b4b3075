import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special

import migrato as mg

TABLE_11 = [
    [97.73, 2.04, 0.17, 0.03, 0.02, 0.00, 0.00, 0.00],
    [0.17, 97.89, 1.82, 0.07, 0.02, 0.03, 0.00, 0.00],
    [0.02, 0.49, 97.91, 1.42, 0.11, 0.05, 0.00, 0.00],
    [0.00, 0.06, 1.27, 97.13, 1.31, 0.17, 0.02, 0.03],
    [0.01, 0.02, 0.12, 1.54, 95.70, 2.33, 0.15, 0.14],
    [0.00, 0.02, 0.08, 0.09, 1.30, 96.01, 1.54, 0.96],
    [0.01, 0.01, 0.09, 0.24, 0.41, 3.03, 84.24, 11.97],
    [0, 0, 0, 0, 0, 0, 0, 100],
]
YEAR = np.array([[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]])


def only(result):
    return result.to_numpy()[0, 0]


def slow_product(fit, periods, start=None, paths=200_000):
    """Independent paths of the factor, and the product of their matrices, written out plainly."""
    rng = np.random.default_rng(5)
    cuts, sd, persistence = (
        fit.posterior[name].to_numpy()[0, 0]
        for name in ("thresholds", "innovation_sd", "persistence")
    )
    factor = rng.normal(0, sd / np.sqrt(1 - persistence**2), paths)
    if start is not None:
        factor[:] = start
    product = np.eye(3)
    for _ in range(periods):
        below = special.ndtr(cuts - factor[:, None, None])
        matrix = np.tile(np.eye(3), (paths, 1, 1))
        matrix[:, :2] = -np.diff(below, prepend=1, append=0)
        product = product @ matrix
        factor = persistence * factor + rng.normal(0, sd, paths)
    return product.mean(axis=0)


def test_wendin_and_mcneil_table_11():
    matrix = mg.risk.transition_matrix(mg.assume("p3"), covariates="mean")
    np.testing.assert_allclose(100 * only(matrix), TABLE_11, atol=0.01, rtol=0)


def test_long_matrices_integrate_the_serial_dependence(make_fit):
    fit = make_fit(correlation=0.4, persistence=0.9)
    matrix = only(mg.risk.transition_matrix(fit, 6))
    np.testing.assert_allclose(matrix, slow_product(fit, 6), atol=0.003)
    np.testing.assert_allclose(only(mg.risk.transition_matrix(fit)), YEAR, atol=1e-9)
    assert abs(matrix - np.linalg.matrix_power(YEAR, 6)).max() > 0.03


def test_a_matrix_at_a_period_starts_in_its_state_and_spot_matrices_after_it(cyclical):
    at = only(mg.risk.transition_matrix(cyclical, 4, at=2011))
    np.testing.assert_allclose(at, slow_product(cyclical, 4, start=-1.0), atol=0.002)
    first = only(mg.risk.transition_matrix(cyclical, at=2011))
    after = only(mg.risk.spot_matrices(cyclical, 3, as_of=2011))[-1]
    np.testing.assert_allclose(first @ after, at, atol=0.002)


@pytest.mark.parametrize(
    ("horizon", "years"), [(0.25, 0.25), ("3M", 0.25), ("2.5Y", 2.5), ("2", 2)]
)
def test_fractional_horizons_are_matrix_powers_without_a_cycle(static, horizon, years):
    expected = linalg.fractional_matrix_power(YEAR, years)
    np.testing.assert_allclose(
        only(mg.risk.transition_matrix(static, horizon)), expected, atol=1e-9
    )


def test_a_bare_horizon_counts_periods(make_fit):
    quarterly = make_fit(first="2001Q1")
    for horizon in (4, "1Y", "12m"):
        matrix = only(mg.risk.transition_matrix(quarterly, horizon))
        np.testing.assert_allclose(matrix, np.linalg.matrix_power(YEAR, 4), atol=1e-9)


def test_a_repaired_root_is_valid_and_says_so(make_fit):
    fit = make_fit([[0.9, 0.099999, 0.000001], [0.1, 0.6, 0.3]])
    result = mg.risk.transition_matrix(fit, "1M")
    assert only(result).min() >= 0
    assert only(result)[0, 2] < 0.000001
    np.testing.assert_allclose(only(result).sum(axis=1), 1)
    assert "was repaired" in result.attrs["notes"][-1]


def test_a_covariate_that_would_be_ignored_is_refused(static):
    with pytest.raises(mg.InputError, match="no covariates that can be held"):
        mg.risk.transition_matrix(static, covariates={"gdp": -3})


@pytest.mark.parametrize("horizon", [0, -1, "soon", "3W", float("nan"), float("inf"), 1000, ""])
def test_bad_horizons_are_refused(static, horizon):
    with pytest.raises(mg.InputError, match="the horizon"):
        mg.risk.transition_matrix(static, horizon)


@settings(max_examples=15)
@given(
    st.floats(0.01, 0.5),
    st.floats(0, 0.95),
    st.floats(-2, 2),
    st.floats(1e-6, 0.05),
    st.integers(2, 5),
)
def test_forward_generators_give_back_the_spot_matrices(
    make_fit, correlation, persistence, now, default, years
):
    rows = [[0.92 - default, 0.08, default], [0.1, 0.8, 0.1]]
    fit = make_fit(rows, correlation, persistence, path=[now])
    result = mg.risk.forward_generators(fit, years, paths=200)
    spots = only(mg.risk.spot_matrices(fit, years, step="3M", paths=200))
    rates, errors, before = only(result), only(result["repair_error"]), np.eye(3)
    assert (rates * (1 - np.eye(3))).min() >= 0
    np.testing.assert_allclose(rates.sum(axis=-1), 0, atol=1e-12)
    assert spots.min() >= 0
    assert np.diff(spots[..., -1], axis=0).min() >= -1e-12
    np.testing.assert_allclose(spots.sum(axis=-1), 1)
    for year, after in enumerate(spots[3::4]):
        missed = abs(before @ linalg.expm(rates[year]) - after).sum()
        assert missed == pytest.approx(errors[year], abs=1e-9)
        assert (missed > 1e-8) == ("flag" in result.coords and result["flag"][year, 0, 0] != "")
        half = before @ linalg.expm(rates[year] / 2)
        assert abs(half - spots[4 * year + 1]).sum() <= 2 * missed + 1e-9
        before = after


def test_forward_generators_are_exact_where_the_logarithm_is_one(static, cyclical):
    rates = only(mg.risk.forward_generators(static, 3))
    np.testing.assert_allclose(rates, [linalg.logm(YEAR)] * 3, atol=1e-9)
    assert mg.risk.forward_generators(cyclical, 5)["repair_error"].max() < 1e-8


@pytest.mark.parametrize(
    ("first", "horizon", "notes"),
    [
        ("2001", 2, []),
        ("2001Q1", 1, ["Over 3 months (1 period)."]),
        ("2001Q1", "1Y", ["Over 12 months (4 periods)."]),
        ("2001-01", 1, ["Over 1 month (1 period)."]),
    ],
)
def test_a_matrix_says_its_length_where_periods_are_not_years(make_fit, first, horizon, notes):
    assert mg.risk.transition_matrix(make_fit(first=first), horizon).attrs["notes"] == notes


def test_a_year_is_no_starting_quarter(make_fit):
    with pytest.raises(mg.InputError, match="choose one from 2002Q1 to 2002Q4"):
        mg.risk.transition_matrix(make_fit(first="2001Q1"), at="2002")


def test_the_seed_sets_a_simulated_matrix(cyclical):
    one, again, other = (mg.risk.transition_matrix(cyclical, 2, seed=s) for s in (1, 1, 2))
    assert one.equals(again)
    assert 0 < abs(one - other).max() < 0.002
    with pytest.raises(mg.InputError, match="the seed must be"):
        mg.risk.transition_matrix(cyclical, seed=-1)
