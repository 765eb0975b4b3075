import warnings
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

import migrato as mg
from migrato.inference.pit import stage_table
from migrato.models.families.pit.band import obeys_beliefs
from migrato.models.families.pit.rates import realised_rates


def three_ratings():
    """BB, B and CCC over twelve years, with the better ratings counted as BB."""
    counts = mg.datasets.sp_annual().select(last=2011)
    moves = counts.moves[:, :, 4:, 4:].copy()
    moves[..., 0] += counts.moves[:, :, 4:, :4].sum(axis=-1)
    return replace(
        counts, moves=moves, ratings=counts.ratings[4:], withdrawn=counts.withdrawn[..., 4:]
    )


def quick_fit(counts, method, model="pit"):
    with warnings.catch_warnings(action="ignore", category=mg.MigratoWarning):
        tune = {"tune": 150} if method == "nuts" else {}
        return mg.fit(model, counts, method=method, seed=1, chains=2, draws=60, cores=1, **tune)


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("pit"), mg.preset("pit", band=1, paths=20)
    for method in ("nuts", "smc"):
        quick_fit(three_ratings(), method, model).save(folder / f"{method}.nc")
    return folder


@pytest.fixture(params=["nuts", "smc"])
def saved(request, fits):
    return fits / f"{request.param}.nc"


def test_every_draw_obeys_the_beliefs(saved):
    posterior = mg.load(saved).posterior
    assert obeys_beliefs(posterior["weight"].to_numpy(), posterior["sensitivity"].to_numpy()).all()


def misses_of_forward_generators(fit, **options):
    """How far their products are from the spot matrices, and how far they say they are."""
    spot = mg.risk.spot_matrices(fit, 3, **options).to_numpy()
    assert spot.min() >= 0
    np.testing.assert_allclose(spot.sum(axis=-1), 1, atol=1e-9)
    generators = mg.risk.forward_generators(fit, 3, **options)
    steps = np.moveaxis(expm(generators.to_numpy() * fit.data.period_years), 2, 0)
    reached = np.stack(list(accumulate(steps, np.matmul)), axis=2)
    return np.abs(reached - spot).sum(axis=(-2, -1)), generators["repair_error"].to_numpy()


def test_forward_generators_give_back_the_spot_matrices_to_the_error_they_report(saved):
    missed, reported = misses_of_forward_generators(mg.load(saved), draws=10)
    assert (missed <= reported.cumsum(axis=-1) + 1e-8).all()
    np.testing.assert_allclose(missed[..., 0], reported[..., 0], atol=1e-8)


@settings(max_examples=5)
@given(st.floats(0.05, 0.15), st.floats(0, 0.1))
def test_where_no_move_is_rare_forward_generators_are_exact(weight, sensitivity):
    known, distance = mg.models.truth("pit"), np.arange(7) - np.arange(7)[:, None]
    parameters = {
        **known.parameters,
        "weight": np.where(distance == 0, 1, weight),
        "sensitivity": sensitivity * np.sign(distance),
        "error": np.zeros((32, 2, 7)),
        **dict.fromkeys(["default_intercept", "exit_intercept", "usual_default"], np.full(7, 0.15)),
    }
    counts = mg.simulate(known).counts
    fit = mg.assume(replace(known, parameters=parameters, layout=counts))
    assert misses_of_forward_generators(fit, paths=64)[0].max() < 1e-8


def test_a_fitted_period_has_its_realised_rates(saved):
    fit = mg.load(saved)
    matrix = mg.risk.transition_matrix(fit, at=2009).mean(["chain", "draw"]).to_numpy()
    realised = np.c_[*(realised_rates(fit.data, kind)[9] for kind in ("default", "exit"))][1:]
    binomial_sd = np.sqrt(realised * (1 - realised) / fit.data.cohorts[9, 0, 1:, None])
    allowed = 2 * binomial_sd if fit.method == "nuts" else 1e-9
    assert (np.abs(matrix[1:3, 3:] - realised) < allowed).all()


