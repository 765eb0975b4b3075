import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import migrato as mg
from migrato.risk import matrix_between

LOADING, PERSISTENCE, RATE = -0.8, 0.6, 0.3


@pytest.fixture(scope="module")
def observed():
    return mg.assume("intensity")


def two_states(first="2001"):
    parameters = {"baseline": [RATE], "loading": [LOADING], "persistence": PERSISTENCE}
    layout = mg.models.portfolio({"A": 100}, first, periods=3)
    known = mg.models.Truth(
        mg.preset("intensity-latent"), parameters | {"factor": [0.5, 0, -2]}, layout
    )
    return mg.assume(known)


def test_the_product_solves_kolmogorovs_forward_equation(observed):
    known = mg.models.truth("intensity")
    series = known.layout.covariates["activity"].to_numpy()

    def slope(years, flat):
        effect = known.parameters["coefficient"][:, 0] * series[int(4 * years)]
        generator = np.zeros((8, 8))
        generator[:7][~np.eye(7, 8, dtype=bool)] = known.parameters["baseline"] * np.exp(effect)
        return (flat.reshape(8, 8) @ (generator - np.diag(generator.sum(axis=1)))).ravel()

    span = ((1 + 14 / 28) / 12, 1 + (3 + 10 / 30) / 12)
    solved = integrate.solve_ivp(slope, span, np.eye(8).ravel(), rtol=1e-10, atol=1e-12)
    ours = matrix_between(observed, "2006-02-14", "2007-04-10")[0, 0]
    np.testing.assert_allclose(ours, solved.y[:, -1].reshape(8, 8), atol=1e-8)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 2922), min_size=3, max_size=3).map(sorted))
def test_matrices_compose(observed, days):
    a, b, c = (str(np.datetime64("2005-12-31") + np.timedelta64(day, "D")) for day in days)
    first, second, whole = (
        matrix_between(observed, *pair).to_numpy() for pair in ((a, b), (b, c), (a, c))
    )
    np.testing.assert_allclose(first @ second, whole, rtol=1e-9)


def test_a_whole_period_is_the_point_in_time_matrix(observed):
    expected = mg.risk.transition_matrix(observed, at="2009Q1")
    np.testing.assert_allclose(matrix_between(observed, "2008-12-31", "2009-03-31"), expected)


def survival(years, mean, sd):
    return stats.norm(mean, sd).expect(
        lambda x: np.exp(-years * RATE * np.exp(LOADING * x)), lb=-12, ub=12
    )


def test_the_cycle_is_integrated_out_after_the_data_or_on_request():
    fit, inside = two_states(), np.exp(-0.25 * RATE * np.exp(-2 * LOADING))
    found = matrix_between(fit, "2003-09-30", "2004-06-30")
    ahead = survival(0.5, -2 * PERSISTENCE, np.sqrt(1 - PERSISTENCE**2))
    assert found[0, 0, 0, 0].item() == pytest.approx(inside * ahead, abs=1e-4)
    assert found.attrs["notes"] == ["After 2003, the cycle is integrated out."]
    later = survival(0.5, -2 * PERSISTENCE**2, np.sqrt(1 - PERSISTENCE**4))
    found = matrix_between(fit, "2005-03-31", "2005-09-30")
    assert found[0, 0, 0, 0].item() == pytest.approx(later, abs=1e-4)
    found = matrix_between(fit, "2003-03-31", "2003-09-30", cycle="integrated")
    assert found[0, 0, 0, 0].item() == pytest.approx(survival(0.5, 0, 1), abs=1e-4)


def test_numbered_periods_take_numbers():
    found = matrix_between(two_states("1"), 0.5, 1.25)[0, 0, 0, 0].item()
    assert found == pytest.approx(np.exp(-RATE * (0.5 * np.exp(0.5 * LOADING) + 0.25)))


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        ("2005-12-30", "2007-01-01", "not between the start of the data, 2005-12-31"),
        ("2007-01-01", "2300-01-01", "100 years after"),
        ("2008-01-01", "2007-01-01", "is before the start"),
        ("2008Q1", "2009-01-01", "is not a date such as"),
    ],
)
def test_bad_dates_are_refused(observed, start, end, message):
    with pytest.raises(mg.InputError, match=message):
        matrix_between(observed, start, end)


def test_a_model_in_discrete_time_is_refused():
    with pytest.raises(mg.InputError, match="p3 moves in whole periods"):
        matrix_between(mg.assume("p3"), "1990-01-01", "1991-01-01")


def test_the_seed_sets_the_paths_after_the_data():
    one, again, other = (
        matrix_between(two_states(), "2003-12-31", "2005-06-30", seed=seed) for seed in (1, 1, 2)
    )
    assert one.equals(again)
    assert 0 < abs(one - other).max() < 0.005
