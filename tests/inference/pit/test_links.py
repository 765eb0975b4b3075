import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import optimize, stats

import migrato as mg
from migrato.inference.backends import program
from migrato.inference.estimators.pit.lasso import Tobit, censored_mean
from migrato.inference.pit import fit_links
from migrato.models.families.pit.stage_graphs import _log_tobit
from migrato.models.families.pit.truths import paper_truth, published

TRUTH = paper_truth(mg.preset("pit"), all_indices=True)
RATINGS = list(TRUTH.layout.ratings)


def from_table_2(kind, periods, seed=0):
    rng = np.random.default_rng(seed)
    x = stats.zscore(rng.normal(size=(periods, 11)))
    a, b, sd = (TRUTH.parameters[f"{kind}_{name}"] for name in ("intercept", "coefficient", "sd"))
    rates = np.clip(a + x @ b.T + sd * rng.normal(size=(periods, 7)), 0, 1)
    return pd.DataFrame(rates, columns=RATINGS), pd.DataFrame(x), (a, b, sd)


def textbook(rates, mean, sd):
    law = stats.norm(mean, sd)
    return np.select([rates <= 0, rates >= 1], [law.logcdf(0), law.logsf(1)], law.logpdf(rates))


def both_ends(seed=0):
    rng = np.random.default_rng(seed)
    x = stats.zscore(rng.normal(size=(80, 2)))
    return np.clip(0.4 + x @ [0.5, -0.2] + 0.3 * rng.normal(size=80), 0, 1), x


def test_maximum_likelihood_matches_an_independent_implementation():
    from statsmodels.base.model import GenericLikelihoodModel

    class Censored(GenericLikelihoodModel):
        def loglikeobs(self, p):
            return textbook(self.endog, self.exog @ p[:-1], np.exp(p[-1]))

    rates, x = both_ends()
    assert min((rates == 0).sum(), (rates == 1).sum()) > 5
    model = Censored(rates, np.c_[np.ones(80), x], extra_params_names=["log_sd"])
    other = model.fit(np.zeros(4), method="bfgs", gtol=1e-8, disp=0)
    row = fit_links(pd.DataFrame({"B": rates}), pd.DataFrame(x), selection="none").table.iloc[0]
    ours = [row["intercept"], row["per sd of 0"], row["per sd of 1"], np.log(row["sd"])]
    np.testing.assert_allclose(ours, other.params, atol=1e-5)
    assert Tobit(rates, x).maximum_likelihood().log_likelihood == pytest.approx(other.llf)


def test_without_censoring_it_is_least_squares():
    _, x = both_ends()
    rates = 1e-5 * (5 + x @ [0.5, -0.2] + 0.3 * np.random.default_rng(1).normal(size=80))
    link, design = Tobit(rates, x).maximum_likelihood(), np.c_[np.ones(80), x]
    slopes, squares, *_ = np.linalg.lstsq(design, rates)
    np.testing.assert_allclose([link.intercept, *link.coefficient], slopes, rtol=1e-5)
    assert link.sd == pytest.approx(np.sqrt(squares[0] / 80), rel=1e-5)


def test_the_lasso_solves_its_penalised_problem():
    rates, x = both_ends()
    tobit, penalties = Tobit(rates, x), np.array([5.0, 60.0])

    def loss(p):
        fit = textbook(rates, (p[1] + x @ p[2:]) / p[0] * tobit._unit, tobit._unit / abs(p[0]))
        return penalties @ np.abs(p[2:]) - fit.sum()

    start, limits = np.array([1.0, 1, 1, 0.1]), {"xatol": 1e-7, "fatol": 1e-10, "maxiter": 5000}
    ours = tobit._solve(penalties, start)
    other = optimize.minimize(loss, ours + 0.1, method="Nelder-Mead", options=limits)
    assert ours[3] == 0
    assert loss(ours) <= other.fun + 1e-8
    np.testing.assert_allclose(ours, other.x, atol=0.02)


def test_the_graphs_likelihood_and_slope_are_right_far_into_the_tails():
    rates, means = np.array([0, 0, 0, 1, 1, 0.3]), np.array([0.01, 40, -40, -50, 1.2, 0.1])
    mean = pt.dvector()
    terms = _log_tobit(pt.as_tensor(rates), mean, pt.as_tensor(0.1))
    _, values, slopes = program([mean], [means], [terms.sum(), terms], gradient=True)(means)
    np.testing.assert_allclose(values, textbook(rates, means, 0.1), rtol=1e-7, atol=1e-12)
    expected = (textbook(rates, means + 1e-6, 0.1) - textbook(rates, means - 1e-6, 0.1)) / 2e-6
    np.testing.assert_allclose(slopes, expected, rtol=1e-4, atol=1e-9)