@pytest.mark.parametrize(("stage", "rows"), [("indices", 2), ("links", 6)])
def test_the_stages_command_prints_the_first_stages(cli, saved, stage, rows):
    table = cli("stages", saved, "--stage", stage, "--format", "csv").table()
    assert len(table) == rows
    assert (table["flag"] == "not converged").all()


def test_the_indices_table_has_the_correlation_of_each_pairs_news(saved):
    fit = mg.load(saved)
    table = stage_table(fit, "indices")
    drawn = fit.posterior["pair_correlation"].mean(["chain", "draw"])
    np.testing.assert_allclose(table["pair_correlation"], drawn)


def test_under_nuts_r_squared_is_the_share_of_the_rates_variance_that_a_link_explains(fits):
    fit = mg.load(fits / "nuts.nc")
    link = stage_table(fit, "links").set_index(["kind", "rating"]).loc["default", "CCC-C"]
    regressors = fit.model.indices(fit.data).regressors("default")
    mean = link["intercept"] + sum(link[f"per sd of {n}"] * regressors[n] for n in regressors)
    errors = link["sd"] * stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    expected = np.clip(mean.to_numpy()[:, None] + errors, 0, 1).mean(axis=1)
    rates = realised_rates(fit.data, "default")[:, -1]
    share = 1 - np.mean((rates - expected) ** 2) / rates.var()
    assert link["r_squared"] == pytest.approx(share, abs=0.005)


def test_nuts_names_the_options_that_it_ignores(fits):
    remark = "The method nuts ignores options that are for smc alone: paths."
    assert remark in mg.load(fits / "nuts.nc").cautions
    assert remark not in mg.load(fits / "smc.nc").cautions


def test_only_the_pseudo_likelihood_is_bootstrapped_and_not_cross_validated(cli, fits):
    assert "are the posterior's" in cli("stages", fits / "nuts.nc").err
    shown = cli("stages", fits / "smc.nc", "--format", "csv")
    assert "are the bootstrap's" in shown.err
    assert "longer than the band of 1" in shown.err
    assert len(shown.table()) == 8
    assert (shown.table()["se"] > 0).all()
    with pytest.raises(mg.InputError, match="refit with --method nuts"):
        mg.diagnostics.loo(mg.load(fits / "smc.nc"))


def test_the_count_likelihood_cross_validates_and_beats_a_static_matrix(fits):
    fit = mg.load(fits / "nuts.nc")
    ours, static = (mg.diagnostics.loo(f) for f in (fit, quick_fit(fit.data, "nuts", "static")))
    assert static.elpd + 100 < ours.elpd < 0


@pytest.mark.parametrize(
    ("as_of", "years", "published", "within"),
    [
        (2008, 10, [0, 2.83, 10.12, 22.53, 106.87, 430.97, 2541.64], 0.01),
        (2008, 5, [0, 5.64, 6.81, 7.26, 42.67, 176.34, 1629.88], 0.015),
        (2015, 10, [0, 3.29, 3.35, 10.37, 29.06, 257.65, 2616.82], 0.025),
    ],
)
def test_with_exits_the_historical_pds_are_those_of_table_4(as_of, years, published, within):
    known = mg.models.truth("pit")
    parameters = {**known.parameters, "error": np.zeros((26, 2, 7))}
    fit = mg.assume(replace(known, parameters=parameters, layout=mg.datasets.sp_annual()))
    historical = mg.risk.through_the_cycle(fit, years, as_of=as_of, paths=16)["historical"]
    np.testing.assert_allclose(1e4 * historical, published, rtol=within)


def test_the_bootstrap_widens_the_draws_and_far_moves_keep_their_odds(fits):
    fit = mg.load(fits / "smc.nc")
    table, rated = stage_table(fit, "migration"), fit.data.moves.sum(axis=(0, 1))
    assert np.median(table["se"] / table["pseudo_sd"]) > 1.5
    sds = fit.posterior["weight"].std(["chain", "draw"])
    assert table["se"][0] == pytest.approx(float(sds[0, 1]), rel=1e-3)
    far = fit.posterior["weight"][..., 0, 2].mean()
    assert far == pytest.approx(rated[0, 2] / rated[0, 0], rel=0.05)


