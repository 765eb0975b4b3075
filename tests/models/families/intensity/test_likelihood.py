from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import migrato as mg
from migrato.data import Histories
from migrato.inference.density import Density
from migrato.models.families.intensity.truths import TABLE_21
from tests.models.test_recorded_densities import at, in_own_terms, scattered

STATES, YEARS = ["A", "B", "C", "D"], 4
LAST = 12 * YEARS

TABLE_5 = [
    [92.69, 6.47, 0.48, 0.03, 0.31, 0.02, 0, 0],
    [0.64, 89.93, 8.96, 0.46, 0.01, 0, 0, 0],
    [0.02, 1.47, 92.37, 5.91, 0.20, 0.03, 0, 0],
    [0, 0.08, 3.12, 92.13, 4.16, 0.41, 0.06, 0.04],
    [0.06, 0.09, 0.25, 6.89, 83.99, 8.16, 0.41, 0.15],
    [0, 0, 0.13, 0.52, 7.96, 82.77, 6.10, 2.52],
    [0, 0, 0.03, 0.61, 1.24, 22.92, 43.27, 31.93],
]

obligors = st.dictionaries(
    st.integers(0, LAST), st.sampled_from([*STATES, "NR"]), min_size=1, max_size=6
)
"""Ratings by month, with late entry, confirmations, withdrawals and re-ratings after them."""


def equation_13(paths, intensities):
    """Month by month for each obligor. `intensities` is [year, from, to]."""
    total = 0.0
    for path in paths:
        for (since, state), (until, then) in pairwise([*path, (LAST, path[-1][1])]):
            if state in ("D", "NR"):
                continue
            row = intensities[:, STATES.index(state)]
            total -= sum(row[month // 12].sum() / 12 for month in range(since, until))
            if then not in (state, "NR"):
                total += np.log(row[(until - 1) // 12, STATES.index(then)])
    return total


@pytest.mark.filterwarnings("ignore:.*looks like regular snapshots")
@settings(max_examples=25)
@given(st.lists(obligors, max_size=8), st.integers(0, 10**6))
def test_the_aggregated_likelihood_is_equation_13_obligor_by_obligor(drawn, seed):
    paths = [[(0, "A"), (5, "B"), (LAST, "B")]]
    for path in map(sorted, (obligor.items() for obligor in drawn)):
        states = [state for _, state in path]
        paths.append(path[: states.index("D") + 1] if "D" in states else path)
    days = pd.date_range("2000-12-31", periods=LAST + 1, freq="ME")
    rows = [(n, days[m], state, "xy"[n % 2]) for n, path in enumerate(paths) for m, state in path]
    frame = pd.DataFrame(rows, columns=["id", "date", "rating", "sector"])
    rng = np.random.default_rng(seed)
    series = pd.DataFrame({"x": rng.normal(3, 2, YEARS)}, ["2001", "2002", "2003", "2004"])
    counts = Histories.from_frame(frame, scale="A,B,C", default="D").to_counts("1Y")
    counts = counts.with_covariates(series)

    draws = {
        "baseline": rng.uniform(0.01, 1, (1, 9)),
        "coefficient": rng.normal(0, 0.3, (1, 9, 1)),
        "loading": rng.normal(0, 0.5, (1, 9)),
        "persistence": np.array([0.5]),
        "factor": rng.normal(size=(1, YEARS)),
    }
    process = mg.preset("intensity-latent").process(draws, counts)
    drivers = process.drivers(process.path)
    ours = sum(
        process.fitted_log_likelihood(counts, t, drivers[:, [t]]).sum() for t in range(YEARS)
    )

    effects = np.outer(series["x"] - series["x"].mean(), draws["coefficient"])
    effects += np.outer(draws["factor"], draws["loading"])
    intensities = np.zeros((YEARS, 3, 4))
    intensities[:, ~np.eye(3, 4, dtype=bool)] = draws["baseline"] * np.exp(effects)
    assert ours == pytest.approx(equation_13(paths, intensities), rel=1e-10)


def test_the_graph_holds_the_poisson_law_of_the_processs_intensities(observed):
    """With two factors and two components of three series, and a gap."""
    noise = pd.DataFrame(
        np.random.default_rng(1).normal(size=(32, 2)), observed.periods, ["u", "v"]
    )
    counts = observed.with_covariates(noise).select(last="2007Q4").without("2006Q3")
    model = mg.preset("intensity-latent", factors=2, components=2)
    target = model.log_density(counts)
    density = Density(target)
    draws = at(density, scattered(density))
    process = model.process(draws, counts)
    logs = process.log_intensities(process.drivers(process.path), counts.covariates.to_numpy())
    means = process.moves.table(np.exp(logs)) * counts.exposure.years_at_risk[:, 0, :, None]
    expected = stats.poisson.logpmf(counts.exposure.events[:, 0], means).sum(axis=(1, 2, 3))
    found = in_own_terms(target.graph, draws)(draws)["log likelihood"]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_table_21_gives_table_5_as_nearly_as_its_rounding_allows():
    known = mg.models.truth("intensity")
    constant = replace(
        known,
        parameters={"baseline": known.parameters["baseline"]},
        layout=replace(known.layout, covariates=None),
    )
    ours = mg.risk.transition_matrix(mg.assume(constant), 4).to_numpy()[0, 0]
    generator = np.pad(TABLE_21, [(0, 1), (0, 0)])
    np.testing.assert_allclose(ours, linalg.expm(generator - np.diag(generator.sum(1))), rtol=1e-10)
    assert np.abs(100 * ours[:-1] - TABLE_5).max() < 1.15


def test_simulated_histories_jump_at_the_true_rates_and_end_by_the_exponential(simulated):
    known = mg.models.truth("intensity-latent").resized(periods=6, obligors=150_000)
    counts, path = simulated(known)
    process = known.model.process(known.draws, known.layout)
    drivers, none = process.drivers(path[None]), np.zeros(0)
    rates = process.moves.table(np.exp(process.log_intensities(drivers, none)))[0]
    jumps = rates * counts.exposure.years_at_risk[:, 0, :, None]
    ends = process.probabilities(drivers, none)[0] * counts.cohorts[..., None]
    for seen, expected in ((counts.exposure.events[:, 0], jumps), (counts.moves, ends)):
        large = expected > 5
        pearson = ((seen - expected)[large] ** 2 / expected[large]).sum()
        assert 0.001 < stats.chi2.sf(pearson, large.sum()) < 0.9999
    assert not counts.exposure.events[:, 0][jumps == 0].any()
    assert (counts.cohorts.sum(axis=(1, 2)) == 150_000).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_graph_of_histories_works_in_plain_pymc(observed):
    import pymc as pm

    with mg.preset("intensity").build(observed.select(last="2008Q4")):
        idata = pm.sample(100, tune=200, chains=1, random_seed=1, progressbar=False)
        replicated = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
    assert np.isfinite(idata["log_likelihood"]["events"]).all()
    mean = replicated["posterior_predictive"]["events"].mean(["chain", "draw"])
    assert np.corrcoef(np.ravel(mean), np.ravel(idata["observed_data"]["events"]))[0, 1] > 0.9
