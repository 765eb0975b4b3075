"""A lag makes the covariates of a forecast's first periods known."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import special

import migrato as mg
from migrato.data import periods
from migrato.models.covariates import covariate_dynamics
from migrato.models.forecast_origin import ForecastOrigin
from migrato.models.truths import Truth
from migrato.risk import Scenario
from migrato.risk.projection import Projection

pytestmark = pytest.mark.filterwarnings("ignore::migrato.MigratoWarning")

# The fits run from 2013 to 2024, so the last value lies after their end.
GDP = pd.Series(
    [1, 2, 2.5, 3, 1, -2, 4, 2, 3, -3, 6, 2, -1, -7, 50], periods.consecutive(2011, 15), name="gdp"
)


def pd_at(gdp, lag):
    """B's PD in a model with no factor and a coefficient of 0.1."""
    usual = GDP.shift(lag)["2013":"2024"].mean()
    return special.ndtr(special.ndtri(0.1) - 0.1 * (np.asarray(gdp) - usual))


def forecast(fit, scenario=None, **options):
    curve = mg.risk.default_curve(fit, 1, scenarios=scenario, paths=64, **options)
    said = (" ".join(curve.attrs[kind]) for kind in ("notes", "cautions"))
    return curve.sel(rating="B").to_numpy().ravel()[-1], *said


def paths(fit, scenario=None, as_of=None):
    """The first three periods' states and covariates, each [period, path, series]."""
    projection = Projection(fit, as_of, scenario, needs=[])
    origin = ForecastOrigin.as_of(projection.sample.first, fit.data, projection.period)
    futures = projection.scenarios[0].futures(origin, np.random.default_rng(1), 4000)
    return [np.array(part)[:, 0] for part in zip(*islice(futures, 3), strict=True)]


@pytest.fixture(scope="module")
def observed(on_series):
    return on_series(GDP, [0.1], lag=1)


@pytest.fixture(scope="module")
def latent(on_series):
    return on_series(GDP, [0.1], factor=True, lag=2)


@pytest.mark.parametrize("standardise", [False, True])
def test_the_first_period_rests_on_the_known_value(on_series, standardise, tmp_path):
    coefficient = 0.1 * (GDP["2012":"2023"].std(ddof=0) if standardise else 1)
    on_series(GDP, [coefficient], lag=1, standardise=standardise).save(tmp_path / "fit.nc")
    fit = mg.load(tmp_path / "fit.nc")
    found, notes, cautions = forecast(fit)
    assert found == pytest.approx(pd_at(-7, 1))
    assert "-7 in 2024 drives 2025" in notes
    assert "lag" not in cautions
    assert forecast(fit, as_of="ttc")[0] < 0.12


def test_a_known_recession_that_lowers_the_baseline_gets_a_caution(observed, on_series):
    assert "unexpected sign" in forecast(on_series(GDP, [-0.1], lag=1))[2]
    assert "unexpected sign" not in forecast(observed)[2]


def test_only_what_is_dated_by_the_start_is_known(latent):
    for as_of, known in ((None, [-1, -7]), (2023, [2, -1]), (2020, [3, -3])):
        drawn = paths(latent, as_of=as_of)[1][..., 0]
        np.testing.assert_allclose(drawn[:2].T, np.tile(known, (4000, 1)))
        economy, usual = covariate_dynamics(latent.data), GDP["2011":"2022"].mean()
        assert drawn[2].mean() == pytest.approx(usual + economy.transition * (known[1] - usual))
        assert drawn[2].var() == pytest.approx(economy.innovation.item(), rel=0.02)


def test_counts_cut_short_keep_their_next_values(observed):
    fit = replace(observed, data=observed.data.select(last=2020))
    assert paths(fit)[1][0] == pytest.approx(-3)


def test_a_series_with_no_lag_follows_the_news_of_one_that_is_known(observed):
    other = (GDP.shift(1) + 2 * np.sin(np.arange(15))).rename("other").dropna()
    counts = observed.data.with_covariates(other)
    parameters = {"thresholds": observed.posterior["thresholds"][0, 0], "coefficient": [0.1, 0.1]}
    fit = mg.assume(Truth(observed.model, parameters, counts))
    economy, values = covariate_dynamics(counts), counts.covariates.to_numpy()
    free = values.mean(axis=0) + economy.transition[0] @ (values[-1] - values.mean(axis=0))
    (own, cross), (_, rest) = economy.innovation[0]
    for scenario in (None, Scenario.path(cycle=[np.nan, np.nan, np.nan, 0])):
        first = paths(fit, scenario)[1][0]
        assert first[:, 0] == pytest.approx(-7)
        assert first[:, 1].mean() == pytest.approx(free[1] + cross / own * (-7 - free[0]), abs=0.02)
        assert first[:, 1].var() == pytest.approx(rest - cross**2 / own, rel=0.03)


