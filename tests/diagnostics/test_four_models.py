from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

import migrato as mg
from migrato.data import Histories
from migrato.diagnostics import backtest, four_way
from migrato.diagnostics.cousin_kheliouen.four_models import KINDS, by_kind, compare_fits
from migrato.report.blocks import Study
from migrato.report.page import render
from migrato.report.sections import four_way as section

SHORT = {"chains": 1, "draws": 40, "tune": 60}


@pytest.fixture(scope="module")
def counts():
    layout = mg.models.portfolio({"A": 2000, "B": 2000}, periods=7, covariates=("activity",))
    parameters = {
        "baseline": [0.1, 0.01, 0.1, 0.1],
        "coefficient": [[-0.6], [-0.6], [0.4], [-0.8]],
    }
    table, _ = mg.simulate_histories(mg.models.Truth(mg.preset("intensity"), parameters, layout))
    counts = Histories.from_frame(table, scale="A,B", default="D").to_counts("1Y")
    noise = np.random.default_rng(1).normal(0, 0.05, (7, 1))
    return counts.with_covariates(
        layout.covariates, (noise - layout.covariates).add_prefix("minus_")
    )


@pytest.fixture(scope="module")
def result(counts):
    return four_way(counts, components=1, known_covariates=True, **SHORT)


def test_the_model_behind_the_data_forecasts_best(result):
    scores = result.scores
    assert set(scores["model"]) == set(KINDS)
    assert scores["model"][0] == "intensity, observed"
    assert scores["log_score"][0] > scores["baseline_log_score"][0]
    assert scores["baseline_log_score"].nunique() == 1
    assert not scores["converged"].any()
    assert any("NOT CONVERGED" in text for text in scores.attrs["cautions"])


def test_scores_are_the_backtests_on_components_of_the_past_alone(counts, result):
    fit = result.fits["intensity, observed"]
    past = fit.data.covariates["PC1"].iloc[:-1]
    assert (past.mean(), past.std(ddof=0)) == pytest.approx((0, 1))
    direct = backtest("intensity", fit.data, "2007", known_covariates=True, **SHORT)
    ours = result.scores.set_index("model").loc["intensity, observed", "log_score"]
    assert ours == direct.periods["log_score"].sum()


def test_empirical_figures_come_from_each_periods_own_generator(counts, result):
    rates = counts.exposure.events[3, 0] / counts.exposure.years_at_risk[3, 0, :, None]
    generator = np.pad(rates, [(0, 1), (0, 0)])
    matrix = linalg.expm(generator - np.diag(generator.sum(axis=1)))
    own = "model == 'intensity, observed' and period == '2004'"
    np.testing.assert_allclose(result.default_rates.query(own)["empirical"], matrix[:2, 2])
    assert result.default_rates.query(own)["mean"].iloc[1] == pytest.approx(matrix[1, 2], rel=0.2)
    index = np.sqrt(abs(np.linalg.eigvalsh((matrix - np.eye(3)).T @ (matrix - np.eye(3))))).mean()
    assert result.mobility.query(own)["empirical"].item() == pytest.approx(index)
    assert result.mobility.query(own)["mean"].item() == pytest.approx(index, rel=0.15)


def test_the_section_shows_a_result_and_stays_away_otherwise(result):
    fits = dict(result.fits)
    assert by_kind(reversed(fits.values())) == fits
    kinds = [type(b).__name__ for b in section.blocks(Study(fits, extras={"four_way": result}))]
    assert (kinds.count("Plot"), kinds.count("TableBlock")) == (2, 2)
    assert "could be chance" in next(section.blocks(Study(fits, extras={"four_way": result})))
    fits.pop("probit, latent")
    assert not list(section.blocks(Study(fits)))


@pytest.mark.slow
def test_a_study_with_the_four_fits_gets_the_section(result):
    page = render(Study(result.fits))
    assert section.TITLE in page
    assert "forecasts the cohort counts best" in page


def test_what_cannot_be_compared_is_refused(counts, result):
    with pytest.raises(mg.InputError, match="observed factors need covariates"):
        four_way(replace(counts, covariates=None))
    with pytest.raises(mg.InputError, match="fewer than 2 periods"):
        four_way(counts, 2002)
    other = mg.fit("intensity", counts.select(first=2002), method="ml", seed=1)
    with pytest.raises(mg.InputError, match="different counts"):
        compare_fits({**result.fits, "intensity, observed": other})