def test_the_censored_mean_is_the_integral():
    expected = stats.norm(0.2, 0.6).expect(lambda latent: min(max(latent, 0), 1), lb=-6, ub=6)
    assert censored_mean(np.array(0.2), 0.6) == pytest.approx(expected, rel=1e-6)


@pytest.mark.tour
@pytest.mark.parametrize("kind", ["default", "exit"])
def test_the_lasso_recovers_table_2(kind):
    rates, x, (a, b, sd) = from_table_2(kind, 8000)
    stage = fit_links(rates, x, kind=kind, chains=1, draws=4)
    found = stage.posterior[f"{kind}_coefficient"].to_numpy()[0, 0]
    assert (found[b != 0] != 0).all()
    assert (found[b == 0] != 0).sum() <= 2
    assert (np.abs(found - b) < 0.12 * sd[:, None]).all()
    assert (np.abs(stage.table["intercept"] - a) < 0.12 * sd).all()
    np.testing.assert_allclose(stage.table["sd"], sd, rtol=0.06)
    # The truth's error sds give the published R² only where censoring is rare.
    rare, printed = (rates == 0).mean().to_numpy() < 0.05, published()[f"{kind}_links"]["R2"]
    np.testing.assert_allclose(stage.table["r_squared"][rare], np.array(printed)[rare], atol=0.03)
    np.testing.assert_allclose(stage.extras["error_correlation"], np.eye(7), atol=0.09)


@pytest.mark.slow
def test_the_shrinkage_prior_recovers_table_2():
    rates, x, (a, b, sd) = from_table_2("default", 100)
    stage = fit_links(rates, x, selection="shrinkage")
    assert stage.verdict.converged
    held = []
    for name, true in {"intercept": a, "coefficient": b, "sd": sd}.items():
        low, high = np.quantile(stage.posterior[f"default_{name}"], [0.05, 0.95], axis=(0, 1))
        held += list(np.ravel((low < true) & (true < high)))
    assert np.mean(held) > 0.8
    plain = fit_links(rates, x, selection="none").posterior
    ours, unshrunk = (
        p["default_coefficient"].mean(["chain", "draw"]).to_numpy()
        for p in (stage.posterior, plain)
    )
    assert np.abs(ours / sd[:, None])[b == 0].mean() < np.abs(unshrunk / sd[:, None])[b == 0].mean()


def sparse():
    rates, x, _ = from_table_2("default", 32)
    proxy = rates["AAA"] + 1e-4
    rates["AAA"], rates["A"] = np.eye(32)[3] * 0.001, np.eye(32)[5] * 0.002
    return rates, x.iloc[:, :2], proxy


def test_a_proxy_stands_in_and_eta_is_the_difference_of_the_means():
    rates, x, proxy = sparse()
    row = fit_links(rates, x, proxies={"AAA": proxy}).table.iloc[0]
    assert row["series"] == "proxy"
    assert row["intercept"] == pytest.approx(proxy.mean(), rel=1e-4)
    assert row["proxy_excess"] == pytest.approx(proxy.mean() - 0.001 / 32)


def test_without_a_proxy_the_next_worse_rating_lends_its_link():
    rates, x, _ = sparse()
    stage = fit_links(rates, x)
    table = stage.table.set_index("rating")[["intercept", "sd", "per sd of 0"]]
    ratio = rates["A"].mean() / rates["BBB"].mean()
    np.testing.assert_allclose(table.loc["A"], ratio * table.loc["BBB"], rtol=1e-4)
    assert "AAA (AA, rescaled), A (BBB, rescaled)" in stage.verdict.remarks[0]
    assert np.linalg.eigvalsh(stage.extras["error_correlation"])[0] > 0


def test_a_missing_rate_is_left_out_of_its_own_link_only():
    rates, x, _ = from_table_2("default", 32)
    whole = fit_links(rates, x[[0]], selection="none").table
    rates.loc[3, "B"] = np.nan
    changed = fit_links(rates, x[[0]], selection="none").table["sd"] != whole["sd"]
    assert changed.tolist() == [rating == "B" for rating in RATINGS]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r, x: (r[:13], x[:13]), "13 periods are too few for 11 indices"),
        (lambda r, x: (0 * r, x), "no rating has the 14 periods with some defaults"),
        (lambda r, x: (r.assign(AAA=0.0), x), "AAA is never above zero: give a proxy"),
        (lambda r, x: (100 * r, x), "must lie between 0 and 1"),
        (lambda r, x: (r, x[:30]), "32 periods of rates, but 30 of indices"),
        (lambda r, x: (r, x.assign(twice=2 * x[0])), "combination of the others"),
        (lambda r, x: (r, x.assign(flat=1)), "flat does not vary"),
        (lambda r, x: (r, x.shift()), "has no value for 0"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(mg.InputError, match=message):
        fit_links(*change(*from_table_2("default", 32)[:2]))
