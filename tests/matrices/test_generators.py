import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import linalg, optimize

from migrato import matrices
from migrato.errors import InputError

# Jarrow, Lando and Turnbull's matrix, as Israel, Rosenthal and Wei (2001) print it.
JLT = np.array(
    [
        [0.8910, 0.0963, 0.0078, 0.0019, 0.0030, 0, 0, 0],
        [0.0086, 0.9010, 0.0747, 0.0099, 0.0029, 0.0029, 0, 0],
        [0.0009, 0.0291, 0.8894, 0.0649, 0.0101, 0.0045, 0, 0.0009],
        [0.0006, 0.0043, 0.0656, 0.8427, 0.0644, 0.0160, 0.0018, 0.0045],
        [0.0004, 0.0022, 0.0079, 0.0719, 0.7764, 0.1043, 0.0127, 0.0241],
        [0, 0.0019, 0.0031, 0.0066, 0.0517, 0.8246, 0.0435, 0.0685],
        [0, 0, 0.0116, 0.0116, 0.0203, 0.0754, 0.6493, 0.2319],
    ]
)
REPAIRS = ["diagonal", "weighted", "nearest"]

any_rows = arrays(int, (3, 4), elements=st.integers(0, 9)).filter(lambda n: n.sum(1).all())
any_matrix = any_rows.map(lambda n: n / n.sum(1, keepdims=True))


def random_generators(shape):
    rates = np.random.default_rng(1).exponential(0.05, (*shape, 5, 5)) * (1 - np.eye(5))
    rates[..., -1, :] = 0
    return rates - np.eye(5) * rates.sum(-1, keepdims=True)


@pytest.mark.parametrize(("repair", "distance"), [("diagonal", 0.002736), ("weighted", 0.002686)])
def test_israel_rosenthal_wei(repair, distance):
    assert matrices.generator(JLT, repair).error == pytest.approx(distance, abs=5e-7)


def test_israel_rosenthal_wei_with_rows_forced_to_zero():
    rates = matrices.generator(JLT, "diagonal").matrix
    distance = abs(matrices.exponential(rates) - matrices.square(JLT)).sum()
    assert distance == pytest.approx(0.002874, abs=5e-7)


def test_svd_mobility():
    assert matrices.mobility(JLT) == pytest.approx(0.171205, abs=5e-7)


@pytest.mark.parametrize("repair", REPAIRS)
def test_true_generators_come_back_in_batches(repair):
    rates = random_generators((2, 3))
    found = matrices.generator(linalg.expm(rates / 2), repair, years=0.5)
    assert found.matrix == pytest.approx(rates, abs=1e-11)
    assert found.error.shape == (2, 3)
    assert matrices.embeddability(linalg.expm(rates)).embeddable.all()


def test_logarithm_without_a_full_set_of_eigenvectors():
    rates = np.array([[-0.3, 0.3, 0], [0, -0.3, 0.3], [0, 0, 0]])
    assert matrices.logarithm(linalg.expm(rates)) == pytest.approx(rates, abs=1e-12)


def test_nearest_repair_solves_the_least_squares_problem():
    logs, found = matrices.logarithm(JLT), matrices.generator(JLT, "nearest").matrix
    for row in range(7):
        basis = np.delete(np.eye(8) - np.eye(8)[row], row, axis=0).T
        assert found[row] == pytest.approx(basis @ optimize.nnls(basis, logs[row])[0], abs=1e-12)


@given(any_matrix, st.sampled_from(REPAIRS))
def test_any_matrix_gives_a_valid_generator_and_its_error(matrix, repair):
    rates, _, error = matrices.generator(matrix, repair)
    assert (rates[~np.eye(4, dtype=bool)] >= 0).all()
    assert abs(rates.sum(1)).max() < 1e-6 * max(1, abs(rates).max())
    assert error == pytest.approx(abs(linalg.expm(rates) - matrices.square(matrix)).sum())


@given(any_matrix, st.sampled_from(REPAIRS))
def test_powers_are_valid_and_default_never_falls(matrix, repair):
    horizons = [0, 1 / 12, 0.5, 0.99, 1, 1.01, 1.9, 2]
    powers = np.array([matrices.power(matrix, h, repair).matrix for h in horizons])
    assert (powers >= 0).all()
    assert powers.sum(-1) == pytest.approx(1)
    assert (np.diff(powers[..., -1], axis=0) >= -1e-12).all()


def test_monthly_root_comes_with_its_method_and_error():
    annual = matrices.square(JLT / JLT.sum(1, keepdims=True))
    root, method, error = matrices.power(annual, 1 / 12)
    assert "weighted" in method
    assert 0 < error < 0.004
    assert error == pytest.approx(abs(np.linalg.matrix_power(root, 12) - annual).sum())


def test_fractional_power_is_exact_where_a_generator_exists():
    rates = random_generators((4,))
    found = matrices.power(linalg.expm(rates), 2.25).matrix
    assert found == pytest.approx(linalg.expm(2.25 * rates), abs=1e-12)


def test_embeddability_gives_its_reasons():
    verdict = matrices.embeddability(JLT)
    assert verdict.ruled_out and not verdict.embeddable
    assert verdict.obstacles["a state can be reached in several moves but never in one"]
    swapping = [[0.2, 0.8], [0.8, 0.2]]
    assert matrices.embeddability(swapping).obstacles["the determinant is not positive"]
    assert np.isnan(matrices.logarithm(swapping)).all()


def test_a_generator_on_another_branch_is_not_ruled_out():
    cycle = 4 * (np.roll(np.eye(3), 1, axis=1) - np.eye(3))
    verdict = matrices.embeddability(linalg.expm(cycle))
    assert not verdict.ruled_out


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (100 * JLT, "adds up to 100"),
        ([[1.1, -0.1], [0, 1]], "negative"),
        ([[np.nan, np.nan], [0, 1]], "no data"),
        ([0.5, 0.5], "two axes"),
        ([[1, 0], [0, 1], [0, 1]], "3 rows"),
    ],
)
def test_what_is_not_a_transition_matrix_is_refused(matrix, cause):
    with pytest.raises(InputError, match=cause):
        matrices.generator(matrix)