def test_the_papers_errors_and_zeros_are_options(cli, tmp_path):
    model = mg.preset("pit", band=1, paths=20, intervals="self-normalised", far_moves="none")
    (fit := quick_fit(three_ratings(), "smc", model)).save(tmp_path / "paper.nc")
    shown = cli("stages", tmp_path / "paper.nc", "--format", "csv")
    assert "are self-normalised" in shown.err
    assert "hold only 69%" in shown.err
    assert (shown.table()["se"] > 0).all()
    assert not fit.posterior["weight"][..., 0, 2].any()


def test_a_fit_saved_without_the_newer_options_keeps_the_papers():
    old = mg.load(Path(__file__).parents[2] / "fixtures" / "fits" / "v1-pit.nc").model
    assert (old.intervals, old.far_moves) == ("self-normalised", "none")


@pytest.mark.tour
def test_a_backtest_scores_fits_by_smc():
    model, settings = mg.preset("pit", band=1, paths=16), {"chains": 2, "draws": 60}
    scores = {
        method: mg.backtest(model, three_ratings(), 2011, method=method, **settings).periods
        for method in ("smc", "nuts")
    }
    assert scores["smc"]["log_score"].item() > scores["smc"]["baseline_log_score"].item()
    assert scores["smc"]["log_score"].item() == pytest.approx(
        scores["nuts"]["log_score"].item(), abs=8
    )


def test_other_models_have_no_stages():
    with pytest.raises(mg.InputError, match="only a fit of pit has stages"):
        stage_table(mg.assume("p3"), "links")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "smc"])
@pytest.mark.parametrize("withdrawn", [None, np.zeros((12, 1, 3))], ids=["none", "zeros"])
def test_data_without_exits_and_with_a_gap_is_fitted(method, withdrawn):
    counts = replace(three_ratings(), withdrawn=withdrawn).without(2004)
    fit = quick_fit(counts, method, mg.preset("pit", paths=16))
    matrix = mg.risk.transition_matrix(fit, at=2004).to_numpy()
    assert matrix.shape[-1] == 4 + (withdrawn is not None)
    np.testing.assert_allclose(matrix[..., :3, :4].sum(axis=-1), 1)


@pytest.fixture(scope="module")
def of_tables_2_and_3():
    return mg.report.fit_models(mg.simulate("pit", seed=1).counts, ["pit"], seed=1)[0]


@pytest.mark.slow
def test_the_count_likelihood_converges_on_tables_2_and_3(of_tables_2_and_3):
    assert of_tables_2_and_3.verdict.converged
    assert of_tables_2_and_3.settings["runs"] == 1


@pytest.mark.slow
def test_the_count_likelihood_recovers_tables_2_and_3(of_tables_2_and_3):
    known, fit = mg.models.truth("pit"), of_tables_2_and_3
    free = (known.parameters["weight"] > 0) & (known.parameters["weight"] < 1)
    held = []
    for name in ("weight", "sensitivity"):
        low, high = np.quantile(fit.posterior[name], [0.05, 0.95], axis=(0, 1))
        held += list(((low < known.parameters[name]) & (known.parameters[name] < high))[free])
    print(f"The 90% intervals hold {np.sum(held)} of {len(held)} entries of A and B.")
    assert np.mean(held) >= 0.75


@pytest.mark.slow
def test_with_cfnai_and_vix_2008_looks_far_worse_than_2013(cli, outside, tmp_path):
    series = ["--covariates", outside / "cfnai.csv", "--covariates", outside / "vix-daily.csv"]
    path, report = tmp_path / "pit.nc", tmp_path / "report.html"
    flags = [*series, "--covariate-columns", "CFNAI,CLOSE", "--last", 2024, "--seed", 1]
    assert cli("fit", "sp-annual", "--model", "pit", "-o", path, *flags).status == 0
    fit = mg.load(path)
    assert fit.verdict.converged
    assert fit.settings["index_values_a_period"] == 12
    crisis, calm = (
        mg.risk.forecast(fit, 1, as_of=year).set_index("rating").loc["B"] for year in (2008, 2013)
    )
    assert crisis["lower"] > calm["upper"]
    assert cli("report", path, "-o", report).status == 0
    assert "Indices, links and moves" in report.read_text("utf-8")
