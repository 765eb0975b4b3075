import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from migrato.inference.mixing import mixing, tail_ess


def chains_of(seed, count, chains, draws, persistence):
    rng = np.random.default_rng(seed)
    return signal.lfilter([1], [1, -persistence], rng.standard_normal((count, chains, draws)))


@given(
    st.integers(0, 2**32),
    st.integers(2, 4),
    st.integers(4, 300),
    st.floats(-0.9, 0.99),
    st.sampled_from([0.0, 3.0]),
)
def test_the_figures_are_those_of_arviz(seed, chains, draws, persistence, offset):
    series = chains_of(seed, 3, chains, draws, persistence)
    series[0, 0] += offset
    series[1] = np.exp(series[1])
    series[2, :, 2::3] = series[2, :, 1:-1:3]  # a sampler repeats a draw when it rejects
    found = mixing(series)
    np.testing.assert_allclose(found.rhat, array_stats.rhat(series))
    np.testing.assert_allclose(found.bulk_ess, array_stats.ess(series, method="bulk"))
    np.testing.assert_allclose(
        tail_ess(series[:2]), array_stats.ess(series[:2], method="tail", prob=(0.05, 0.95))
    )


def test_an_autoregression_has_its_known_effective_size_in_every_chunk():
    series = chains_of(1, 40, 4, 5000, 0.6)
    found = mixing(series)
    np.testing.assert_allclose(found.bulk_ess, array_stats.ess(series, method="bulk"))
    assert found.bulk_ess.mean() == pytest.approx(20_000 * 0.4 / 1.6, rel=0.03)
    assert found.rhat == pytest.approx(1, abs=0.005)


def test_chains_that_are_stuck_apart_have_a_huge_rhat():
    assert mixing(np.arange(2.0)[None, :, None].repeat(50, axis=-1)).rhat[0] > 100
