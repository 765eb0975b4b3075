from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from migrato.models.families.intensity.exponential import score_cohorts, transition_rows


def generator(rates):
    square = np.pad(rates, [(0, rates.shape[1] - len(rates)), (0, 0)])
    return square - np.diag(square.sum(axis=1))


def long_series(rates):
    """Taylor's series in 80 digits."""
    with localcontext(prec=80):
        exact = generator(np.vectorize(Decimal)(rates).astype(object))
        exact = np.vectorize(lambda entry: entry if isinstance(entry, Decimal) else Decimal(0))(
            exact
        )
        total = term = np.eye(len(exact), dtype=int).astype(object)
        for power in range(1, 150):
            term = term @ exact / power
            total = total + term
    return total.astype(float)[: len(rates)]


@given(st.integers(0, 10**6), st.integers(1, 7), st.booleans())
def test_every_probability_is_accurate_relative_to_its_size(seed, ratings, default):
    rng, shape = np.random.default_rng(seed), (ratings, ratings + default)
    rates = 10 ** rng.uniform(-12, 0.3, shape) * (rng.random(shape) < 0.6) * (1 - np.eye(*shape))
    np.testing.assert_allclose(transition_rows(rates[None])[0], long_series(rates), rtol=1e-11)


@pytest.mark.parametrize("rate", [1e-6, 0.1, 40.0])
def test_a_chain_of_equal_steps_is_a_poisson_process(rate):
    rows = transition_rows(rate * np.eye(21, 22, 1)[None])[0]
    np.testing.assert_allclose(rows[0, :-1], stats.poisson.pmf(np.arange(21), rate), rtol=1e-11)
    assert rows[0, -1] == pytest.approx(stats.poisson.sf(20, rate), rel=1e-11, abs=0)


def test_a_batch_of_any_length_gives_each_matrix_its_own_result():
    rates = np.random.default_rng(1).random((70, 4, 5)) * np.geomspace(1e-3, 30, 70)[:, None, None]
    expected = [linalg.expm(generator(each))[:4] for each in rates]
    np.testing.assert_allclose(transition_rows(rates), expected, atol=1e-12)


def test_rates_beyond_reach_give_no_number():
    assert np.isnan(transition_rows(np.array([[[0, 1e200]]]))).all()


@given(st.integers(0, 10**6), st.integers(1, 8))
def test_the_score_is_scipys_frechet_derivative(seed, ratings):
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0.01, 1, (35, ratings, ratings + 1))
    moves = rng.poisson(2, rates.shape).astype(float)
    values, slopes = score_cohorts(rates, moves)
    for index in (0, 34):
        rows = linalg.expm(generator(rates[index]))[:-1]
        weights = np.pad(moves[index] / rows, [(0, 1), (0, 0)])
        expected = linalg.expm_frechet(generator(rates[index]).T, weights, compute_expm=False)
        assert values[index] == pytest.approx((moves[index] * np.log(rows)).sum(), rel=1e-10)
        np.testing.assert_allclose(slopes[index], expected[:-1], rtol=1e-9, atol=1e-12)
