import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

import migrato as mg
from migrato.models.presets import presets

FAMILIES = {entry.model.family: name for name, entry in presets().items()}
ABOUT_THE_DRAWS = pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::RuntimeWarning", "ignore:DataTree.ds is deprecated"
)


@ABOUT_THE_DRAWS
def test_arviz_gives_our_own_figures(fitted):
    fit = fitted("p3")
    tree = mg.diagnostics.to_arviz(fit)
    ours, theirs = mg.diagnostics.loo(fit).elpd_i, az.loo(tree, pointwise=True).elpd_i
    np.testing.assert_allclose(
        theirs[~ours["unreliable"].values], ours[~ours["unreliable"]], atol=0.1
    )
    sensitivity = mg.diagnostics.prior_sensitivity(fit).set_index("parameter")["prior"]
    # The distance is noisy, so both must see the same draws.
    whole = mg.diagnostics.to_arviz(fit, draws=fit.posterior["innovation_sd"].size)
    found = az.psense(whole, group="prior", var_names="innovation_sd")["innovation_sd"]
    assert float(found) == pytest.approx(sensitivity["innovation_sd"], rel=0.01)
    replicates, observed = tree["posterior_predictive"]["counts"], tree["observed_data"]["counts"]
    assert (replicates.sum("to") == observed.sum("to")).all()
    means = replicates.sum("period").mean(["chain", "draw"])
    np.testing.assert_allclose(means, observed.sum("period"), rtol=0.05, atol=3)
    assert tree["sample_stats"]["tree_depth"].max() <= fit.verdict.max_tree_depth < 10


@pytest.mark.tour
@ABOUT_THE_DRAWS
@pytest.mark.parametrize("name", FAMILIES.values())
def test_arviz_works_on_every_family(name):
    counts = mg.simulate(mg.models.truth(name).resized(periods=12), seed=1).counts
    settings = {"seed": 1, "chains": 2, "draws": 100, "tune": 100, "progress": False}
    trees = {
        key: mg.diagnostics.to_arviz(mg.fit(key, counts, **settings)) for key in (name, "static")
    }
    tree = trees[name]
    assert {"prior", "prior_predictive", "log_prior"} < set(tree.children)
    assert not any("_raw" in row for row in az.summary(tree, kind="stats").index)
    assert -np.inf < az.loo(tree).elpd < 0
    assert set(az.compare(trees).index) == set(trees)
    for group in ("prior", "likelihood"):
        assert any((values > 0).any() for values in az.psense(tree, group=group).values())
    assert az.plot_ppc_dist(tree, num_samples=5).viz["figure"].item().axes
    plt.close("all")


@ABOUT_THE_DRAWS
def test_a_method_without_a_prior_gets_no_prior_groups():
    fit = mg.fit(
        "p1", mg.datasets.sp_annual().select(2002, 2010).with_covariates("gdp-growth"), method="ml"
    )
    groups = set(mg.diagnostics.to_arviz(fit, draws=100).children)
    assert groups == {"posterior", "observed_data", "log_likelihood", "posterior_predictive"}
