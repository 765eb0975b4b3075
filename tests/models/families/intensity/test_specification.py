from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import migrato as mg
from migrato.data import Histories
from migrato.data.counts import Exposure
from migrato.diagnostics import covariate_components
from migrato.inference.density import Density


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": 4}, "factors cannot be 4"),
        ({"components": 0}, "components must be a whole number"),
        ({"reach": 1.5}, "reach must be a whole number"),
        ({"components": 1, "covariates": False}, "turned off"),
        ({"components": 2}, "from 1 to 1 principal components"),
        ({"forbidden": "AAA:X"}, "AAA:X is not a move"),
        ({"forbidden": ("B→D",)}, r"forbids B→D, yet the data has \d+ of them, first B→D in 2006"),
        ({"reach": 1}, "forbids .*BBB→B.* change the option reach"),
    ],
)
def test_options_that_do_not_suit_the_data_are_refused(observed, options, message):
    with pytest.raises(mg.InputError, match=message):
        mg.fit(mg.preset("intensity", **options), observed)


def test_cohort_counts_may_hold_a_forbidden_move_if_allowed_jumps_lead_there():
    counts = mg.datasets.sp_annual()
    mg.preset("intensity", reach=1).check(counts)
    with pytest.raises(mg.InputError, match="forbids AA→AAA, A→AAA"):
        mg.preset("intensity", reach=1, forbidden="AA:AAA").check(counts)


def test_a_forbidden_jump_has_no_parameter_and_no_chance_of_its_own(observed):
    model = mg.preset("intensity", forbidden=("AAA:D", "AAA:A"))
    fit = mg.fit(model, observed, method="ml", seed=1)
    assert fit.posterior.sizes["move"] == 47
    assert "AAA→D" not in fit.posterior["move"]
    assert (mg.risk.transition_matrix(fit, draws=10).sel({"from": "AAA", "to": "A"}) > 0).all()


def test_data_without_what_a_likelihood_needs_is_refused():
    with pytest.raises(mg.InputError, match="needs the dates of rating changes"):
        mg.fit(mg.preset("intensity", likelihood="histories"), mg.datasets.sp_annual())
    with pytest.raises(mg.InputError, match="needs migrations"):
        mg.fit("intensity", mg.read("sp-annual-defaults"))
    with pytest.raises(mg.InputError, match=r"needs rating histories.*use nuts"):
        mg.fit("intensity", mg.datasets.sp_annual(), method="ml")


def test_covariates_that_miss_part_of_the_histories_are_refused(observed):
    short = pd.DataFrame({"late": np.arange(30.0)}, observed.periods[2:])
    with pytest.raises(mg.InputError, match="late does not cover 2006Q1, 2006Q2"):
        observed.with_covariates(short)


def test_one_snapshot_a_period_is_not_mistaken_for_dated_jumps():
    rows = [(n, f"{2000 + t}-12-31", "AB"[(n + t) % 3 == 0]) for n in range(9) for t in range(4)]
    frame = pd.DataFrame(rows, columns=["id", "date", "rating"])
    model = mg.preset("intensity")
    options = {"scale": "A,B", "default": "D", "snapshots": True}
    counts = Histories.from_frame(frame, **options).to_counts("1Y")
    assert not model.reads_histories(counts)
    assert "only at period ends" in model.with_options(likelihood="histories").cautions(counts)[0]
    frame.loc[1, "date"] = "2001-06-30"
    options["snapshots"] = False
    assert model.reads_histories(Histories.from_frame(frame, **options).to_counts("1Y"))


