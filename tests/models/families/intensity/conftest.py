import warnings

import pytest

import migrato as mg
from migrato.data import Histories


@pytest.fixture(scope="session")
def simulated():
    """Quarterly counts with their time at risk, from continuous-time histories; and the path."""

    def simulate(source, seed=1):
        known = mg.models.truth(source) if isinstance(source, str) else source
        table, path = mg.simulate_histories(known, seed=seed)
        counts = Histories.from_frame(table).to_counts("3M")
        if known.layout.covariates is not None:
            counts = counts.with_covariates(known.layout.covariates)
        return counts, path

    return simulate


@pytest.fixture(scope="session")
def observed(simulated):
    return simulated("intensity")[0]


@pytest.fixture(scope="session")
def latent(simulated):
    return simulated("intensity-latent")


@pytest.fixture(scope="session")
def short_fit():
    """Too short a run to converge."""

    def fit(model, counts):
        with warnings.catch_warnings(action="ignore", category=mg.MigratoWarning):
            return mg.fit(model, counts, seed=1, chains=1, draws=200, tune=150, progress=False)

    return fit
