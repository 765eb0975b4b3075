from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

import migrato as mg
from migrato.inference.estimators.probit.composite import Criterion, two_step_counts
from migrato.inference.estimators.probit.composite_space import LIMIT, TotalSpace
from migrato.inference.sandwich import long_run_covariance, quadratic_spectral
from migrato.models.families.probit.truths import population_matrix, probit_design
from migrato.models.numerics import jacobian

KINDS = ("cl1", "cl2", "cl12", "twostep")
ABSORBING = np.eye(8)[-1]


def with_persistence(known, persistence):
    """The same total volatilities and the same persistence × sensitivity²."""
    old = known.parameters
    sensitivity = old["sensitivity"] * np.sqrt(old["persistence"] / persistence)
    volatility = np.sqrt(old["total_volatility"] ** 2 - sensitivity**2)
    new = {"persistence": persistence, "sensitivity": sensitivity, "volatility": volatility}
    return replace(known, parameters={**old, **new})


def test_two_period_matrices_cannot_tell_persistence_from_sensitivity():
    known = probit_design(3)
    other = with_persistence(known, 0.8)
    for horizon in (1, 2):
        np.testing.assert_allclose(
            population_matrix(other, horizon), population_matrix(known, horizon), atol=1e-12
        )
    assert np.abs(population_matrix(other, 3) - population_matrix(known, 3)).max() > 0.005


@pytest.mark.parametrize(("persistence", "share"), [(0.4, 0.7), (-0.6, 0.5), (0.95, 0.97)])
def test_the_criterion_is_equation_3_5(design, sample, persistence, share):
    counts, total = sample[0], design.parameters["total_volatility"]
    split = {"sensitivity": share * total, "volatility": np.sqrt(1 - share**2) * total}
    known = replace(design, parameters={**design.parameters, **split, "persistence": persistence})
    space, moves = TotalSpace(design.model, counts), counts.moves[:, 0]
    unit, middles = np.exp(np.log(total).mean()), np.append(0, 1.5 * np.arange(6) + 0.75)
    point = np.concatenate(
        [
            np.full(6, np.log(1.5 / unit)),
            np.log(total) @ space.bands.basis,
            (known.parameters["level"] - middles) / total,
            np.full(7, np.arcsin(np.sqrt(abs(persistence)) * share / LIMIT)),
        ]
    )
    expected = sum(
        (table.sum(axis=0) * np.log(population_matrix(known, steps, ABSORBING)[:-1] + 1e-300)).sum()
        for steps, table in ((1, moves), (2, two_step_counts(moves)))
    )
    criterion = Criterion(space, int(np.sign(persistence)))
    value, gradient = criterion(point)
    assert value == pytest.approx(expected, rel=1e-6)
    differences = jacobian(lambda points: np.array([criterion(p)[0] for p in points]), point)
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-3)
    np.testing.assert_allclose(criterion.by_period(point).sum(axis=0), gradient, atol=1e-6)


def test_two_step_counts_keep_defaulters_and_skip_what_they_cannot_follow():
    moves = np.array([[[8, 2, 0], [0, 5, 5]], [[3, 1, 0], [1, 0, 1]], [[0, 0, 0], [1, 1, 2]]])
    moves = np.concatenate([moves, 0 * moves[:1], moves[:1]])
    found = two_step_counts(moves)
    np.testing.assert_allclose(found[1], [[7, 2, 1], [2.5, 0, 7.5]])
    assert not found[[0, 2, 3, 4]].any()


def test_the_hac_covariance_matches_statsmodels():
    scores = np.random.default_rng(0).normal(size=(40, 3)).cumsum(axis=0)
    expected = S_hac_simple(scores, 39, lambda lags: quadratic_spectral(np.arange(lags + 1) / 3.5))
    np.testing.assert_allclose(long_run_covariance(scores, 3.5), expected)
    # At 5/6 the kernel's angle is π, and its square integrates to one (Andrews, 1991).
    assert quadratic_spectral(np.array(5 / 6)) == pytest.approx(3 / np.pi**2)
    assert (quadratic_spectral(np.arange(-4000, 4001) / 100) ** 2).sum() == pytest.approx(100, 1e-4)


