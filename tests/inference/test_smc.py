"""The smc method against NUTS and against quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import migrato as mg
from migrato.models import portfolio

DEFAULTS = np.array([3, 11, 0, 7, 25, 4, 9, 2, 14, 6])


def two_states(sectors=()):
    moves = np.column_stack([400 - DEFAULTS, DEFAULTS])[:, None, None]
    if sectors:
        moves = np.concatenate([moves // 3, moves - moves // 3], axis=1)
    return replace(portfolio({"B": 400}, periods=10, sectors=sectors), moves=moves)


def by_quadrature():
    """The trapezium rule over the logit of the PD and the log of the concentration."""
    logit, log = np.linspace(-8, 0, 161), np.linspace(0, 20, 201)
    pd, concentration = special.expit(logit)[:, None], np.exp(log)
    terms = stats.beta.logpdf(pd, 0.5, 0.5) + np.log(pd * (1 - pd))
    terms = terms + stats.invgamma.logpdf(concentration, 0.5, scale=20) + log
    shapes = concentration * pd, concentration * (1 - pd)
    terms += sum(stats.betabinom.logpmf(defaults, 400, *shapes) for defaults in DEFAULTS)
    return special.logsumexp(terms) + np.log(0.05 * 0.1)


def test_the_marginal_likelihood_matches_quadrature_and_survives_saving(tmp_path):
    fit = mg.fit("beta", two_states(), method="smc", seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    loaded = mg.load(tmp_path / "fit.nc")
    assert loaded.settings["log_marginal_likelihood"] == pytest.approx(by_quadrature(), abs=0.03)
    assert loaded.idata["sample_stats"].equals(fit.idata["sample_stats"])


def test_a_model_that_pools_sectors_is_scored_on_the_sectors_counts():
    counts = two_states(("x", "y"))
    fit = mg.fit("beta", counts, method="smc", seed=1, progress=False)
    split = stats.hypergeom.logpmf(DEFAULTS // 3, 400, DEFAULTS, counts.cohorts[:, 0, 0]).sum()
    exact = by_quadrature() + split
    assert fit.settings["log_marginal_likelihood"] == pytest.approx(exact, abs=0.03)


def test_a_model_too_large_for_particles_is_refused():
    with pytest.raises(mg.InputError, match=r"1,409 parameters and latent .*kalman, nuts"):
        mg.fit("logit-ar", mg.datasets.sp_annual(), method="smc")


@pytest.mark.slow
def test_smc_and_nuts_agree_on_beta():
    counts = mg.datasets.sp_annual()
    smc, nuts = (mg.fit("beta", counts, method=m, seed=1, progress=False) for m in ("smc", "nuts"))
    assert smc.verdict.converged
    assert nuts.verdict.converged
    a, b = (mg.summarise(fit).query("~parameter.str.startswith('conc')") for fit in (smc, nuts))
    gap, ratio = (a["mean"] - b["mean"]).abs() / b["sd"], a["sd"] / b["sd"]
    assert gap.max() < 0.12
    assert ratio.between(0.85, 1.15).all()
