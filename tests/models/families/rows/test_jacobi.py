"""The discretisation against the diffusion of section 3.3.1."""

import numpy as np
import pytest
from scipy import stats

import migrato as mg
from migrato.models import Truth, portfolio

LAGS = (1, 2, 4)
MOMENTS = (np.mean, np.std)


def known(mean, concentration, persistence, periods=30):
    cohorts = dict.fromkeys("ABC"[: len(mean) - 1], 200)
    rows = len(cohorts)
    parameters = {
        "mean_row": [np.roll(mean, k) for k in range(rows)],
        "concentration": [concentration] * rows,
        "persistence": [persistence] * rows,
    }
    return Truth(mg.preset("jacobi"), parameters, portfolio(cohorts, periods=periods))


def discretised(mean, concentration, persistence, paths=200_000):
    """The first row in five periods: [period, path, to]."""
    truth = known(mean, concentration, persistence)
    process, rng = truth.model.process(truth.draws, truth.layout), np.random.default_rng(1)
    states = [rng.standard_normal((1, paths, process.dynamics.size))]
    for _ in range(max(LAGS)):
        states.append(process.dynamics.step(states[-1], rng.standard_normal(states[0].shape)))
    return np.array([process.probabilities(process.drivers(s), None)[0, :, 0, 0] for s in states])


def autocorrelations(rows):
    return np.array([stats.pearsonr(rows[0], rows[lag]).statistic for lag in LAGS])


def test_the_stationary_law_is_the_diffusions_dirichlet():
    mean = np.array([0.9, 0.098, 0.002])
    rows = discretised(mean, 20, 0.6, paths=20_000)[-1]
    ranks = stats.beta.cdf(rows, 20 * mean, 20 * (1 - mean))
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.01


@pytest.mark.parametrize(
    ("mean", "concentration", "any_lag"),
    [
        ([0.8, 0.15, 0.05], 100, 0.006),
        ([0.9, 0.098, 0.002], 100, 0.04),
        ([0.8, 0.15, 0.05], 10, 0.03),
        ([0.8, 0.15, 0.05], 2, 0.055),
    ],
)
def test_autocorrelations_decay_as_the_diffusions(mean, concentration, any_lag):
    """Its drift is linear, so at lag h it has exp(b h) for every cell."""
    found = autocorrelations(discretised(mean, concentration, 0.6))
    errors = np.abs(found - 0.6 ** np.array(LAGS)[:, None])
    assert errors[0].max() < 0.006
    assert errors.max() < any_lag


def test_moments_are_those_of_the_papers_equation_solved_in_small_steps():
    mean, concentration, persistence, steps = np.array([0.7, 0.2, 0.1]), 50, 0.6, 40
    b = np.log(persistence)
    g = -2 * b / concentration
    rng, row, kept = np.random.default_rng(2), np.tile(mean, (20_000, 1)), []
    for step in range(10 * steps + 1):
        if step % steps == 0:
            kept.append(row)
        noise = np.sqrt(g * np.maximum(row, 0) / steps) * rng.standard_normal(row.shape)
        row = row + b * (row - mean) / steps + noise - row * noise.sum(axis=-1, keepdims=True)
    diffusion, ours = np.array(kept[-5:]), discretised(mean, concentration, persistence, 50_000)
    np.testing.assert_allclose(ours[0].mean(axis=0), diffusion[0].mean(axis=0), atol=0.002)
    np.testing.assert_allclose(np.cov(ours[0].T), np.cov(diffusion[0].T), rtol=0.05, atol=4e-5)
    np.testing.assert_allclose(autocorrelations(ours), autocorrelations(diffusion), atol=0.025)
    # Given a bad period, the next is expected to be as far back towards the mean.
    after_bad = [rows[1, rows[0, :, 2] > 0.16, 2].mean() for rows in (ours, diffusion)]
    assert after_bad[0] == pytest.approx(after_bad[1], rel=0.03)


@pytest.mark.slow
def test_fits_recover_the_truth_with_errors_of_the_size_that_they_state():
    truth, errors, widths = known([0.8, 0.15, 0.05], 30, 0.6, periods=100), [], []
    for seed in range(10):
        counts = mg.simulate(truth, seed=seed).counts
        fit = mg.fit("jacobi", counts, seed=1, draws=1000, progress=False)
        assert fit.verdict.converged
        for name, value in truth.parameters.items():
            mean, sd = (measure(fit.posterior[name].to_numpy(), (0, 1)) for measure in MOMENTS)
            errors += list(np.ravel((mean - value) / sd))
            widths.append(np.ravel(sd / value))
    size, held = np.sqrt(np.mean(np.square(errors))), np.mean(np.abs(errors) < 1.645)
    print(f"Errors are {size:.2f} sds, and {held:.0%} of {len(errors)} are within 1.645.")
    assert np.concatenate(widths).reshape(10, -1).mean(axis=0).max() < 0.25
    assert 0.75 < size < 1.25
