from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import migrato as mg
from migrato.diagnostics import likelihood_ratio_tests

OBSERVED = mg.preset("probit", factors=0)
THRESHOLDS, LEVELS, VOLATILITIES = np.array([0, -2, -3.5]), [1, -1, -2.7], [1, 0.8, 1.2]


def cells(thresholds, levels, volatilities, effects, series):
    """Eqs. 9 to 11."""
    cuts = thresholds - (levels + series @ effects.T)[..., None]
    below = special.ndtr(cuts / np.array(volatilities)[:, None])
    return -np.diff(below, prepend=1, append=0)


@pytest.fixture(scope="module")
def counts():
    layout = mg.models.portfolio({"A": 300, "B": 300, "C": 300}, periods=12, covariates=("x", "y"))
    effects = np.array([[0, 0], [0.2, 0], [0.1, -0.2]])
    rows = cells(THRESHOLDS, LEVELS, VOLATILITIES, effects, layout.covariates.to_numpy())
    return replace(layout, moves=np.random.default_rng(1).multinomial(300, rows)[:, None])


def test_tests_by_rating_agree_with_a_plain_maximisation(counts):
    def best(free):
        def depth(point):
            effects = np.zeros((3, 2))
            effects[free] = point[7:]
            parts = np.r_[0, point[:2]], point[2:5], np.r_[1, point[5:7]], effects
            rows = np.maximum(cells(*parts, counts.covariates.to_numpy()), 1e-300)
            return -special.xlogy(counts.moves[:, 0], rows).sum() / 1000

        start = np.r_[THRESHOLDS[1:], LEVELS, VOLATILITIES[1:], np.zeros(free.sum())]
        return -1000 * optimize.minimize(depth, start, options={"gtol": 1e-6}).fun

    tests = likelihood_ratio_tests(OBSERVED, counts).set_index(["rating", "series"])
    full = best(np.ones((3, 2), bool))
    for key, held in {
        ("A", "all"): np.s_[0],
        ("B", "x"): np.s_[1, 0],
        ("C", "y"): np.s_[2, 1],
    }.items():
        free = np.ones((3, 2), bool)
        free[held] = False
        assert tests.loc[key, "statistic"] == pytest.approx(2 * (full - best(free)), abs=1e-3)
        assert tests.loc[key, "df"] == (~free).sum()
    assert tests.loc[("A", "all"), "p_value"] > 0.05
    assert tests.loc[("B", "x"), "p_value"] < 1e-6
    assert not tests["flag"].any()


def test_on_defaults_alone_they_are_statsmodels_probit_regressions():
    counts = mg.read("sp-annual-defaults").select(last=2024).with_covariates("gdp-growth")
    tests = likelihood_ratio_tests(OBSERVED, counts).set_index("rating")
    family = sm.families.Binomial(sm.families.links.Probit())
    theirs = sm.GLM(counts.moves[:, 0, -2, ::-1], sm.add_constant(counts.covariates), family).fit()
    assert tests.loc["B", "statistic"] == pytest.approx(
        theirs.null_deviance - theirs.deviance, abs=1e-3
    )
    assert tests.loc["AAA", "flag"] == "one outcome only"
    assert pd.isna(tests.loc["AAA", "p_value"])


def test_what_cannot_be_tested_is_refused(counts):
    with pytest.raises(mg.InputError, match="p3 has no likelihood-ratio tests"):
        likelihood_ratio_tests("p3", counts)
    with pytest.raises(mg.InputError, match="no covariates to test"):
        likelihood_ratio_tests(OBSERVED, replace(counts, covariates=None))
    with pytest.raises(mg.InputError, match="need rating histories"):
        likelihood_ratio_tests("intensity", counts)


def defaults_under(loadings):
    """Defaults of ratings with these loadings on a factor that is independent over time."""
    rng, names = np.random.default_rng(1), "ABC"[: len(loadings)]
    chances = special.ndtr(-1.2 + rng.normal(size=(25, 1)) * loadings)
    rows = [
        (2001 + period, name, 150, defaults)
        for period, row in enumerate(rng.binomial(150, chances))
        for name, defaults in zip(names, row, strict=True)
    ]
    return mg.read(pd.DataFrame(rows, columns=["period", "rating", "obligors", "defaults"]))


def plain_maximum(counts, loaded):
    """The log-likelihood of those defaults, with the factor summed over a fine grid."""
    grid, size = np.linspace(-7, 7, 281), len(loaded)
    survived, defaulted = counts.moves[:, 0].transpose(2, 0, 1)

    def depth(point):
        cuts = point[:size] + grid[:, None] * point[size:] * loaded
        terms = defaulted @ special.log_ndtr(cuts).T + survived @ special.log_ndtr(-cuts).T
        return -special.logsumexp(terms, b=0.05 * stats.norm.pdf(grid), axis=1).sum()

    return -optimize.minimize(depth, np.repeat([-1.2, 0.2], size)).fun


def test_each_loading_is_tested_with_the_others_free():
    counts = defaults_under([0.3, 0, 0.25])
    tests = likelihood_ratio_tests(mg.preset("probit", dynamics="independent"), counts)
    full = plain_maximum(counts, np.ones(3))
    expected = [2 * (full - plain_maximum(counts, others)) for others in 1 - np.eye(3)]
    np.testing.assert_allclose(tests["statistic"], expected, atol=1e-3)
    np.testing.assert_allclose(tests["p_value"], stats.chi2.sf(expected, 1), rtol=0.01)
    assert (tests["p_value"] < 0.05).tolist() == [True, False, True]
    assert not tests["flag"].any()


@pytest.mark.parametrize("loadings", [[0.12], [0.12, 0]])
def test_the_only_loading_is_tested_on_the_boundary(loadings):
    counts, only = defaults_under(loadings), np.eye(len(loadings))[0]
    test = likelihood_ratio_tests("probit", counts).iloc[0]
    expected = 2 * (plain_maximum(counts, only) - plain_maximum(counts, 0 * only))
    assert test["statistic"] == pytest.approx(expected, abs=1e-3)
    assert test["p_value"] == pytest.approx(stats.chi2.sf(expected, 1) / 2, rel=0.01)
    assert test["flag"] == "only loading"


def test_loadings_that_cannot_be_tested_are_refused(counts):
    with pytest.raises(mg.InputError, match="one factor and no lags"):
        likelihood_ratio_tests(mg.preset("probit", factors=2), counts)
    with pytest.raises(mg.InputError, match="everybody in AAA"):
        likelihood_ratio_tests("probit", mg.read("sp-annual-defaults"))
