import numpy as np
import pandas as pd
import pytest
from scipy import stats

import migrato as mg
from migrato.data import Histories
from migrato.diagnostics import generator_components, rolling_generators


def twenty_firms(*later, scale="A,B"):
    rows = [(n, "2000-12-31", "AB"[n >= 10]) for n in range(20)]
    rows += [(0, "2001-01-31", "B"), (10, "2001-02-28", "A"), (11, "2001-06-30", "D"), *later]
    frame = pd.DataFrame(rows, columns=["id", "date", "rating"])
    return Histories.from_frame(frame, scale=scale, default="D", end="2002-06-30").to_counts("1M")


def test_each_window_holds_its_own_jumps_over_its_own_time_at_risk():
    found = rolling_generators(twenty_firms())
    assert list(found["period"].values[[0, -1]]) == ["2001-12", "2002-06"]
    expected = [[0.908671, 0.086575, 0.004754], [0.089586, 0.816074, 0.094340]]
    np.testing.assert_allclose(found["probability"][0], expected, atol=1e-6)
    # From March 2001, only the default is left, and B has ten firms for four months and then nine.
    rate = 12 / (10 * 4 + 9 * 8)
    np.testing.assert_allclose(
        found["intensity"].sel(period="2002-02"), [[0, 0, 0], [0, -rate, rate]]
    )
    assert "counted in 12" in found.attrs["notes"][0]


def test_a_rating_with_no_time_at_risk_is_not_filled_in():
    found = rolling_generators(twenty_firms((12, "2001-12-31", "C"), scale="A,B,C"), "3M")
    at_entry = found.sel(period="2001-12")
    assert at_entry["intensity"].isnull().all("to").values.tolist() == [False, False, True]
    assert at_entry["probability"].isnull().all("to").values.tolist() == [False, True, True]
    assert found.sel(period="2002-01")["probability"].notnull().all()


def test_components_are_the_covariances_eigenvalues():
    found = rolling_generators(twenty_firms(), "3M")
    series = found["intensity"].to_numpy()[:, [0, 1, 1], [1, 0, 2]]
    expected = np.linalg.eigvalsh(np.cov(series.T))[::-1]
    np.testing.assert_allclose(generator_components(found)["eigenvalue"], expected)


def test_windows_and_data_that_do_not_suit_are_refused():
    with pytest.raises(mg.InputError, match="at most 18, and 2Y is not"):
        rolling_generators(twenty_firms(), "2Y")
    with pytest.raises(mg.InputError, match="need the dates of rating changes"):
        rolling_generators(mg.datasets.sp_annual())


def test_the_structural_eigenvalues_are_those_of_the_probits():
    table = mg.simulate_histories(mg.models.truth("intensity").resized(obligors=8000), seed=1)[0]
    found = rolling_generators(mg.Histories.from_frame(table).to_counts("3M"), "2Y")
    obligors, series = found["years_at_risk"].to_numpy() / 2, []
    for start, end in np.ndindex(7, 7):
        worse = obligors[:, start] * found["probability"].to_numpy()[:, start, end + 1 :].sum(
            axis=-1
        )
        if np.mean(np.minimum(worse, obligors[:, start] - worse) >= 0.5) > 0.5:
            series.append(stats.norm.ppf((worse + 0.5) / (obligors[:, start] + 1)))
    expected = np.linalg.eigvalsh(np.cov(series))[::-1]
    np.testing.assert_allclose(
        generator_components(found, "probit")["eigenvalue"][:6], expected[:6]
    )
