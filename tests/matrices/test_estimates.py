from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from migrato.data import Counts, Histories, datasets
from migrato.errors import InputError, MigratoWarning
from migrato.matrices import estimate, fit_generator
from migrato.matrices.estimates import METHODS

PFEUFFER = np.array(
    [
        [208, 22, 2, 0, 0, 0, 0, 0],
        [5, 777, 67, 4, 0, 0, 0, 0],
        [0, 55, 1428, 135, 6, 1, 6, 4],
        [1, 6, 65, 1514, 66, 9, 3, 6],
        [0, 4, 1, 40, 886, 75, 9, 3],
        [0, 5, 3, 6, 48, 793, 47, 53],
        [0, 0, 0, 0, 1, 13, 77, 19],
    ]
)


def histories(starts, *moves, end="2020-12-31", scale="A,B,D", **options):
    rows = [(obligor, "2019-12-31", rating) for obligor, rating in enumerate(starts)]
    frame = pd.DataFrame([*rows, *moves], columns=["id", "date", "rating"])
    return Histories.from_frame(frame, scale=scale, end=end, **options)


def counts_of(rows, withdrawn=None):
    withdrawn = None if withdrawn is None else np.array([[withdrawn]])
    return Counts(np.array([[rows]]), ("2020",), tuple("ABC"[: len(rows)]), withdrawn=withdrawn)


@pytest.mark.parametrize(
    ("method", "from_a", "from_b"),
    [
        ("cohort", (0.9, 0.1, 0), (0.1, 0.8, 0.1)),
        ("duration", (0.908671, 0.086575, 0.004754), (0.089586, 0.816074, 0.094340)),
        ("aalen-johansen", (10 / 11, 9 / 110, 1 / 110), (1 / 11, 9 / 11, 1 / 11)),
    ],
)
def test_twenty_firms(method, from_a, from_b):
    moves = (0, "2020-01-31", "B"), (10, "2020-02-29", "A"), (11, "2020-06-30", "D")
    found = estimate(histories("A" * 10 + "B" * 10, *moves), method)
    assert found.mean == pytest.approx(np.array([from_a, from_b, (0, 0, 1)]), abs=5e-7)


def test_pfeuffer():
    fit = fit_generator(PFEUFFER)
    assert fit.converged
    assert -3194.255 <= fit.log_likelihood < -3194.253  # A maximum can only improve on the paper's.
    published = [-0.110, -0.095, -0.139, -0.101, -0.142, -0.193, -0.362, 0]
    assert np.diag(fit.generator) == pytest.approx(published, abs=5e-4)


def test_likelihood_recovers_a_generator_from_its_expected_counts(simulate):
    counts = 1e6 * linalg.expm(simulate.generator / 2)[:3]
    assert fit_generator(counts, years=0.5).generator == pytest.approx(simulate.generator, abs=1e-6)


def test_a_rating_that_nobody_stays_in_has_no_finite_rate():
    with pytest.warns(MigratoWarning, match="did not converge"):
        estimate(counts_of([[90, 0, 10], [0, 0, 20]]), "ml-generator")


@pytest.mark.parametrize("seed", range(3))
def test_moves_on_one_day_share_a_risk_set(seed):
    up, down = np.random.default_rng(seed).choice(10, 2, replace=False)
    data = histories("B" * 10, (up, "2020-06-15", "A"), (down, "2020-06-15", "D"))
    with pytest.warns(MigratoWarning):
        assert estimate(data, "aalen-johansen").mean[1] == pytest.approx([0.1, 0.8, 0.1])


def test_aalen_johansen_is_kaplan_meier_with_greenwoods_variance():
    from migrato.data.clock import YEAR
    from migrato.matrices.aalen_johansen import aalen_johansen

    moves = (0, "2020-02-01", "D"), (1, "2020-03-01", "NR"), (2, "2020-04-01", "D")
    data = histories("AAAAA", *moves, (9, "2020-01-15", "A"), scale="A,D")
    spells = data.spells()
    censored = replace(spells, target=spells.target % 2)
    found = aalen_johansen(censored, 2, data.start, YEAR)
    survival = 5 / 6 * 3 / 4
    assert found.matrix[0, 0] == pytest.approx(survival)
    assert found.variance[0, 0] == pytest.approx(survival**2 * (1 / 30 + 1 / 12))
    assert estimate(data, "aalen-johansen").mean[0, 0] == pytest.approx(survival)


def test_aalen_johansen_stacks_years_and_can_take_just_one():
    moves = (0, "2020-03-31", "D"), (1, "2021-06-30", "D")
    data = histories("AAAA", *moves, end="2021-12-31", scale="A,D")
    survival = {
        "pooled": estimate(data, "aalen-johansen"),
        "2021": estimate(data, "aalen-johansen", first=2021),
        "two years": estimate(data, "aalen-johansen", horizon=2),
    }
    expected = {"pooled": 6 / 7 * 5 / 6, "2021": 2 / 3, "two years": 1 / 2}
    assert {name: found.mean[0, 0] for name, found in survival.items()} == pytest.approx(expected)
    with pytest.warns(MigratoWarning, match="only 2 years"):
        assert estimate(data, "aalen-johansen", horizon=5).horizon == 2


