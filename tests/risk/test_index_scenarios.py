"""Scenarios on the indices of `pit`, which are part of its state."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import migrato as mg
from migrato.data.series import aggregated
from migrato.inference.derived import Sample
from migrato.inference.needs import Need
from migrato.models.families.pit.truths import paper_truth
from migrato.models.forecast_origin import ForecastOrigin
from migrato.risk import Scenario
from migrato.risk.scenarios.history import History
from migrato.risk.scenarios.resolution import resolve

pytestmark = pytest.mark.filterwarnings("ignore::migrato.MigratoWarning")

QUICK = {"seed": 1, "chains": 2, "draws": 60, "tune": 120, "progress": False}


@pytest.fixture(scope="module")
def on_growth():
    counts = mg.datasets.sp_annual().select(last=2019)
    return mg.fit("pit", counts.with_covariates("gdp-growth", standardise=True), **QUICK)


def test_a_macro_series_gives_the_links_own_pd(on_growth):
    """Given the index, the Tobit link is a normal law, which is averaged here by hand."""
    raw = mg.datasets.sp_annual().select(last=2019).with_covariates("gdp-growth").covariates
    draws, found = on_growth.posterior.sel({"from": "B"}), {}
    for growth in (-3.0, 3.0):
        index = (growth - raw["gdp_growth"].mean()) / raw["gdp_growth"].std(ddof=0)
        mean = (draws["default_intercept"] + index * draws["default_coefficient"][..., 0]).values
        latent = mean.reshape(-1, 1) + draws["default_sd"].values.reshape(-1, 1) * special.ndtri(
            np.arange(0.5, 200) / 200
        )
        corner = 0.2 * mg.models.families.pit.rates.usual_rates(on_growth.data, "default")[5]
        table = mg.risk.forecast(on_growth, 1, scenarios=Scenario.path(gdp_growth=[growth]))
        found[growth] = table.set_index("rating")["mean"]["B"]
        assert found[growth] == pytest.approx(
            (corner * np.logaddexp(0, latent / corner)).mean(), rel=0.02
        )
    assert found[-3.0] > 1.5 * found[3.0]


def test_a_sectors_probability_is_met_whatever_its_global_index_does():
    known = paper_truth(mg.preset("pit"), all_indices=True)
    parameters = {**known.parameters, "error": np.zeros((32, 2, 7))}
    fit = mg.assume(replace(known, parameters=parameters, layout=mg.simulate(known, seed=1).counts))
    sample, scenario = Sample(fit, needs=[Need.CYCLE]), Scenario.path(**{"Energy default": [1e-3]})
    origin, process = ForecastOrigin.as_of(sample.first, fit.data, 31), sample.first
    states, _ = next(resolve(scenario, sample, 31).futures(origin, np.random.default_rng(0), 8))
    names = process.roles.names
    values = process.scales.as_given(process.roles, states[0, :, : len(names)])
    np.testing.assert_allclose(values[:, names.index("Energy default")], 1e-3, rtol=1e-6)
    assert values[:, 0].std() > 0.01 * values[:, 0].mean()  # The global index is left open.
    with pytest.raises(mg.InputError, match="is a probability"):
        resolve(Scenario.path(**{"Energy default": [3]}), sample, 31)


def test_without_covariates_the_pooled_default_rate_can_be_given(tmp_path):
    fit = mg.fit("pit", mg.datasets.sp_annual(), **QUICK)
    obligors = fit.data.cohorts.sum(axis=(0, 1)) + fit.data.withdrawn.sum(axis=(0, 1))
    for rate in (0.01, 0.03):
        table = mg.risk.forecast(fit, 1, scenarios=Scenario.path(pooled_default_rate=[rate]))
        assert np.average(table["mean"], weights=obligors) == pytest.approx(rate, rel=0.3)
    (tmp_path / "q.csv").write_text(quarterly("pooled default rate", 2026, [0.0075] * 4))
    table = mg.risk.forecast(fit, 1, scenarios=mg.risk.read_scenarios([tmp_path / "q.csv"]))
    assert "not their sum: each must be a rate over" in " ".join(table.attrs["cautions"])


def quarterly(name, year, values):
    return f"period,{name}\n" + "".join(f"{year}Q{q},{v}\n" for q, v in enumerate(values, 1))


@pytest.mark.parametrize(
    ("undated", "role", "expected"),
    [
        (True, {}, 0.5),
        (False, {}, 0.2),
        (False, {"default_indices": ["stress"]}, special.expit(0.75 * special.logit(0.1))),
    ],
)
def test_a_scenario_is_aggregated_as_its_index_was(undated, role, expected):
    counts = mg.datasets.sp_annual().select(last=2019)
    days = pd.date_range("2000", "2019-12-31", freq="QE")
    values = np.random.default_rng(0).uniform(0.1, 0.5, len(days))
    values[-4:] = [0.1, 0.1, 0.1, 0.5]
    counts = counts.with_covariates("gdp-growth") if undated else counts
    counts = counts.with_covariates(pd.DataFrame({"stress": values}, days), aggregate="last")
    series = mg.preset("pit").with_options(**role).series_in_state({}, counts)["stress"]
    history = History.in_state(counts, "stress", series)
    assert history.values["2019"] == pytest.approx(expected)
    assert aggregated(pd.Series(values[-4:]), history.aggregate) == pytest.approx(expected)


def test_a_known_lagged_index_is_said_to_be_drawn_unless_it_is_given(tmp_path):
    counts = mg.datasets.sp_annual().select(last=2019).with_covariates("gdp-growth", lag=1)
    fit, known = mg.fit("pit", counts, **QUICK), counts.covariates["gdp_growth"]["2010"]

    def said(**more):
        return " ".join(mg.risk.forecast(fit, 1, as_of=2009, draws=20, **more).attrs["cautions"])

    assert f"already known ({known:.4g} in 2009 drives 2010), but pit draws it" in said()
    (tmp_path / "known.csv").write_text(f"period,gdp_growth\n2009,{known}\n")
    assert "already known" not in said(scenarios=mg.risk.read_scenarios([tmp_path / "known.csv"]))
