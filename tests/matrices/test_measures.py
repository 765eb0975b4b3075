import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, stats

from migrato import matrices
from migrato.data import datasets
from migrato.errors import InputError

# Gagliardini and Gouriéroux (2004): the wholesale sector in 2001, and its adjusted form.
TABLE_1 = [
    [0.7155, 0.0979, 0.0241, 0.0113, 0.0031, 0.0002, 0.0002, 0.0002, 0.1474],
    [0.1226, 0.5977, 0.1031, 0.0321, 0.0187, 0.0022, 0.0008, 0.0011, 0.1216],
    [0.0169, 0.2544, 0.4232, 0.1145, 0.0477, 0.0079, 0.0025, 0.0026, 0.1305],
    [0.0085, 0.0600, 0.2519, 0.3517, 0.1223, 0.0297, 0.0109, 0.0070, 0.1579],
    [0.0011, 0.0413, 0.0924, 0.2450, 0.2934, 0.0755, 0.0339, 0.0200, 0.1974],
    [0.0000, 0.0114, 0.0509, 0.1500, 0.2500, 0.1640, 0.0842, 0.0307, 0.2588],
    [0.0000, 0.0076, 0.0317, 0.0544, 0.1903, 0.1224, 0.1813, 0.0650, 0.3474],
    [0, 0, 0, 0, 0, 0, 0, 1, 0],
]
TABLE_2 = [
    [0.8392, 0.1148, 0.0282, 0.0133, 0.0036, 0.0003, 0.0003, 0.0003],
    [0.1396, 0.6804, 0.1174, 0.0366, 0.0213, 0.0025, 0.0009, 0.0013],
    [0.0194, 0.2925, 0.4867, 0.1316, 0.0549, 0.0090, 0.0029, 0.0030],
    [0.0101, 0.0713, 0.2991, 0.4177, 0.1452, 0.0352, 0.0130, 0.0084],
    [0.0014, 0.0514, 0.1152, 0.3053, 0.3656, 0.0940, 0.0422, 0.0249],
    [0.0000, 0.0154, 0.0686, 0.2024, 0.3373, 0.2213, 0.1136, 0.0414],
    [0.0000, 0.0116, 0.0486, 0.0833, 0.2917, 0.1875, 0.2778, 0.0995],
    [0, 0, 0, 0, 0, 0, 0, 1],
]


def test_gagliardini_and_gourieroux_table_1_gives_table_2():
    # Rounding to 0.00005 enters through the result, its own cell, and the eight in the row's sum.
    rated = 1 - np.array(TABLE_1)[:, -1:]
    rounding = 5e-5 * (1 + (1 + 8 * np.array(TABLE_2)) / rated)
    assert (abs(matrices.remove_withdrawals(TABLE_1) - TABLE_2) <= rounding).all()


def test_a_row_with_no_withdrawals_is_unchanged():
    assert list(matrices.remove_withdrawals([0.25, 0.5, 0.25, 0])) == [0.25, 0.5, 0.25]


def test_thresholds_are_normal_quantiles_from_default_upwards():
    bbb = np.array([0.02, 0.33, 5.95, 86.93, 5.30, 1.17, 0.12, 0.18]) / 100
    expected = stats.norm.ppf(1 - bbb.cumsum()[:-1])
    assert matrices.to_thresholds([bbb])[0] == pytest.approx(expected)


@given(
    arrays(int, (2, 3, 5), elements=st.sampled_from([0, 1, 7, 10**15])).filter(
        lambda n: n.sum(-1).all()
    ),
    st.sampled_from(["probit", "logit"]),
)
def test_thresholds_lead_back_to_their_matrix(weights, link):
    rows = weights / weights.sum(-1, keepdims=True)
    found = matrices.from_thresholds(matrices.to_thresholds(rows, link), link)
    assert found == pytest.approx(rows, abs=1e-14)
    assert found[..., [0, -1]] == pytest.approx(rows[..., [0, -1]], rel=1e-9, abs=0)


def test_rising_thresholds_are_refused():
    with pytest.raises(InputError, match="fall"):
        matrices.from_thresholds([[-1, 1]])


def test_stationary_distribution_is_the_limit_of_powers():
    batch = np.array([TABLE_2, np.linalg.matrix_power(TABLE_2, 2)])
    batch /= batch.sum(-1, keepdims=True)
    closed = batch.copy()
    closed[:, -1] = [0.5, 0.3, 0.2, 0, 0, 0, 0, 0]
    limit = np.linalg.matrix_power(closed, 2000)[:, 0]
    assert matrices.stationary(batch[:, :-1], [0.5, 0.3, 0.2]) == pytest.approx(limit)
    assert matrices.stationary(batch)[:, -1] == pytest.approx(1)


def test_two_closed_classes_have_no_single_stationary_distribution():
    with pytest.raises(InputError, match="no single"):
        matrices.stationary(np.eye(2))


def test_mobility_of_an_even_spread_is_the_chance_of_moving():
    even = np.full((4, 4), 0.1) + 0.6 * np.eye(4)
    assert matrices.mobility([even, np.eye(4)]) == pytest.approx([0.3, 0])


def test_z_index_recovers_a_simulated_cycle():
    random = np.random.default_rng(3)
    z = stats.zscore(random.normal(size=40), ddof=1)
    average = np.array([[0.9, 0.08, 0.015, 0.005], [0.08, 0.8, 0.09, 0.03], [0.01, 0.1, 0.7, 0.19]])
    cuts = stats.norm.ppf(1 - average.cumsum(1)[:, :-1])
    below = stats.norm.cdf((cuts - np.sqrt(0.08) * z[:, None, None]) / np.sqrt(0.92))
    counts = random.multinomial(50_000, -np.diff(below, prepend=1, append=0))
    found = matrices.z_index(np.insert(counts, 5, 0, axis=0))
    assert found.identified and np.isnan(found.z[5])
    assert found.correlation == pytest.approx(0.08, abs=0.003)
    assert np.delete(found.z, 5) == pytest.approx(z, abs=0.06)


def test_z_index_minimises_the_weighted_squares_on_real_counts():
    counts = datasets.sp_annual().moves[:, 0]
    z, correlation, cuts, _ = matrices.z_index(counts)
    assert np.var(z, ddof=1) == pytest.approx(1, abs=1e-5)

    def misfit(value, table):
        below = stats.norm.cdf((cuts - np.sqrt(correlation) * value) / np.sqrt(1 - correlation))
        fitted, cohort = -np.diff(below, prepend=1, append=0), table.sum(1, keepdims=True)
        terms = cohort * (table / cohort - fitted) ** 2
        return (terms[fitted > 0] / (fitted * (1 - fitted))[fitted > 0]).sum()

    for year in (2, 9, 14):
        best = optimize.minimize_scalar(misfit, bounds=(-4, 4), args=(counts[year],)).x
        assert z[year] == pytest.approx(best, abs=1e-4)


def test_z_index_says_when_there_is_no_cycle_to_find():
    assert not matrices.z_index([[[90, 10]]] * 5).identified


def test_entry_shares_may_have_leading_axes_of_their_own():
    found = matrices.stationary([[0.9, 0, 0.1], [0, 0.5, 0.5]], np.eye(2))
    assert found == pytest.approx(np.array([[10 / 11, 0, 1 / 11], [0, 2 / 3, 1 / 3]]))
