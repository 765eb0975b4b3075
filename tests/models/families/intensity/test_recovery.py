from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import migrato as mg


def coverage(fit, name, truth, interval=0.9):
    table = mg.summarise(fit.posterior[name], interval)
    return (table["lower"] <= np.ravel(truth)) & (np.ravel(truth) <= table["upper"])


def path_correlation(fit, path):
    return np.corrcoef(fit.posterior["factor"].mean(["chain", "draw"]), path[:, 0])[0, 1]


def converged(model, counts):
    fit = mg.fit(model, counts, seed=1, cores=1, progress=False)
    assert fit.verdict.converged
    return fit


@pytest.fixture(scope="module")
def latent_fit(latent, short_fit):
    return short_fit("intensity-latent", latent[0])


def test_a_short_run_finds_the_cycle_with_higher_being_better(latent, latent_fit):
    assert path_correlation(latent_fit, latent[1]) > 0.8
    loading = latent_fit.posterior["loading"].mean(["chain", "draw"])
    assert loading.sel(move="B→CCC") < 0 < loading.sel(move="A→AA")


def test_pooling_tames_the_moves_that_separate(observed, short_fit):
    noise = pd.DataFrame({"noise": np.random.default_rng(1).normal(size=32)}, observed.periods)
    rare = mg.fit(
        "intensity", observed.with_covariates(noise).select(last="2007Q4"), method="ml", seed=1
    )
    separated = rare.settings["flagged_moves"]["separation"]
    pooled = short_fit("intensity", rare.data).posterior["coefficient"].sel(move=separated)
    assert abs(pooled * rare.data.covariates.std().to_numpy()).quantile(0.99) < 2


def test_general_results_need_no_special_case(latent, latent_fit):
    counts = latent[0]
    constant = mg.fit("intensity", counts, method="ml", seed=1, draws=200)
    table = mg.compare({"constant": constant, "latent": latent_fit})
    assert list(table["model"]) == ["latent", "constant"]
    correlation = mg.diagnostics.correlations(latent_fit, "downgrade").sel(first="B", second="B")
    true = mg.diagnostics.correlations(mg.assume("intensity-latent"), "downgrade")
    assert correlation.min() < true.sel(first="B", second="B") < correlation.max()
    curve = mg.risk.default_curve(latent_fit, 1, draws=50).mean(["chain", "draw"])
    assert (curve.diff("horizon") > 0).all()
    assert 0.2 < curve.sel(rating="CCC", horizon=1) < 0.45


@pytest.mark.slow
@pytest.mark.parametrize("effect", [None, "coefficient", "loading"])
def test_each_model_recovers_its_truth_at_the_papers_size(simulated, effect):
    known = (
        mg.models.truth("intensity-latent") if effect == "loading" else mg.models.truth("intensity")
    )
    if effect is None:
        constant, layout = (
            {"baseline": known.parameters["baseline"]},
            replace(known.layout, covariates=None),
        )
        known = replace(known, parameters=constant, layout=layout)
    counts, path = simulated(known)
    fit, baseline = converged(known.model, counts), known.parameters["baseline"]
    # No interval holds the entries that Table 21 rounds to zero.
    assert coverage(fit, "baseline", baseline)[baseline > 0].mean() > 0.75
    assert coverage(fit, "baseline", baseline, 0.999)[baseline > 0.01].all()
    if effect:
        assert coverage(fit, effect, known.parameters[effect])[baseline > 0].mean() > 0.75
    if effect == "loading":
        assert coverage(fit, "persistence", known.parameters["persistence"], 0.99).all()
        assert path_correlation(fit, path) > 0.8


@pytest.mark.slow
def test_cohort_counts_alone_recover_the_truth():
    simulation = mg.simulate(mg.models.truth("intensity-latent"), seed=1)
    fit, truth = converged("intensity-latent", simulation.counts), simulation.truth.parameters
    for name in ("baseline", "loading"):
        assert coverage(fit, name, truth[name])[truth["baseline"] > 0].mean() > 0.75
    assert path_correlation(fit, simulation.path) > 0.8


@pytest.mark.slow
def test_two_factors_are_told_apart(simulated):
    known = mg.models.truth("intensity-latent").resized(obligors=10_000)
    kinds = known.model.moves(known.layout).kinds
    loading = np.c_[np.where(kinds == "upgrade", 0.2, -0.4), 0.4 * (kinds == "upgrade")]
    parameters = {**known.parameters, "loading": loading, "persistence": [0.8, 0.3]}
    known = replace(known, model=known.model.with_options(factors=2), parameters=parameters)
    counts, path = simulated(known)
    fitted = converged(known.model, counts).posterior["factor"].mean(["chain", "draw"])
    assert all(np.corrcoef(fitted[:, n], path[:, n])[0, 1] > 0.8 for n in range(2))


@pytest.mark.slow
def test_the_latent_model_converges_on_sp_annual():
    fit = converged("intensity-latent", mg.datasets.sp_annual())
    factor = fit.posterior["factor"].mean(["chain", "draw"])
    assert factor.sel(period=["2002", "2009"]).max() < -0.5
    level = fit.posterior["factor"].mean("period")
    assert abs(level.mean()) < 0.1 * level.std()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::migrato.MigratoWarning")
def test_real_sovereign_histories(outside):
    counts = mg.read(outside / "sovereign-histories.csv", agency="S&P").to_counts("1Y")
    usual = converged("intensity-latent", counts).posterior["loading_mean"].mean(["chain", "draw"])
    assert usual.sel(direction="downgrade") < 0 < usual.sel(direction="upgrade")
    counts = counts.select(first=1990).with_covariates(
        outside / "cfnai.csv", outside / "vix-daily.csv", columns=["CFNAI", "CLOSE"]
    )
    assert abs(converged("intensity", counts).posterior["coefficient"].mean("draw")).max() < 1
