"""`logit-ar` by the approximate Kalman filter, and `jacobi` by simulated moments."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import migrato as mg
from migrato.inference.estimators.rows.logit import LogOdds, Space
from migrato.models.numerics import jacobian
from tests.models.examples import DEFAULTS, PLAIN, TWO_STATES


@pytest.mark.parametrize("counts", [PLAIN, TWO_STATES], ids=["factor", "full"])
def test_the_filters_gradient_matches_differences(counts):
    space = Space(mg.preset("logit-ar"), counts)
    point = space.start() + np.random.default_rng(0).normal(0, 0.1, len(space.names))
    centre = np.tile(space.parameters(point[None])[0], (len(counts.periods), 1))
    linear = LogOdds.at(space, centre, 0 * centre)
    expected = jacobian(lambda points: linear.filter(points).log_likelihood, point)
    np.testing.assert_allclose(linear.log_likelihood(point)[1], expected, atol=1e-4)


def test_with_huge_cohorts_two_states_give_the_least_squares_var():
    """The paper's own case, in which the matrices are as good as observed."""
    rng, transition, path = (
        np.random.default_rng(0),
        np.array([[0.6, 0.2], [-0.1, 0.4]]),
        [np.zeros(2)],
    )
    for _ in range(299):
        path.append(
            transition @ path[-1] + rng.multivariate_normal([0, 0], [[0.04, 0.01], [0.01, 0.09]])
        )
    odds = np.add(path, [-2, -1])
    moved = np.round(1e7 * special.expit(odds))
    moves = np.stack([1e7 - moved[:, 0], moved[:, 0], moved[:, 1], 1e7 - moved[:, 1]], axis=-1)
    counts = mg.Counts(moves.reshape(-1, 1, 2, 2), range(1700, 2000), ["A", "B"], default=None)
    fit = mg.fit("logit-ar", counts, method="kalman", seed=1, draws=100)
    design = np.c_[np.ones(299), odds[:-1]]
    slopes, point = np.linalg.lstsq(design, odds[1:])[0], fit.idata["point_estimate"]
    assert fit.verdict.converged
    np.testing.assert_allclose(point["transition"], slopes[1:].T, atol=0.01)
    np.testing.assert_allclose(point["intercept"], slopes[0], atol=0.02)
    errors = np.cov(odds[1:] - design @ slopes, rowvar=False)
    np.testing.assert_allclose(point["innovation_covariance"], errors, rtol=0.02)


def small(name, periods):
    rows = np.array([[0.85, 0.12, 0.03], [0.1, 0.8, 0.1]])
    layout = mg.models.portfolio({"A": 800, "B": 400}, periods=periods)
    own = {
        "jacobi": {"mean_row": rows, "concentration": [150.0, 60.0], "persistence": [0.7, 0.3]},
        "logit-ar": {
            "typical_row": rows,
            "volatility": [0.2, 0.4, 0.3, 0.25],
            "persistence": [0.7, 0.3],
            "loading": [0.15, 0.25, 0.35],
            "factor_persistence": 0.6,
        },
    }
    return mg.models.Truth(mg.preset(name), own[name], layout)


@pytest.mark.parametrize(("name", "method"), [("jacobi", "smm"), ("logit-ar", "kalman")])
def test_a_long_history_gives_back_its_truth(name, method):
    known = small(name, 300)
    fit = mg.fit(name, mg.simulate(known, seed=1).counts, method=method, seed=1, draws=200)
    assert fit.verdict.converged
    for key, true in known.draws.items():
        error = fit.posterior[key].std(["chain", "draw"])
        assert (abs(fit.idata["point_estimate"][key] - true[0]) < 3.5 * error).all(), key
        assert (error < 0.4 * true[0]).all(), key
    assert np.isfinite(mg.diagnostics.correlations(fit, draws=10)).all()


@pytest.mark.filterwarnings("ignore:.*No persistence below")
def test_simulated_moments_take_out_the_bias_of_a_short_history():
    known = small("jacobi", 20)
    counts = [mg.simulate(known, seed=seed).counts for seed in range(40)]
    fits = [mg.fit("jacobi", own, method="smm", seed=1, draws=4) for own in counts]
    found = np.mean([fit.idata["point_estimate"]["persistence"][0] for fit in fits])
    rates = np.array([own.moves[:, 0, 0, 0] for own in counts], float)
    plain = np.mean([np.corrcoef(own[1:], own[:-1])[0, 1] for own in rates])
    assert plain < 0.55 < 0.63 < found < 0.77
    with pytest.raises(mg.InputError, match="no period's row"):
        mg.risk.transition_matrix(fits[0], at=known.layout.periods[3])


@pytest.mark.filterwarnings("ignore::migrato.MigratoWarning")
@pytest.mark.parametrize("counts", [PLAIN, DEFAULTS], ids=["gap", "defaults"])
@pytest.mark.parametrize(("name", "method"), [("jacobi", "smm"), ("logit-ar", "kalman")])
def test_awkward_counts_give_finite_rows_or_a_reason(name, method, counts):
    if name == "jacobi" and counts is DEFAULTS:
        with pytest.raises(mg.InputError, match="all of A end in one state"):
            mg.fit(name, counts, method=method)
        return
    fit = mg.fit(name, counts, method=method, seed=1, draws=20)
    pds = mg.risk.transition_matrix(fit).median(["chain", "draw"])[1:5, -1]
    observed = counts.moves[:, :, 1:, -1].sum(axis=(0, 1)) / counts.cohorts.sum(axis=(0, 1))[1:]
    np.testing.assert_allclose(pds, observed, rtol=0.5)


def test_too_few_periods_are_refused():
    short = replace(PLAIN, moves=PLAIN.moves[:5], periods=PLAIN.periods[:5])
    with pytest.raises(mg.InputError, match="5 pairs of consecutive periods"):
        mg.fit("jacobi", short, method="smm")


def test_a_row_with_hardly_a_move_has_no_moments():
    moves = PLAIN.moves.copy()
    moves[:, :, 0, 1:] = 0
    moves[0, 0, 0, 1] = 1
    with pytest.raises(mg.InputError, match="under one move a period"):
        mg.fit("jacobi", replace(PLAIN, moves=moves), method="smm")


def test_a_correlation_on_its_bound_is_not_converged():
    """Everybody moves in one period, and nobody in the others."""
    counts = mg.simulate(small("jacobi", 20), seed=1).counts
    moves = counts.moves.copy()
    moves[:, 0, 0] = np.where(np.arange(20)[:, None] % 7 == 3, [2, 797, 1], [799, 1, 0])
    with pytest.warns(mg.MigratoWarning, match="No correlation below 0.9 gives the variance of A"):
        assert not mg.fit("jacobi", replace(counts, moves=moves), method="smm").verdict.converged


def test_a_direction_that_was_never_seen_has_no_loading():
    counts = mg.simulate(small("logit-ar", 60), seed=1).counts
    moves = counts.moves.copy()
    moves[:, :, 1, 0] = 0
    fit = mg.fit("logit-ar", replace(counts, moves=moves), method="kalman", seed=1, draws=50)
    assert fit.verdict.converged
    assert not fit.posterior["loading"].sel(direction="upgrade").any()
    assert fit.idata["point_estimate"]["loading"].sel(direction="downgrade") > 0
    assert "No upgrade was seen" in " ".join(fit.cautions)
