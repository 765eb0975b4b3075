"""The ordered graph's priors against SciPy, and its posterior against closed forms."""

import numpy as np
import pytest
from pymc.logprob.basic import conditional_logp
from scipy import special, stats

import migrato as mg
from migrato.inference.backends import program
from migrato.inference.density import Density

LAYOUT = mg.models.portfolio(
    {"A": 90, "B": 60, "C": 12}, periods=5, sectors=("x", "y"), covariates=("gdp",)
)
CELLS = np.array([[0.8, 0.15, 0.04, 0.01], [0.1, 0.7, 0.15, 0.05], [0.02, 0.18, 0.6, 0.2]])
THRESHOLDS = special.logit(1 - CELLS.cumsum(axis=1)[:, :-1])
COUNTS = mg.simulate(
    mg.models.Truth(mg.preset("static"), {"thresholds": THRESHOLDS}, LAYOUT)
).counts


@pytest.mark.parametrize("name", ["k2", "k3"])
def test_latent_priors_are_the_papers(name):
    target = mg.preset(name).log_density(COUNTS)
    graph, density = target.graph, Density(target)
    position = np.random.default_rng(2).normal(0, 0.5, (1, 1, len(density.start)))
    draw = {key: value.values[0, 0] for key, value in density.variables(position).items()}
    values = {variable: variable.type() for variable in graph.free_RVs}
    terms, given = conditional_logp(values), [draw[variable.name] for variable in values]
    outputs = [terms[values[graph[key]]] for key in ("factor", "thresholds")]
    factor, thresholds = program(list(values.values()), given, outputs)(
        np.concatenate([np.ravel(v) for v in given])
    )

    memory = draw["persistence"] ** np.abs(np.subtract.outer(range(5), range(5)))
    spread = draw.get("covariance", draw["innovation_sd"] ** 2 / (1 - draw["persistence"] ** 2))
    assert factor == pytest.approx(
        stats.multivariate_normal(cov=np.kron(memory, spread)).logpdf(draw["factor"].ravel())
    )
    process = mg.preset(name).process({key: value[None] for key, value in draw.items()}, COUNTS)
    predictor = process.predictor(process.drivers(process.path), COUNTS.covariates.to_numpy())
    draw["thresholds"] -= predictor.mean(axis=(0, 1, 2))[:, None]
    cells = -np.diff(special.expit(draw["thresholds"]), prepend=1, append=0)
    expected = (
        stats.dirichlet([0.5] * 4).logpdf(cells.T).sum()
        + stats.logistic.logpdf(draw["thresholds"]).sum()
    )
    assert thresholds == pytest.approx(expected)


def test_correlation_priors_have_their_known_moments():
    lkj = mg.diagnostics.prior("k3", COUNTS, draws=600).posterior["covariance"].values[0]
    sds = np.sqrt(np.diagonal(lkj, axis1=1, axis2=2))
    correlations = (lkj / sds[:, None] / sds[..., None])[:, *np.triu_indices(3, 1)]
    # Under LKJ(2) in three dimensions, each correlation is Beta(2.5, 2.5) on (−1, 1).
    assert (
        min(stats.kstest((r + 1) / 2, stats.beta(2.5, 2.5).cdf).pvalue for r in correlations.T)
        > 0.003
    )

    model = mg.preset("k3", dynamics="independent").with_priors(covariance="InverseWishart(6, 2)")
    wishart = mg.diagnostics.prior(model, COUNTS, draws=600).posterior["covariance"].values[0]
    variances = np.diagonal(wishart, axis1=1, axis2=2)
    assert min(stats.kstest(v, stats.invgamma(3, scale=1).cdf).pvalue for v in variances.T) > 0.003


def test_prior_draws_of_thresholds_are_ordered():
    for model in (mg.preset("p3"), mg.preset("p3").with_paper_priors()):
        thresholds = mg.diagnostics.prior(model, COUNTS, draws=50).posterior["thresholds"]
        assert (thresholds.diff("boundary") < 0).all()


def test_a_static_fit_is_the_dirichlet_posterior():
    fit = mg.fit("static", COUNTS, seed=1, progress=False)
    weights = COUNTS.moves.sum(axis=(0, 1)) + 0.5
    exact = stats.beta(weights, weights.sum(axis=1, keepdims=True) - weights)
    matrix = mg.risk.transition_matrix(fit, draws=4000)[:, :, :3]
    assert (np.abs(matrix.mean(["chain", "draw"]) - exact.mean()) < 0.08 * exact.std()).all()
    np.testing.assert_allclose(matrix.std(["chain", "draw"]), exact.std(), rtol=0.12)


def test_the_threshold_prior_does_not_move_the_cycle(fitted):
    """The counts cannot tell the factor's mean from the thresholds, so it stays near 0."""
    level = fitted("k2").posterior["factor"].mean("period")
    assert abs(level.mean()) < 0.1 * level.std()


def test_a_gap_is_stepped_through_and_does_not_slow_the_sampler():
    fit = mg.fit("p3", mg.datasets.sp_annual().without(2009), seed=1, progress=False)
    assert (fit.verdict.converged, fit.settings["runs"]) == (True, 1)
    assert fit.idata["sample_stats"]["n_steps"].mean() < 32
    steps = fit.posterior["factor"].diff("period").std(["chain", "draw"])
    assert steps.sel(period="2009") > 3 * steps.sel(period="2008")


def test_the_units_of_a_covariate_change_nothing():
    counts = mg.datasets.sp_annual().select(last=2024)
    growth = mg.datasets.gdp_growth()
    fits = [
        mg.fit("p1", counts.with_covariates(x), seed=1, progress=False)
        for x in (growth, 1000 * growth + 77)
    ]
    first, second = (mg.risk.transition_matrix(fit, at=2009, draws=4000) for fit in fits)
    sample = ["chain", "draw"]
    assert (np.abs(first.mean(sample) - second.mean(sample)) <= 0.12 * first.std(sample)).all()
    slopes = [float(fit.posterior["coefficient"].mean()) for fit in fits]
    assert slopes[0] > 0
    assert slopes[0] == pytest.approx(1000 * slopes[1], rel=0.01)
