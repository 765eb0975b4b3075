"""The estimators as a user meets them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import migrato as mg
from migrato.inference.sampling_law import inverse_information, normal_draws
from migrato.inference.settings import Settings
from migrato.models.links import LINKS

FULL = ("ml", "kalman", "granularity")
INTERCEPTS = [-3.4309, -2.9175, -2.4028, -1.6884, -0.8371]


def moments(fit, name):
    draws = fit.posterior[name]
    return draws.mean(["chain", "draw"]).to_numpy(), draws.std(["chain", "draw"]).to_numpy()


def assert_recovers(fit, known, path):
    assert fit.verdict.converged
    for name, truth in known.parameters.items():
        mean, sd = moments(fit, name)
        assert (np.abs(mean - truth) <= 3.5 * sd + 1e-12).all(), name
        assert (sd < 0.16 * np.maximum(np.abs(truth), 1)).all(), name
    if known.model.factors:
        mean, sd = (values.reshape(len(path), -1) for values in moments(fit, "factor"))
        assert 0.3 < np.sqrt((((mean - path[:, : mean.shape[1]]) / sd) ** 2).mean()) < 2
        assert sd.mean() < 0.4


def defaults(table, ratings="AB", **fields):
    """From [period, rating] defaults among 200 obligors each."""
    table = np.array(table)
    moves = np.stack([200 - table, table], axis=-1)[:, None]
    periods = tuple(map(str, range(2001, 2001 + len(table))))
    return mg.Counts(moves, periods, tuple(ratings), defaults_only=True, **fields)


@pytest.fixture(scope="module")
def fits(design, sample):
    return {method: mg.fit(design.model, sample[0], method=method, seed=1) for method in FULL}


@pytest.mark.parametrize(
    ("options", "levels", "sd"),
    [
        (["--model", "p3", "--link", "probit"], "thresholds", "innovation_sd"),
        (["--model", "probit", "--option", "sensitivities=common"], "level", "sensitivity"),
    ],
)
def test_ml_reproduces_the_sp_1981_2000_fit(outside, cli, tmp_path, options, levels, sd):
    data, fit = outside / "sp-defaults-1981-2000.csv", tmp_path / "fit.nc"
    options = [*options, "--option", "dynamics=independent", "--method", "ml", "--format", "csv"]
    done = cli("fit", data, "-o", fit, *options)
    assert done.table()["log_likelihood"].item() == pytest.approx(-196.1233, abs=1e-4)
    assert "no posterior" in done.err
    means = cli("summary", fit, "--format", "csv").table().set_index("parameter")["mean"]
    np.testing.assert_allclose(means[means.index.str.startswith(levels)], INTERCEPTS, atol=1e-4)
    np.testing.assert_allclose(means[means.index.str.startswith(sd)], 0.24188, atol=1e-5)


@pytest.mark.parametrize("link", ["logit", "probit", "gompertz"])
def test_ml_without_a_factor_is_statsmodels_glm(link):
    rng = np.random.default_rng(0)
    series, table = rng.normal(5, 3, 12), rng.integers(2, 30, (12, 2))
    counts = defaults(table)
    counts = replace(counts, covariates=pd.DataFrame({"x": series}, counts.periods))
    fit = mg.fit(mg.preset("p1", link=link), counts, method="ml", seed=1)
    links = sm.families.links
    family = {"logit": links.Logit, "probit": links.Probit, "gompertz": links.CLogLog}[link]
    design = np.column_stack([np.tile(np.eye(2), (12, 1)), np.repeat(series.mean() - series, 2)])
    outcomes = counts.moves.reshape(-1, 2)[:, ::-1]
    expected = sm.GLM(outcomes, design, sm.families.Binomial(family())).fit(method="newton")
    found = np.hstack([np.reshape(moments(fit, n), (2, -1)) for n in ("thresholds", "coefficient")])
    np.testing.assert_allclose(found, [expected.params, expected.bse], rtol=1e-3)
    assert fit.settings["log_likelihood"] == pytest.approx(expected.llf)


@pytest.mark.parametrize("method", FULL)
def test_a_design_is_recovered(method, fits, design, sample):
    assert_recovers(fits[method], design, sample[1])


@pytest.mark.parametrize("method", FULL[1:])
def test_large_cohorts_make_the_approximations_agree_with_ml(method, fits):
    for name in ("thresholds", "level", "sensitivity", "volatility", "persistence"):
        (mean, sd), (exact, error) = moments(fits[method], name), moments(fits["ml"], name)
        assert (np.abs(mean - exact) <= 0.15 * error + 1e-12).all()
        np.testing.assert_allclose(sd, error, rtol=0.05, atol=1e-12)


RICH = [
    {"factors": 2},
    {"lags": 1},
    {"link": "logit", "series": ["x"]},
    {"link": "gompertz", "factors": 0, "series": ["x"]},
]


@pytest.mark.tour
@pytest.mark.parametrize(
    ("method", "options"),
    [
        *(("ml", options) for options in RICH),
        *(("kalman", options) for options in RICH[:3]),
        ("granularity", RICH[0]),
        ("nuts", RICH[0]),
        *(pytest.param("nuts", options, marks=pytest.mark.slow) for options in [{}, *RICH[1:]]),
    ],
    ids=str,
)
def test_every_option_is_recovered_across_a_gap(method, options, rich_truth):
    known = rich_truth(**options)
    simulation = mg.simulate(known, seed=3)
    settings = {} if method == "nuts" else {"draws": 200}
    counts = simulation.counts.without("1910")
    fit = mg.fit(known.model, counts, method=method, seed=1, progress=False, **settings)
    assert_recovers(fit, known, simulation.path)


@pytest.mark.slow
def test_two_factors_have_errors_of_the_size_that_ml_states(rich_truth):
    known, errors = rich_truth(factors=2), []
    for seed in range(20):
        fit = mg.fit(
            known.model, mg.simulate(known, seed=seed).counts, method="ml", draws=200, seed=1
        )
        assert fit.verdict.converged
        for name, truth in known.parameters.items():
            mean, sd = moments(fit, name)
            errors += list((mean - truth)[sd > 1e-9] / sd[sd > 1e-9])
    size, held = np.sqrt(np.mean(np.square(errors))), np.mean(np.abs(errors) < 1.645)
    print(f"Errors are {size:.2f} sds, and {held:.0%} of {len(errors)} are within 1.645.")
    assert 0.75 < size < 1.25


def test_ml_recovers_an_ordered_model_with_loadings():
    known = mg.models.truth("k1")
    fit = mg.fit("k1", mg.simulate(known, seed=1).counts, method="ml", seed=1, draws=200)
    assert fit.verdict.converged
    for name in ("persistence", "scaled_loading"):
        mean, sd = moments(fit, name)
        assert (np.abs(mean - known.parameters[name]) < 3.5 * sd).all()


@pytest.mark.parametrize("method", FULL)
def test_the_summary_shows_the_estimate_and_says_what_the_draws_are(method, fits, tmp_path):
    fits[method].save(tmp_path / "fit.nc")
    fit = mg.load(tmp_path / "fit.nc")
    for name in ("thresholds", "level", "sensitivity", "volatility", "persistence"):
        mean, _ = moments(fit, name)
        # The best rating's two spreads lie on a circle, so their means lie inside it.
        skipped = int(name in ("sensitivity", "volatility"))
        estimate = np.ravel(fit.idata["point_estimate"][name])
        np.testing.assert_allclose(np.ravel(mean)[skipped:], estimate[skipped:], atol=1e-6)
    for result in (fit, mg.risk.default_curve(fit, 0.25, draws=20)):
        assert any("no posterior" in caution for caution in mg.summarise(result).attrs["cautions"])


def test_each_path_suits_its_own_parameters(fits, sample):
    """Twice the fall in log-likelihood is about χ², with a degree for each parameter and period."""
    fit, counts = fits["ml"], sample[0]

    def log_likelihood(draws):
        process = fit.model.process(draws, counts)
        drivers = process.drivers(process.path)
        rows = [process.fitted_log_likelihood(counts, t, drivers[:, [t]]) for t in range(60)]
        return np.sum(rows, axis=(0, 2, 3, 4))

    best = log_likelihood({k: v.to_numpy()[None] for k, v in fit.idata["point_estimate"].items()})
    drawn = log_likelihood({k: v.to_numpy()[0, :300] for k, v in fit.posterior.items()})
    assert 2 * (best - drawn).mean() == pytest.approx(60 + 27 - 3, rel=0.05)


def test_a_seed_repeats_a_fit_and_a_covariates_units_do_not_matter(rich_truth):
    counts = mg.simulate(rich_truth(20, series=["x"]), seed=1).counts
    rescaled = replace(counts, covariates=1000 * counts.covariates + 7)
    first, again, other = (
        mg.fit("probit", data, method="ml", seed=5, draws=50).posterior
        for data in (counts, counts, rescaled)
    )
    assert first.identical(again)
    np.testing.assert_allclose(other["level"], first["level"], atol=1e-3)
    np.testing.assert_allclose(1000 * other["coefficient"], first["coefficient"], atol=1e-3)


@pytest.mark.parametrize("model", [mg.preset("static"), mg.preset("p3", link="probit")])
def test_no_defaults_still_give_a_positive_finite_bound(model):
    counts = defaults([[0, n] for n in (2, 40, 9, 1, 25, 4, 14, 60, 3, 8)])
    fit = mg.fit(model, counts, method="ml", seed=1, draws=4000)
    assert fit.idata["point_estimate"]["thresholds"][0, 0] == -np.inf
    factor = np.asarray(fit.idata["point_estimate"].get("factor", np.zeros(10)))
    cuts = fit.posterior["thresholds"].to_numpy()[0, :, 0] - factor
    expected = 200 * LINKS[model.link].cdf(cuts).sum(axis=-1)
    assert np.quantile(expected, 0.95) == pytest.approx(stats.gamma(0.5).ppf(0.95), rel=0.1)
    assert 0 < mg.summarise(mg.risk.transition_matrix(fit))["upper"][1] < 0.005
    assert any("never seen (1 of 4)" in caution for caution in fit.cautions)


@pytest.mark.parametrize("method", ["ml", "kalman"])
def test_counts_with_no_cycle_leave_the_persistence_open(method):
    model = mg.preset("probit", sensitivities="common")
    with pytest.warns(mg.MigratoWarning, match="does not determine persistence"):
        fit = mg.fit(model, defaults([[3, 20]] * 12), method=method, seed=1)
    assert set(mg.summarise(fit)["flag"]) == {"not converged"}


def test_granularity_says_when_its_factors_are_noise(rich_truth):
    counts = mg.simulate(rich_truth(60, 8, volatilities="common"), seed=1).counts
    fit = mg.fit(mg.preset("probit", volatilities="common"), counts, method="granularity", seed=1)
    assert any("is estimation error" in caution for caution in fit.cautions)


@pytest.mark.parametrize(
    ("model", "method", "table", "message"),
    [
        ("probit", "ml", [[0, 5], [0, 9]], "everybody in A ends in the same state"),
        ("probit", "ml", [[0, 0], [0, 0]], "nobody ever ends in D"),
        ("k1", "ml", [[0, 5], [0, 9]], "everybody in A ends in the same state"),
        ("k2", "ml", [[1, 5], [2, 9]], "static, p1, p2, p3 and k1"),
        ("p3", "cl1", [[1, 5], [2, 9]], "for probit"),
        ("probit", "cl1", [[1, 5], [2, 9]], "at least 5"),
        ("probit", "cl2", [[1, 5]] * 6, "too few states"),
        ("probit", "granularity", [[1, 5], [0, 0], [2, 9], [1, 3]], "moves of 2002"),
        (mg.preset("probit", link="logit"), "cl12", [[1, 5]] * 6, "probit link"),
        (mg.preset("probit", factors=0), "kalman", [[1, 5]] * 6, "no latent factor"),
    ],
)
def test_a_pairing_that_cannot_work_is_refused_with_one_that_can(model, method, table, message):
    with pytest.raises(mg.InputError, match=f"{message}.*; use .*nuts"):
        mg.fit(model, defaults(table), method=method)


def test_rows_that_cannot_be_estimated_are_named(sample):
    moves = sample[0].moves.copy()
    moves[:, :, 0, 2:] = 0
    with pytest.raises(mg.InputError, match="AAA only ever cross one threshold"):
        mg.fit("probit", replace(sample[0], moves=moves), method="ml")
    moves[:, :, 0] = 0
    with pytest.raises(mg.InputError, match="nobody starts a period in AAA"):
        mg.fit("p3", replace(sample[0], moves=moves), method="ml")


def test_draws_have_the_estimates_moments_and_flat_directions_are_named():
    covariance, problems = inverse_information(np.array([[50.0, 20], [20, 40]]), "ab")
    draws = normal_draws(np.ones(2), covariance, Settings(0), np.random.default_rng(0), np.exp)
    np.testing.assert_allclose(np.exp(draws).mean(axis=0), np.e, rtol=1e-8)
    np.testing.assert_allclose(np.linalg.inv(np.cov(draws.T, ddof=0)), [[50, 20], [20, 40]])
    assert not problems
    assert "determine b," in inverse_information(np.diag([50, -1e-9]), "ab")[1][0]


@pytest.mark.parametrize("options", [{}, {"factors": 2}], ids=str)
def test_millions_of_obligors_do_not_derail_the_search(options, rich_truth):
    known = rich_truth(30, 5_000_000, **options)
    counts = mg.simulate(known, seed=1).counts
    ml, other = (mg.fit(known.model, counts, method=m, seed=1, draws=20) for m in FULL[::2])
    for name in ("level", "sensitivity", "persistence"):
        expected = other.idata["point_estimate"][name]
        np.testing.assert_allclose(ml.idata["point_estimate"][name], expected, atol=2e-3)


def test_cross_validation_prefers_the_lags_that_are_there(rich_truth):
    counts = mg.simulate(rich_truth(24, 300, lags=1), seed=1).counts
    models = (mg.preset("probit", lags=lags) for lags in (1, 0))
    fits = [mg.fit(model, counts, method="ml", seed=1, draws=200) for model in models]
    scores = [mg.diagnostics.loo(fit) for fit in fits]
    assert scores[0].elpd > scores[1].elpd + 10
    # A period's predictive density is near what it adds to the maximised likelihood.
    for period in ("1901", "1912", "1924"):
        rest = mg.fit(fits[0].model, counts.without(period), method="ml", seed=1, draws=4)
        added = fits[0].settings["log_likelihood"] - rest.settings["log_likelihood"]
        assert scores[0].elpd_i.sel(period=period).item() == pytest.approx(added, abs=1.5)


@pytest.mark.filterwarnings("ignore::migrato.MigratoWarning")
def test_three_factors_on_sp_say_why_their_var_has_no_maximum_and_what_has():
    counts, model = mg.datasets.sp_annual(), mg.preset("probit", factors=3)
    fit = mg.fit(model, counts, method="ml", seed=1, draws=10)
    assert "on the edge of stationarity" in fit.verdict.problems[0]
    assert np.linalg.norm(fit.idata["point_estimate"]["persistence"], 2) > 0.999
    plain = model.with_options(dynamics="independent")
    assert mg.fit(plain, counts, method="ml", seed=1, draws=10).verdict.converged
