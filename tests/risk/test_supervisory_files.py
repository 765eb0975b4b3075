"""The Federal Reserve's history and scenarios, from `fit` to the allowance."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import migrato as mg
from migrato.data import datasets
from migrato.risk import Scenario

BOOK = "rating,exposure,lgd,maturity\nBBB,1000,0.4,5\nBB,1000,0.4,3\nB,500,0.5,2\n"
HEADER = "Scenario Name,Date,Real GDP growth,Nominal GDP growth,House Price Index (Level)\n"


def published(name, first, growth):
    rows = [
        f"{name},{first + at // 4} Q{at % 4 + 1},{value:.1f},{value + 2:.1f},"
        + f"{100 + at}" * (first + at // 4 > 1999)
        for at, value in enumerate(growth)
    ]
    return HEADER + "\n".join(rows) + "\n"


@pytest.fixture(params=["made up", "published"])
def folder(request, write, tmp_path):
    if request.param == "published":
        return request.getfixturevalue("outside") / "fed-2025"
    history = datasets.gdp_growth()["gdp_growth"].to_numpy().repeat(4)
    write(published("Actual", 1999, history), "historic.csv")
    write(published("Supervisory Baseline", 2025, [2] * 13), "baseline.csv")
    severe = [-8, -7, -7, -6, -2, 0, 1, 5, 5, 5, 5, 5, 4]
    write(published("Supervisory Severely Adverse", 2025, severe), "severely-adverse.csv")
    return tmp_path


def test_the_files_run_unedited(cli, folder, write, tmp_path):
    fit, book = tmp_path / "fit.nc", write(BOOK, "book.csv")
    done = cli(
        *("fit", "sp-annual", "--model", "p3", "--last", 2024, "--seed", 1, "-o", fit),
        *("--covariates", folder / "historic.csv", "--covariate-columns", "Real GDP growth"),
    )
    assert done.status == 0
    history = pd.read_csv(folder / "historic.csv")
    yearly = history.groupby(history["Date"].str[:4])["Real GDP growth"].mean()
    np.testing.assert_allclose(mg.load(fit).data.covariates.iloc[:, 0], yearly["2000":"2024"])

    files = [("--scenario", folder / f"{name}.csv") for name in ("baseline", "severely-adverse")]
    small = ("--draws", 100, "--format", "csv")
    mild, severe = (cli("forecast", fit, "--horizon", 1, *file, *small) for file in files)
    assert (severe.table()["mean"] > mild.table()["mean"]).all()
    warnings = [line for line in severe.err.splitlines() if line.startswith("warning: Scenario")]
    assert "no effect: Nominal GDP growth" in warnings[0]
    assert "2028 is given only in part" in warnings[-1]
    mild, severe = (cli("ecl", fit, book, *file, *small).table()["ecl"].iloc[-1] for file in files)
    assert severe > mild


def test_real_gdp_growth_is_the_bundled_series(on_series, folder):
    fit, file = on_series("gdp-growth", [0.1]), folder / "severely-adverse.csv"
    growth = pd.read_csv(file)["Real GDP growth"]
    by_hand = Scenario.path(gdp_growth=growth.groupby(growth.index // 4).mean())
    found, expected = (mg.risk.default_curve(fit, 5, scenarios=s, paths=8) for s in (file, by_hand))
    np.testing.assert_allclose(found, expected)
    assert "'Real GDP growth' is taken as the fit's gdp_growth" in found.attrs["cautions"][1]


def test_a_users_own_gdp_growth_is_not_taken_for_the_united_states(on_series, folder):
    with pytest.raises(mg.InputError, match='--scenario-column "gdp_growth=Real GDP growth"'):
        mg.risk.forecast(on_series(datasets.gdp_growth(), [0.1]), scenarios=folder / "baseline.csv")


@pytest.fixture(scope="module")
def ordered(on_series):
    """A worse rating has the higher PD in every state of this model's economy."""
    return on_series("gdp-growth", [0.1], factor=True)


@pytest.mark.tour
@given(
    st.lists(
        st.tuples(st.floats(-8, 6), st.floats(0, 4), st.floats(-2, 2), st.floats(0, 2)),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(["ifrs9", "cecl"]),
)
def test_a_more_severe_scenario_never_lowers_an_allowance(ordered, years, standard):
    growth, fall, shift, further = np.transpose(years)
    loans = pd.DataFrame(
        {
            "rating": ["A", "A", "B", "B", "B", "D"],
            "origination_rating": ["A", "A", "A", "B", "B", "B"],
            "maturity": [0.5, 6, 3, 1.5, 8, 2],
            "rate": [0, 0.05, 0.1, 0, 0.05, 0],
            "exposure": 100,
            "lgd": 0.4,
        }
    )
    mild, severe = (
        mg.risk.expected_credit_loss(ordered, loans, standard=standard, scenarios=s, paths=16)
        for s in (
            Scenario.path(gdp_growth=growth, cycle_shift=shift),
            Scenario.path(gdp_growth=growth - fall, cycle_shift=shift - further),
        )
    )
    assert (severe.loans["ecl"] >= mild.loans["ecl"] - 1e-9).all()