def test_a_rating_with_no_time_at_risk_is_flagged_everywhere(observed, short_fit):
    kept = np.arange(7) != 0
    exposure = Exposure(
        observed.exposure.events * kept[:, None], observed.exposure.years_at_risk * kept
    )
    counts = replace(observed, moves=observed.moves * kept[:, None], exposure=exposure)
    fits = [short_fit("intensity", counts), mg.fit("intensity", counts, method="ml", seed=1)]
    for fit in fits:
        assert any("no time at risk in AAA" in caution for caution in fit.cautions)
        matrix = mg.summarise(mg.risk.transition_matrix(fit, draws=20))
        assert matrix.query("`from` == 'AAA'")["flag"].str.contains("no data").all()
        assert np.isfinite(matrix["mean"]).all()
    flags = mg.summarise(fits[0]).set_index("parameter")["flag"]
    assert "no data" in flags["baseline[AAA→AA]"]
    assert "no data" not in flags["baseline[AA→A]"]


@pytest.fixture(scope="module")
def many_series(observed):
    rng = np.random.default_rng(4)
    values = observed.covariates.to_numpy() + rng.normal(0, 0.5, (32, 5))
    frame = pd.DataFrame(values * [1, -1000, 0.01, 5, 1] + 40, observed.periods, list("abcde"))
    return replace(observed, covariates=frame)


def test_components_are_statsmodels(many_series):
    from statsmodels.multivariate.pca import PCA

    theirs, ours = PCA(many_series.covariates), covariate_components(many_series)
    np.testing.assert_allclose(ours["eigenvalue"], theirs.eigenvals / 32)
    np.testing.assert_allclose(ours["cumulative_share"], theirs.rsquare[1:])
    scores = mg.preset("intensity", components=5).regressors(many_series).values(many_series)
    np.testing.assert_allclose(abs(scores), abs(theirs.factors) * np.sqrt(32), atol=1e-9)
    correlations = [np.corrcoef(many_series.covariates["b"], score)[0, 1] for score in scores.T]
    np.testing.assert_allclose(ours["correlation_b"], correlations)
    assert (ours["correlation_a"] > 0).all()


def test_a_saved_fit_on_components_takes_values_of_the_original_series(many_series, tmp_path):
    model = mg.preset("intensity", components=2)
    mg.fit(model, many_series, method="ml", seed=1).save(tmp_path / "fit.nc")
    reduced = model.regressors(many_series).replacing_covariates(many_series)
    direct = mg.fit("intensity", reduced, method="ml", seed=1)
    matrices = [
        mg.risk.transition_matrix(fit, covariates=dict(fit.data.covariates.iloc[7]), draws=20)
        for fit in (mg.load(tmp_path / "fit.nc"), direct)
    ]
    np.testing.assert_allclose(*matrices, rtol=1e-6)


def test_a_covariates_units_change_no_probability(observed):
    rescaled = replace(observed, covariates=1000 * observed.covariates + 5)
    fits = [mg.fit("intensity", counts, method="ml", seed=1) for counts in (observed, rescaled)]
    matrices = [mg.risk.transition_matrix(fit, at="2009Q1", draws=20) for fit in fits]
    np.testing.assert_allclose(*matrices, rtol=1e-6)


@pytest.mark.tour
@pytest.mark.parametrize(
    ("tables", "default", "factors"),
    [
        ([[[9, 1]], [[7, 3]], [[10, 0]]], "D", 1),
        ([[[9, 1], [2, 8]], [[7, 3], [0, 5]]], None, 2),
        ([[[9, 0, 0], [0, 8, 0]], [[0, 0, 0], [0, 0, 0]], [[7, 0, 0], [0, 0, 0]]], "D", 3),
    ],
    ids=["one move", "no default", "nobody moves"],
)
def test_the_smallest_data_still_has_a_smooth_density(tables, default, factors):
    moves = np.array(tables)[:, None]
    counts = mg.Counts(moves, ("1", "2", "3")[: len(moves)], ("A", "B")[: moves.shape[2]], default)
    density = Density(mg.preset("intensity-latent", factors=factors).log_density(counts))
    position, step = np.random.default_rng(1).normal(0, [[0.5], [1e-5]], (2, len(density.start)))
    change = density(position + step)[0] - density(position - step)[0]
    assert change == pytest.approx(2 * density(position)[1] @ step, rel=1e-4)