def test_cl1_on_defaults_is_the_pooled_rate_with_the_error_of_a_mean():
    defaults = np.random.default_rng(0).integers(10, 60, 50)
    moves = np.stack([1000 - defaults, defaults], axis=-1)[:, None, None]
    counts = mg.Counts(moves, tuple(map(str, range(1951, 2001))), ("B",), defaults_only=True)
    fit = mg.fit("probit", counts, method="cl1", seed=1)
    level, rates = fit.posterior["level"], defaults[:, None] / 1000
    error = np.sqrt(long_run_covariance(rates - rates.mean(), 4 * 0.5 ** (2 / 9)).item()) / 50
    assert level.mean() == pytest.approx(stats.norm.ppf(rates.mean()), abs=1e-5)
    assert level.std() == pytest.approx(error / stats.norm.pdf(level.mean()), rel=1e-3)


def test_cl1_without_a_factor_is_maximum_likelihood(rich_truth):
    known = rich_truth(30, series=["x"], factors=0)
    counts = mg.simulate(known, seed=1).counts
    for model in (known.model, known.model.with_options(covariates="common")):
        cl1, ml = (mg.fit(model, counts, method=m, seed=1, draws=10) for m in ("cl1", "ml"))
        for name, values in ml.idata["point_estimate"].items():
            np.testing.assert_allclose(cl1.idata["point_estimate"][name], values, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_long_samples_recover_what_is_identified(kind, rich_truth):
    known = rich_truth(1200, 20000)
    fit = mg.fit(known.model, mg.simulate(known, seed=1).counts, method=kind, seed=1)
    given = known.parameters
    total = np.hypot(given["volatility"], given["sensitivity"])
    truth = {name: given[name] / total[0] for name in ("thresholds", "level")}
    truth["total_volatility"] = total / total[0]
    truth["serial_correlation"] = 0.6 * (given["sensitivity"] / total) ** 2
    assert fit.verdict.converged
    assert ("serial_correlation" in fit.posterior) == (kind != "cl1")
    assert not {"sensitivity", "volatility", "persistence"} & set(fit.posterior)
    for name, draws in fit.posterior.items():
        mean, sd = draws.mean(["chain", "draw"]), draws.std(["chain", "draw"])
        assert (abs(mean - truth[name]) <= 3.5 * sd + 1e-12).all()
        assert (sd < (0.1 if kind == "cl2" else 0.05) * np.maximum(truth[name], 1)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_composite_fits_give_the_matrix_and_refuse_the_rest(kind, design, sample):
    fit = mg.fit(design.model, sample[0], method=kind, seed=1, draws=200)
    matrix = mg.risk.transition_matrix(fit).mean(["chain", "draw"])
    np.testing.assert_allclose(matrix, population_matrix(design, 1, ABSORBING), atol=0.12)
    for result in (
        lambda: mg.diagnostics.correlations(fit, "asset"),
        lambda: mg.diagnostics.correlations(fit, "default"),
        lambda: mg.diagnostics.credit_cycle(fit),
        lambda: mg.risk.default_curve(fit),
        lambda: mg.risk.transition_matrix(fit, 2),
    ):
        with pytest.raises(mg.InputError, match="cannot tell the factor from the noise"):
            result()
    with pytest.raises(mg.InputError, match="needs a full likelihood"):
        mg.diagnostics.loo(fit)


@pytest.mark.filterwarnings("ignore::migrato.MigratoWarning")
@pytest.mark.parametrize("kind", ["cl2", "cl12", "twostep"])
def test_a_serial_correlation_that_needs_no_cycle_is_called_an_artefact(kind):
    (*_, problem) = mg.fit(
        "probit", mg.datasets.sp_annual(), method=kind, draws=10
    ).verdict.problems
    assert "is an artefact" in problem
    assert "--model k1 --method ml" in problem
    strong = mg.simulate(probit_design(1, 0.9).resized(600), seed=1).counts
    fit = mg.fit("probit", strong, method=kind, draws=10)
    assert fit.idata["point_estimate"]["serial_correlation"].max() > 0.3
    assert not any("artefact" in text for text in fit.verdict.problems)
