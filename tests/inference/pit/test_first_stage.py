from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

import migrato as mg
from migrato.inference.estimators.pit.correlation import (
    censored_correlation,
    positive_definite,
    thresholded,
)
from migrato.inference.estimators.pit.windows import Windows
from migrato.inference.pit import fit_indices
from migrato.models.families.pit.cycle import PRIOR_MEANS, PRIOR_SDS, Cycle, Regressions
from migrato.models.families.pit.stage_graphs import cycle_graph
from migrato.models.families.pit.truths import paper_truth

TRUTH = paper_truth(mg.preset("pit"), all_indices=True)
NAMES = [*TRUTH.model.default_indices, *TRUTH.model.exit_indices]
PARAMETERS = ("window", "persistence", "spillover", "momentum", "innovation_sd")


def pair_from_table_1(sector, months, seed=0):
    at = [NAMES.index(f"{sector} {kind}") for kind in ("default", "exit")]
    true = {name: TRUTH.parameters[name][at] for name in PARAMETERS}
    true["index_correlation"] = TRUTH.parameters["index_correlation"][np.ix_(at, at)]
    cycle = Cycle.of({name: value[None] for name, value in true.items()}, np.array([1, 0]))
    return true, cycle.draw(np.random.default_rng(seed), months)


def assert_recovered(sector, months):
    true, series = pair_from_table_1(sector, months)
    stage = fit_indices(pd.DataFrame(series), chains=2, draws=500)
    table, sd = stage.table, series.std(axis=0)
    has_momentum = true["momentum"] != 0
    chances = stage.extras["window_probability"].to_numpy()[[0, 1], true["window"].astype(int) - 2]
    assert (chances > 0.01).all()
    assert (np.abs(table["window"] - true["window"]) <= true["window"] // 8)[has_momentum].all()
    true["spillover"] = true["spillover"] * sd[::-1] / sd
    for name in ("persistence", "spillover", "momentum"):
        assert (np.abs(table[name] - true[name]) < 3.5 * table[f"{name}_se"]).all()
    np.testing.assert_allclose(table["innovation_sd"] * sd, true["innovation_sd"], rtol=0.03)
    pair = stage.posterior["pair_correlation"].mean()
    assert pair == pytest.approx(true["index_correlation"][0, 1], abs=3.5 / np.sqrt(months))


def test_the_global_pair_of_table_1_is_recovered_with_its_windows():
    assert_recovered("Global", 20_000)


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTH.model.default_indices[1:])
def test_every_sector_of_table_1_is_recovered_with_its_windows(name):
    """Utilities has so little momentum that 50,000 months leave its window open: see below."""
    sector = name.removesuffix(" default")
    assert_recovered(sector, 500_000 if sector == "Utilities" else 50_000)


@pytest.mark.slow
def test_a_weakly_identified_window_gets_honest_probabilities():
    """Utilities has a long window and little momentum, so samples often favour another."""
    held = []
    for seed in range(60):
        true, series = pair_from_table_1("Utilities", 10_000, seed)
        stage = fit_indices(pd.DataFrame(series), chains=2, draws=20)
        chances = stage.extras["window_probability"][0]
        held.append(chances[chances > chances.sel(length=true["window"][0])].sum() < 0.9)
    print(f"The 90% sets hold the true window in {np.sum(held)} of {len(held)} samples.")
    assert np.mean(held) >= 0.8


def test_window_probabilities_match_exact_integration():
    series = pair_from_table_1("Global", 150)[1][:, :1]
    terms = Regressions((series - series.mean()) / series.std(), np.arange(2, 13))
    mean, sd = (np.array([p["persistence"], p["pull"]]) for p in (PRIOR_MEANS, PRIOR_SDS))
    log_sds, evidence = np.linspace(-3, 0, 61), []
    for n in terms.windows:
        values = pd.Series(terms.series[:, 0])
        gap = (values.rolling(n).mean() - values).to_numpy()[11:-1]
        x = np.c_[values[11:-1], gap / np.sqrt(np.mean(gap**2))]
        spread, axes = np.linalg.eigh((x * sd**2) @ x.T)
        rotated = (values[12:].to_numpy() - x @ mean) @ axes
        given = stats.norm.logpdf(rotated, 0, np.sqrt(spread + np.exp(2 * log_sds[:, None]))).sum(1)
        prior = stats.norm.logpdf(log_sds, PRIOR_MEANS["log_sd"], PRIOR_SDS["log_sd"])
        evidence.append(special.logsumexp(given + prior))
    places = Windows(terms, np.array([[0], [10]]), 8000, np.random.default_rng(0)).run()["place"]
    exact = special.softmax(evidence)
    assert 0.15 < exact.max() < 0.9
    np.testing.assert_allclose(np.bincount(places[:, 0], minlength=11) / 8000, exact, atol=0.02)


