import numpy as np
import pandas as pd
import pytest
from scipy import stats

from migrato.data import Counts, Histories, datasets, periods
from migrato.errors import InputError
from migrato.matrices import homogeneity_test, momentum_test


def counts_of(moves):
    return Counts(moves[:, None], periods.consecutive(2000, len(moves)), ("A", "B"))


def test_homogeneity_statistic_is_the_g_test():
    counts = datasets.sp_annual()
    found = homogeneity_test(counts).set_index("rating")
    expected = stats.chi2_contingency(counts.moves[:, 0, 4], lambda_="log-likelihood")
    assert found.loc["BB", ["statistic", "df"]].tolist() == pytest.approx(
        [expected[0], expected[2]]
    )
    assert found.loc["all", "statistic"] == pytest.approx(found["statistic"][:-1].sum())
    assert found.loc["all", "p_value"] < 0.001


def test_homogeneity_p_values_are_uniform_in_sparse_tables():
    random, rows = np.random.default_rng(0), [[0.97, 0.025, 0.005], [0.05, 0.93, 0.02]]
    tables = random.multinomial(40, rows, size=(60, 8, 2))
    found = [homogeneity_test(counts_of(table))["p_value"].iloc[-1] for table in tables]
    assert stats.kstest(found, "uniform").pvalue > 0.05


def test_a_rating_with_nothing_to_compare_has_no_p_value():
    found = homogeneity_test(counts_of(np.array([[[9, 0, 0], [1, 8, 1]], [[7, 0, 0], [0, 9, 1]]])))
    assert found["p_value"].isna().tolist() == [True, False, False]


def pooled_downgrades(histories):
    return momentum_test(histories).set_index(["move", "rating"]).loc["downgrade", "all"]


def test_momentum_is_recovered(simulate):
    data = simulate(1, obligors=2000, speed=lambda time, came_down: 1 + came_down, bound=2)
    found = pooled_downgrades(data)
    assert found["lower"] < 2 < found["upper"] < 2.5
    assert found["p_value"] < 1e-6


def test_a_bad_year_does_not_pass_for_momentum(simulate):
    def speed(time, came_down):
        return 4 if time > 3 else 0.5

    found = pd.DataFrame(
        pooled_downgrades(simulate(seed, speed=speed, bound=4)) for seed in range(25)
    )
    assert np.log(found["ratio"]).mean() == pytest.approx(0, abs=0.08)
    assert (found["p_value"] < 0.1).sum() <= 6
    crude = found.eval("moves_after / years_after / (moves_other / years_other)")
    assert np.log(crude).mean() > 0.3


def test_momentum_in_one_stratum_is_the_binomial_test():
    rows = [(n, 0, "A") for n in range(4)] + [(n, 0.25, "B") for n in range(4)]
    rows += [(n, 0.75, "D") for n in (0, 1, 2, 4)] + [(n, 0, "B") for n in range(4, 14)]
    frame = pd.DataFrame(rows, columns=["id", "time", "rating"])
    found = pooled_downgrades(Histories.from_frame(frame, scale="A,B,D", end=1))
    assert found["ratio"] == pytest.approx((3 / 2.25) / (1 / 9.75))
    assert found["p_value"] == pytest.approx(2 * stats.binom.sf(2, 4, 2.25 / 12))


def test_momentum_needs_histories():
    with pytest.raises(InputError, match="needs rating histories"):
        momentum_test(datasets.sp_annual())