def test_a_fit_without_the_values_says_so(observed, on_series):
    recipe = {"aggregate": "mean", "lag": 1, "centre": 0.0, "spread": 1.0}
    old = replace(observed, data=replace(observed.data, covariate_recipes={"gdp": recipe}))
    found, _, cautions = forecast(old)
    assert found < 0.12
    assert "gdp in 2024 drives 2025" in cautions
    assert "Refit to use" in cautions
    assert "Refit" in mg.diagnostics.correlations(old, as_of=2024).attrs["cautions"][-1]
    assert "Refit" not in forecast(old, pd.DataFrame({"gdp": [-7]}, index=[2024]))[2]
    found, _, cautions = forecast(old, as_of=2020)
    assert found == pytest.approx(pd_at(-3, 1))
    assert "Refit" not in cautions
    assert "covers 2024 in full" in forecast(on_series(GDP[:"2023"], [0.1], lag=1))[2]


def test_a_scenario_carries_on_from_the_known_value_or_is_told(observed, latent):
    found, _, cautions = forecast(observed, Scenario.path(gdp=[-2]))
    assert found == pytest.approx(pd_at(-7, 1))
    assert "Scenario" not in cautions
    found, _, cautions = forecast(observed, pd.DataFrame({"gdp": [1]}, index=[2024]))
    assert found == pytest.approx(pd_at(1, 1))
    assert "1 in 2024 replaces the known -7" in cautions
    drawn = paths(latent, pd.DataFrame({"gdp": [4]}, index=[2023]))[1]
    np.testing.assert_allclose(drawn[:2, :, 0].T, np.tile([4, -7], (4000, 1)))


def test_the_factor_makes_up_a_given_cycle(latent):
    states, drawn = paths(latent, "cycle:-2")
    np.testing.assert_allclose(drawn[:2, :, 0].T, np.tile([-1, -7], (4000, 1)))
    history = GDP["2011":"2022"]
    whole = (states[0] + 0.1 * (-1 - history.mean())) / np.hypot(0.5, 0.1 * history.std(ddof=0))
    assert whole == pytest.approx(-2, abs=0.05)
    assert "milder" not in forecast(latent, "cycle:-2")[2]
    assert "milder than the baseline in 2026" in forecast(latent, "cycle:-1,-1")[2]


def test_with_no_factor_the_cycle_replaces_the_known_value(observed):
    history = GDP["2012":"2023"]
    found, _, cautions = forecast(observed, "1-in-25")
    level = history.mean() + special.ndtri(0.04) * history.std(ddof=0)
    assert found == pytest.approx(pd_at(level, 1))
    assert "gdp for 2025 is set aside" in cautions
    reverse = mg.risk.reverse_stress(observed, found, rating="B", paths=2)
    assert reverse["probability"].item() == pytest.approx(0.04, rel=1e-3)
    assert "set aside" in reverse.attrs["cautions"][-1]


def test_known_values_outlast_a_replay(latent):
    drawn = paths(latent, "replay:2018")[1]
    np.testing.assert_allclose(drawn[:2, :, 0].T, np.tile([GDP["2016"], -7], (4000, 1)))
    assert "gdp for 2025 is set aside" in forecast(latent, "replay:2018")[2]


def test_obligors_are_independent_given_a_known_covariate(observed):
    joint = mg.diagnostics.joint_probabilities(observed, as_of=2024)
    assert joint.sel(first="B", second="B").item() == pytest.approx(pd_at(-7, 1) ** 2)
    assert "-7 in 2024" in joint.attrs["notes"][-1]
    held = mg.diagnostics.joint_probabilities(observed, as_of=2023, horizon=2, covariates="mean")
    assert held.sel(first="B", second="B").item() == pytest.approx((0.1 + 0.08 + 0.002) ** 2)


def test_covariates_alone_make_a_cycle(observed, cli, tmp_path):
    observed.save(tmp_path / "fit.nc")
    table = cli("cycle", tmp_path / "fit.nc", "--format", "csv").table()
    history = GDP["2012":"2023"].to_numpy()
    assert table["mean"].to_numpy() == pytest.approx((history - history.mean()) / history.std())
    assert table["covariates"].equals(table["mean"])
    assert not table["rest"].any()


def test_paths_that_favour_defaults_leave_known_values_alone(on_series):
    base = on_series(GDP, [0.1], lag=2)
    other = (GDP.shift(2) + 2 * np.sin(np.arange(15))).rename("other").dropna()
    parameters = {"thresholds": base.posterior["thresholds"][0, 0], "coefficient": [0.1, 0.2]}
    fit = mg.assume(Truth(base.model, parameters, base.data.with_covariates(other)))
    origin = ForecastOrigin.as_of(Projection(fit, needs=[]).sample.first, fit.data, 11)
    _, reached = islice(origin.walk(np.random.default_rng(1), 100_000), 2)
    joint = mg.diagnostics.joint_probabilities(fit, as_of=2024, horizon=2)
    plain = (reached[0, :, 0, 1, -1] ** 2).mean()
    assert joint.sel(first="B", second="B").item() == pytest.approx(plain, rel=0.005)