@pytest.mark.parametrize("count", [1, 2])
def test_the_particles_have_the_graphs_density(count):
    terms = Regressions(pair_from_table_1("Utilities", 60)[1][:, :count], np.arange(2, 9))
    kernel = Windows(terms, np.tile([[0], [6]], count), 4, np.random.default_rng(0))
    given = kernel.parameters(kernel.tempered_posterior)
    given = {f"{k}_raw": v for k, v in given.items()} | given | {"window": given["place"] + 2}
    given["tie_raw"] = given["tie"][:, 0]
    graph = cycle_graph(terms, ["a", "b"][:count])
    logp = graph.compile_logp(mode=pytensor.compile.Mode("py", "minimum_compile"))
    by_graph = [logp({v.name: given[v.name][i] for v in graph.value_vars}) for i in range(4)]
    np.testing.assert_allclose(
        np.diff(by_graph), np.diff(kernel.prior_logp + kernel.likelihood_logp)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_graph_works_in_pymcs_own_smc():
    series = pair_from_table_1("Global", 2000)[1][:, :1]
    terms = Regressions(series / series.std(), np.arange(2, 9))
    with cycle_graph(terms, ["a"]):
        found = pm.sample_smc(500, chains=1, cores=1, random_seed=1, progressbar=False)["posterior"]
    assert found["window"].median() == 2
    assert found["momentum"].mean() == pytest.approx(-0.6054, abs=0.15)


def test_a_trend_is_refused_and_every_kept_draw_is_stationary():
    noise = np.random.default_rng(0).normal(size=300)
    with pytest.raises(mg.InputError, match=r"prices is not stationary.*growth rates"):
        fit_indices(
            pd.DataFrame({"prices": 1.02 ** np.arange(300) + noise / 10}), chains=1, draws=100
        )
    stage = fit_indices(pd.DataFrame({"walk": np.cumsum(noise + 0.25)}), chains=2, draws=100)
    draws = {name: values.to_numpy()[0] for name, values in stage.posterior.items()}
    assert Cycle.of(draws, np.array([0])).radius().max() < 1
    assert "leaves it open whether walk returns to a mean" in stage.verdict.remarks[0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": [1.0] * 20}, "a does not vary"),
        ({"a": [*range(19), np.nan]}, "a has no value for 19"),
        ({"a": ["x"] * 20}, "one column of numbers"),
        ({"a": range(5)}, "5 values"),
        ({}, "at least one column"),
    ],
)
def test_bad_indices_are_refused(columns, message):
    with pytest.raises(mg.InputError, match=message):
        fit_indices(pd.DataFrame(columns))


def test_thresholding_keeps_real_correlations_and_drops_the_spurious():
    rng, true = np.random.default_rng(0), np.eye(22) + np.kron(0.5 * (1 - np.eye(2)), np.eye(11))
    found, threshold = thresholded(rng.multivariate_normal(np.zeros(22), true, 300), rng)
    assert 0.15 < threshold < 0.45
    np.testing.assert_array_equal(found != 0, true != 0)


def test_a_matrix_that_thresholding_broke_is_mended_with_its_zeros_kept():
    mended = positive_definite(np.array([[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]]))
    assert np.linalg.eigvalsh(mended)[0] == pytest.approx(0.01)
    assert mended[0, 2] == 0
    np.testing.assert_allclose(np.diag(mended), 1)


@pytest.mark.parametrize(("rho", "side"), list(product([-0.6, 0.7], [-1, 1])))
def test_correlations_are_recovered_through_censoring(rho, side):
    errors = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 1500)
    sides = np.where(errors * [-1, side] > [-0.3, 0], [-1, side], 0)
    seen = np.where(sides != 0, [0.3, 0], errors)
    assert abs(np.corrcoef(seen.T)[0, 1] - rho) > 0.05
    assert censored_correlation(seen, sides)[0, 1] == pytest.approx(rho, abs=0.05)
