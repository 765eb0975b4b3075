"""Maximum likelihood for the beta model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import migrato as mg
from migrato.models import Truth, portfolio

KNOWN = Truth(
    mg.preset("beta"),
    {"mean_row": [[0.8, 0.15, 0.05], [0.2, 0.6, 0.2]], "concentration": [30.0, 12.0]},
    portfolio({"A": 300, "B": 200}, periods=100),
)


def ml(counts, draws=400):
    return mg.fit("beta", counts, method="ml", seed=1, draws=draws)


def test_the_maximum_is_that_of_scipys_likelihood():
    counts = mg.simulate(KNOWN, seed=1).counts
    fit, total = ml(counts), 0
    point = fit.idata["point_estimate"]
    for row, moves in enumerate(counts.moves[:, 0].transpose(1, 0, 2)):

        def depth(logs, moves=moves):
            return -stats.dirichlet_multinomial.logpmf(moves, np.exp(logs), moves.sum(1)).sum()

        best = optimize.minimize(depth, np.zeros(3), method="Nelder-Mead", tol=1e-9)
        shapes = point["concentration"][row] * point["mean_row"][row]
        np.testing.assert_allclose(shapes, np.exp(best.x), rtol=1e-3)
        total -= best.fun
    assert fit.settings["log_likelihood"] == pytest.approx(total, abs=1e-6)
    np.testing.assert_allclose(fit.posterior["mean_row"].mean(["chain", "draw"]), point["mean_row"])


def test_intervals_cover_the_truth():
    held = []
    for seed in range(60):
        posterior = ml(mg.simulate(KNOWN, seed=seed).counts).posterior
        for name, value in KNOWN.parameters.items():
            low, high = np.quantile(posterior[name], [0.05, 0.95], axis=(0, 1))
            held += list(np.ravel((low < value) & (value < high)))
    assert np.mean(held) == pytest.approx(0.9, abs=0.05)


def test_rows_steadier_than_chance_say_so_and_an_unseen_move_keeps_a_bound():
    moves = np.tile([[270, 30, 0], [20, 160, 20]], (100, 1, 1, 1))
    fit = ml(replace(KNOWN.layout, moves=moves), draws=4000)
    assert fit.verdict.converged
    assert any("rows of A, B vary no more than chance" in text for text in fit.cautions)
    bound = fit.posterior["mean_row"][..., 0, 2].quantile(0.95)
    assert bound == pytest.approx(stats.gamma.ppf(0.95, 0.5) / 30_000, rel=0.1)


def test_a_rating_that_never_splits_is_refused():
    moves = np.tile([[300, 0, 0], [20, 160, 20]], (100, 1, 1, 1))
    with pytest.raises(mg.InputError, match="all of A end in one state"):
        ml(replace(KNOWN.layout, moves=moves))


def test_real_counts_converge_and_give_results():
    fit = ml(mg.datasets.sp_annual())
    assert fit.verdict.converged
    own = np.diagonal(mg.diagnostics.correlations(fit, "default"), axis1=-2, axis2=-1)
    np.testing.assert_allclose(own[..., 3:], fit.posterior["migration_correlation"][..., 3:], 1e-5)
    assert np.isfinite(mg.compare([fit])["elpd"]).all()
    assert np.isfinite(mg.risk.transition_matrix(fit, at=2009)).all()
