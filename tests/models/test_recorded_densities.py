"""Each family's posterior is the one that ce72fe1 had, by a record of its density at fixed points.

The record holds every variable's value, the log prior and the log-likelihood, none of which depends
on the sampler's coordinates, and the transition probabilities that those values give.
`python tests/models/test_recorded_densities.py` adds any case that is missing, and replaces none.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pymc.logprob.basic import conditional_logp
from pymc.logprob.utils import replace_rvs_by_values

import migrato as mg
from migrato.data.counts import Exposure
from migrato.inference.backends import program
from migrato.inference.density import Density
from migrato.models.coordinates.log_density import without_checks
from migrato.models.presets import presets

RECORDS = Path(__file__).parents[1] / "fixtures" / "log-densities"
POINTS = 3


def example():
    """Ten years of five ratings, one of them thin, in two sectors, with a gap and two series."""
    year, sector, start, end = np.indices((10, 2, 5, 6))
    swing = 1 + 0.5 * np.sin(1.3 * year + sector) * np.sign(end - start)
    size = np.array([12, 300, 400, 250, 90])[start] * (1 + sector)
    moves = (size * swing * 0.15 ** np.abs(end - start) + (year + end) % 3 // 2).astype(int)
    moves[:, :, 0, -1] = moves[6] = 0
    periods = tuple(str(2001 + t) for t in range(10))
    series = {"gdp": 2 + np.sin(np.arange(10.0)), "spread": np.cos(0.7 * np.arange(10)) / 9}
    return mg.Counts(
        moves=moves,
        periods=periods,
        ratings=("A", "B", "C", "E", "F"),
        sectors=("x", "y"),
        withdrawn=moves.sum(axis=-1) // (12 + year[..., 0] % 4),
        covariates=pd.DataFrame(series, periods),
    )


FULL = example()
PLAIN = replace(FULL.pooled(), covariates=None, withdrawn=None)
JUMPS = replace(
    FULL, exposure=Exposure(FULL.moves * (1 - np.eye(5, 6, dtype=int)), FULL.cohorts * 0.9)
)
NO_DEFAULT = replace(PLAIN, moves=PLAIN.moves[..., :-1], default=None)
TWO_STATES = replace(NO_DEFAULT, moves=PLAIN.moves[:, :, 1:3, 1:3], ratings=("B", "C"))
DEFAULTS = replace(
    PLAIN,
    moves=np.stack([PLAIN.moves[..., :-1].sum(axis=-1), PLAIN.moves[..., -1]], axis=-1),
    defaults_only=True,
)
CASES = {name: (mg.preset(name), FULL) for name in presets()} | {
    "p3-probit-defaults": (mg.preset("p3", link="probit"), DEFAULTS),
    "k1-gompertz-independent": (mg.preset("k1", link="gompertz", dynamics="independent"), PLAIN),
    "k2-shocks-alone": (mg.preset("k2", factor=None), PLAIN),
    "k3-paper": (mg.preset("k3").with_paper_priors(), PLAIN),
    "s3-paper": (mg.preset("s3").with_paper_priors(), FULL),
    "directional-plain": (mg.preset("directional"), PLAIN),
    "directional-monotone": (mg.preset("directional", monotone=True), FULL),
    "directional-no-default": (mg.preset("directional"), NO_DEFAULT),
    "directional-defaults": (mg.preset("directional"), DEFAULTS),
    "probit-lags": (mg.preset("probit", factors=2, lags=1), FULL),
    "probit-common": (
        mg.preset("probit", sensitivities="common", volatilities="common", covariates="common"),
        FULL,
    ),
    "probit-independent": (mg.preset("probit", dynamics="independent", link="logit"), PLAIN),
    "logit-ar-full": (mg.preset("logit-ar"), TWO_STATES),
    "logit-ar-defaults": (mg.preset("logit-ar"), DEFAULTS),
    "intensity-jumps": (mg.preset("intensity", components=1), JUMPS),
    "intensity-latent-jumps": (mg.preset("intensity-latent", factors=2), JUMPS),
    "pit-pooled": (mg.preset("pit"), PLAIN),
}


def evaluated(graph, draws):
    """The log prior, the log-likelihood and the derived variables, at the free variables' draws."""
    values = {variable: variable.type() for variable in graph.free_RVs}
    observed = {variable: graph.rvs_to_values[variable] for variable in graph.observed_RVs}
    terms = conditional_logp(values | observed)
    totals = [sum(terms[value].sum() for value in part.values()) for part in (values, observed)]
    derived = replace_rvs_by_values(graph.deterministics, rvs_to_values=values)
    given = [draws[variable.name] for variable in values]
    outputs = without_checks(graph, [*totals, *derived])
    function = program(list(values.values()), [value[0] for value in given], outputs)
    found = function(np.hstack([value.reshape(POINTS, -1) for value in given]))
    names = ["log prior", "log likelihood", *(variable.name for variable in graph.deterministics)]
    return dict(zip(names, found, strict=True))


def by_process(model, counts, draws):
    """Rows in the last period and in a fixed state, and the law of the state."""
    process = model.process(draws, counts)
    covariates = mg.models.process.covariate_values(counts)[-1]
    state = np.tile(np.sin(np.arange(process.dynamics.size)) / 2, (POINTS, 1))
    drivers = process.drivers(np.stack([process.path[:, -1], state], axis=1))
    return {
        "log rows": process.log_probabilities(drivers, covariates),
        "next state": np.matvec(process.dynamics.transition, state),
        "innovation times state": np.matvec(process.dynamics.innovation, state),
    }


@pytest.fixture(params=CASES)
def case(request):
    with np.load(RECORDS / f"{request.param}.npz") as record:
        return *CASES[request.param], dict(record)


def test_the_posterior_is_the_recorded_one(case):
    model, counts, record = case
    graph = model.build(counts)
    for name, found in evaluated(graph, record).items():
        np.testing.assert_allclose(found, record[name], rtol=1e-9, atol=1e-10, err_msg=name)
    reported = {name for name in record if " " not in name and not name.endswith("_raw")}
    assert reported <= graph.named_vars.keys()


def test_the_process_is_the_recorded_one(case):
    model, counts, record = case
    for name, found in by_process(model, counts, record).items():
        np.testing.assert_allclose(found, record[name], rtol=1e-9, atol=1e-10, err_msg=name)


if __name__ == "__main__":
    RECORDS.mkdir(exist_ok=True)
    for label, (model, counts) in CASES.items():
        if not (path := RECORDS / f"{label}.npz").exists():
            graph = model.build(counts)
            density = Density(model.log_density(counts))
            noise = np.random.default_rng(0).normal(0, 0.5, (1, POINTS, len(density.start)))
            found = density.variables(density.start + noise)
            draws = {name: value.to_numpy()[0] for name, value in found.items()}
            draws |= evaluated(graph, draws) | by_process(model, counts, draws)
            np.savez_compressed(path, **draws)
