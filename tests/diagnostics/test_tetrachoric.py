import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from migrato.diagnostics.tetrachoric import normal_correlation


@given(st.floats(-4.5, 1), st.floats(-4.5, 1), st.floats(-0.1, 0.7))
def test_a_correlation_comes_back_from_its_joint_probability(first, second, correlation):
    def both(x):
        given_x = stats.norm.cdf((second - correlation * x) / np.sqrt(1 - correlation**2))
        return stats.norm.pdf(x) * (given_x - stats.norm.cdf(second))

    covariance = integrate.quad(both, -12, first, epsabs=1e-20, full_output=True)[0]
    found = normal_correlation(*np.array([[first], [second], [covariance]]))
    assert found == pytest.approx(correlation, abs=1e-6)


def test_the_ends_of_the_range():
    zeros = np.zeros(4)
    found = normal_correlation(zeros, zeros, np.array([0, 0.25, -0.25, 1 / 12]))
    np.testing.assert_allclose(found, [0, 1, -1, 0.5], atol=1e-9)
