"""The logistic normal prior of a matrix's rows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import migrato as mg
from migrato.inference.agreement import log_terms
from migrato.inference.prior import prior_draws
from migrato.models.graph.row_priors import log_odds_law
from tests.models.examples import DEFAULTS, NO_DEFAULT, PLAIN

POOLED = mg.preset("static").with_priors(thresholds="LogisticNormal(0.8)")


@pytest.mark.parametrize("counts", [PLAIN, DEFAULTS, NO_DEFAULT], ids=["plain", "defaults", "none"])
def test_draws_and_density_are_those_of_a_normal_law_of_the_log_odds(counts):
    stays, mean, scatter, spread = log_odds_law(counts)
    moved, graph = stays == 0, POOLED.build(counts)
    covariance = spread[moved] @ spread[moved].T + np.diag(0.64 * scatter[moved] ** 2)
    drawn = prior_draws(graph, 2000, 0)
    cuts = drawn["thresholds"].to_numpy()[0]
    logs = mg.models.links.LINKS["logit"].log_cells(cuts)
    odds = (logs - (logs * stays).sum(axis=-1, keepdims=True))[:, moved]
    white = np.linalg.solve(np.linalg.cholesky(covariance), (odds - mean[moved]).T)
    np.testing.assert_allclose(white @ white.T / 2000, np.eye(len(white)), atol=0.12)
    jacobian = (special.log_expit(cuts) + special.log_expit(-cuts)).sum((1, 2)) - logs.sum((1, 2))
    expected = stats.multivariate_normal(mean[moved], covariance).logpdf(odds) + jacobian
    (found,) = log_terms(graph, drawn.isel(draw=slice(20)), [graph["thresholds"]])
    np.testing.assert_allclose(found[0], expected[:20], atol=1e-4)


def pds(model, counts):
    fit = mg.fit(model, counts, seed=1, progress=False)
    assert fit.verdict.converged
    return fit, mg.risk.transition_matrix(fit).mean(["chain", "draw"]).to_numpy()[:-1, -1]


def test_sp_pds_come_out_in_order_as_the_caution_advises(fitted):
    advice = '--prior "thresholds=LogisticNormal(1)"'
    (caution,) = [text for text in fitted("static").cautions if advice in text]
    assert "Nobody defaults from AAA" in caution
    counts = mg.datasets.sp_annual()
    fit, found = pds(mg.preset("static").with_priors(thresholds="LogisticNormal(1)"), counts)
    assert (np.diff(found) > 0).all()
    observed = counts.moves[..., -1].sum(axis=(0, 1)) / counts.cohorts.sum(axis=(0, 1))
    np.testing.assert_allclose(found[2:], observed[2:], rtol=0.05)
    assert not any("prior" in text for text in fit.cautions)
    assert not any("--prior" in text for text in mg.fit("static", counts, method="ml").cautions)


@pytest.mark.tour
def test_thin_notches_are_not_swamped():
    start, end = np.indices((17, 18))
    rows = np.where(start == end, 1.0, 0.07 / np.maximum(abs(start - end), 1) ** 3)
    rows[:, -1] = np.geomspace(5e-5, 0.25, 17)
    rows /= rows.sum(axis=-1, keepdims=True)
    layout = mg.models.portfolio({f"R{k}": 8 for k in range(17)}, periods=10)
    counts = replace(layout, moves=np.random.default_rng(0).multinomial(layout.cohorts, rows))
    found = pds(mg.preset("static").with_priors(thresholds="LogisticNormal(1)"), counts)[1]
    by_dirichlet = (counts.moves[..., -1].sum(axis=(0, 1)) + 0.5) / (80 + 9)
    errors = [np.abs(np.log(own / rows[:, -1])).mean() for own in (found, by_dirichlet)]
    assert errors[0] < errors[1] / 2