def test_cohort_intervals_are_exact_and_finite_for_no_defaults():
    found = estimate(counts_of([[50, 0]]))
    assert found.upper[0, 1] == pytest.approx(1 - 0.05 ** (1 / 50))
    found = estimate(counts_of([[43, 7]]), interval=0.95)
    exact = stats.binomtest(7, 50).proportion_ci(0.95)
    assert (found.lower[0, 1], found.upper[0, 1]) == pytest.approx(exact)


@pytest.mark.parametrize("method", METHODS)
def test_no_defaults_of_fifty_leave_a_positive_bound(method):
    found = estimate(histories("A" * 50, scale="A,D"), method)
    assert found.mean[0, 1] == pytest.approx(0, abs=1e-9)
    assert found.upper[0, 1] == pytest.approx(1 - 0.05 ** (1 / 50), abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_rating_without_data_keeps_its_place_and_is_flagged(method):
    data = histories("AAAABBBB", (0, "2020-05-01", "B"), scale="A,B,C,D")
    with pytest.warns(MigratoWarning, match="No data is behind the row of C"):
        table = estimate(data, method).to_frame().set_index("from")
    assert len(table) == 16
    assert table.loc["C", ["mean", "lower", "upper"]].isna().all(axis=None)
    assert set(table.loc["C", "note"]) == {"no data"}
    assert list(table.loc["D", "mean"]) == [0, 0, 0, 1]


def test_passing_through_a_rating_without_data_is_flagged():
    with pytest.warns(MigratoWarning) as caught:
        estimate(counts_of([[8, 2, 0], [0, 0, 0]]), horizon=3)
    assert any("who reach B are taken to stay" in str(each.message) for each in caught)


@pytest.mark.parametrize("withdrawals", ["pro-rata", "keep"])
@pytest.mark.parametrize("method", ["cohort", "ml-generator"])
def test_cumulative_default_never_falls(method, withdrawals):
    counts = datasets.sp_annual()
    curve = [
        estimate(counts, method, horizon=h, withdrawals=withdrawals).mean[:, 7]
        for h in (1 / 12, 0.9, 1, 1.1, 2, 30)
    ]
    assert (np.diff(curve, axis=0) >= 0).all()


def test_withdrawals_are_shared_or_kept():
    counts = counts_of([[6, 2, 0], [1, 8, 1]], withdrawn=[2, 0])
    assert estimate(counts).mean[:2] == pytest.approx(np.array([[0.75, 0.25, 0], [0.1, 0.8, 0.1]]))
    kept = estimate(counts, withdrawals="keep")
    assert kept.destinations == kept.origins == ("A", "B", "D", "NR")
    assert kept.mean[0] == pytest.approx([0.6, 0.2, 0, 0.2])


def test_a_withdrawal_censors_or_competes():
    data = histories("AAAA", (0, "2020-06-30", "NR"), (1, "2020-06-30", "D"), scale="A,D")
    assert estimate(data, "duration").generator[0] == pytest.approx([-1 / 3, 1 / 3])
    kept = estimate(data, "duration", withdrawals="keep")
    assert kept.generator[0] == pytest.approx([-2 / 3, 1 / 3, 1 / 3])


def test_overlapping_cohorts_do_not_narrow_the_intervals():
    data = histories("A" * 50, end="2021-12-31", scale="A,D")
    with pytest.warns(MigratoWarning, match="overlap"):
        rolling = estimate(data.to_counts("1M", "1Y"))
    assert rolling.upper == pytest.approx(estimate(data).upper)


def test_defaults_only_data_gives_default_rates_and_no_more():
    counts = datasets.sp_annual_defaults()
    rates = counts.moves.sum((0, 1))[:, 1] / counts.cohorts.sum((0, 1))
    assert estimate(counts).mean[:, 1] == pytest.approx(rates)
    with pytest.raises(InputError, match="no migrations"):
        estimate(counts, horizon=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "duration"}, "needs rating histories"),
        ({"method": "kaplan"}, "one of cohort"),
        ({"horizon": float("nan")}, "horizon"),
        ({"sector": "banks"}, "no sector 'banks'"),
        ({"first": 1990}, "no period 1990"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        estimate(counts_of([[9, 1]]), **options)


def coverage(simulate, runs):
    cases = [(method, horizon) for method in METHODS for horizon in (0.5, 2)]
    covered = np.zeros((len(cases), 3, 4))
    for seed in range(runs):
        data = simulate(seed)
        for at, (method, horizon) in enumerate(cases):
            found = estimate(data, method, horizon=horizon)
            truth = linalg.expm(simulate.generator * horizon)
            covered[at] += ((found.lower <= truth) & (truth <= found.upper))[:3]
    return covered / runs


def test_intervals_cover_the_truth_on_average(simulate):
    shares = coverage(simulate, 15).mean(axis=(1, 2))
    assert ((shares > 0.85) & (shares < 0.995)).all()


@pytest.mark.slow
def test_intervals_cover_the_truth_in_every_cell(simulate):
    shares = coverage(simulate, 400)
    print(f"coverage of 90% intervals: least {shares.min():.3f}, mean {shares.mean():.3f}")
    assert shares.min() > 0.9 - 3 * np.sqrt(0.09 / 400)


def test_a_horizon_may_be_a_length():
    counts = Counts(np.array([[[[81, 19]]]]), ("2001",), ("A",))
    assert estimate(counts, horizon="6M").mean[0, 0] == pytest.approx(0.9)
