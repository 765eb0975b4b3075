"""Each family's posterior is the one that ce72fe1 had, by a record of its density at fixed points,
and the sampler's coordinates leave it so.

The record holds every variable's value, the log prior and the log-likelihood, none of which depends
on the sampler's coordinates, and the transition probabilities that those values give.
`python -m tests.models.test_recorded_densities` adds any case that is missing, and replaces none.
"""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytensor
import pytest
from pymc.logprob.basic import conditional_logp
from pymc.logprob.utils import replace_rvs_by_values

import migrato as mg
from migrato.inference.backends import evaluate, program
from migrato.inference.density import Density
from migrato.models.coordinates.log_density import without_checks
from tests.models.examples import CASES, ONE_A_FAMILY, OWN_CASES

RECORDS = Path(__file__).parents[1] / "fixtures" / "log-densities"
POINTS = 3


def in_own_terms(graph, example):
    """From the free variables' draws to the log prior, log-likelihood and derived variables."""
    values = {variable: variable.type() for variable in graph.free_RVs}
    observed = {variable: graph.rvs_to_values[variable] for variable in graph.observed_RVs}
    terms = conditional_logp(values | observed)
    totals = [sum(terms[value].sum() for value in part.values()) for part in (values, observed)]
    derived = replace_rvs_by_values(graph.deterministics, rvs_to_values=values)
    first = [example[variable.name][0] for variable in values]
    function = program(list(values.values()), first, without_checks(graph, [*totals, *derived]))
    names = ["log prior", "log likelihood", *(variable.name for variable in graph.deterministics)]

    def evaluated(draws):
        flat = [draws[variable.name].reshape(POINTS, -1) for variable in values]
        return dict(zip(names, function(np.hstack(flat)), strict=True))

    return evaluated


def at(density, positions):
    return {name: value.to_numpy()[0] for name, value in density.variables(positions[None]).items()}


def scattered(density):
    return density.start + np.random.default_rng(0).normal(0, 0.5, (POINTS, len(density.start)))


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


def log_jacobian(graph, record):
    """Of the map from the free variables of the record to those that stand for them today."""
    total = 0
    for name in record.keys() - graph.named_vars.keys():
        if name.endswith("_unit_raw"):  # A Beta variable, which is stretched over (−1, 1) or not.
            stem, unit = name.removesuffix("_unit_raw"), record[name]
            stretched = not np.allclose(record.get(f"{stem}_raw", record.get(stem)), unit)
            total += stretched * unit[0].size * np.log(2)
    if "correlation_raw" in record and "upgrade_path_raw" in record:
        # Independent paths are mixed by a Cholesky factor, whose determinant this is.
        periods = record["factor"].shape[1]
        total += periods * np.log1p(-(record["correlation_raw"] ** 2)).sum(axis=-1) / 2
    return total


def read(label):
    with np.load(RECORDS / f"{label}.npz") as arrays:
        return dict(arrays)


@pytest.mark.parametrize("label", CASES)
def test_the_posterior_is_the_recorded_one(label):
    (model, counts), record = CASES[label], read(label)
    graph = model.build(counts)
    record["log prior"] -= log_jacobian(graph, record)
    for name, found in in_own_terms(graph, record)(record).items():
        np.testing.assert_allclose(found, record[name], rtol=1e-9, atol=1e-10, err_msg=name)
    names = {variable.name for variable in (*graph.free_RVs, *graph.deterministics)}
    reported = {name for name in record if " " not in name and not name.endswith("_raw")}
    assert reported == {name for name in names if not name.endswith("_raw")}


@pytest.mark.parametrize("label", CASES)
def test_the_process_is_the_recorded_one(label):
    record = read(label)
    for name, found in by_process(*CASES[label], record).items():
        np.testing.assert_allclose(found, record[name], rtol=1e-9, atol=1e-10, err_msg=name)


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(label, marks=[pytest.mark.tour] * (label not in ONE_A_FAMILY))
        for label in CASES | OWN_CASES
    ],
)
def case(request):
    model, counts = (CASES | OWN_CASES)[request.param]
    target = model.log_density(counts)
    density = Density(target)
    return SimpleNamespace(
        model=model,
        counts=counts,
        target=target,
        graph=target.graph,
        density=density,
        evaluated=in_own_terms(target.graph, at(density, scattered(density))),
        positions=scattered(density),
    )


@pytest.mark.tour
def test_the_compiled_density_is_pytensors_own(case):
    starts, position = evaluate(case.target.start), case.positions[0]
    parts = np.split(position, np.cumsum([np.size(start) for start in starts])[:-1])
    point = [part.reshape(np.shape(start)) for part, start in zip(parts, starts, strict=True)]
    interpreted = pytensor.compile.Mode(linker="py", optimizer="minimum_compile")
    expected = pytensor.function(case.target.coordinates, case.target.value, mode=interpreted)
    assert case.density(position)[0] == pytest.approx(expected(*point), rel=1e-9)


@pytest.mark.tour
def test_the_samplers_density_is_the_posterior_times_the_jacobian(case):
    density, position = case.density, case.positions[0]
    steps = 1e-6 * np.eye(len(position))
    ahead, behind = (at(density, position + sign * steps) for sign in (1, -1))
    slopes = []
    for variable in case.graph.free_RVs:
        values = ahead[variable.name]
        change = (values - behind[variable.name]) / 2e-6
        on_a_simplex = values.ndim > 1 and np.allclose(values.sum(axis=-1), 1, atol=1e-12, rtol=0)
        slopes.append((change[..., :-1] if on_a_simplex else change).reshape(len(steps), -1))
    # A zero-sum vector has one entry too many, and its density is by the volume that it lies in.
    volume = np.log(np.linalg.svdvals(np.hstack(slopes))).sum()
    found = case.evaluated(at(density, case.positions))
    expected = found["log prior"][0] + found["log likelihood"][0] + volume
    assert density(position)[0] == pytest.approx(expected, abs=1e-3)


def test_the_gradient_matches_finite_differences(case):
    density, position = case.density, case.positions[1]
    steps = 1e-5 * np.eye(len(position))
    ahead, behind = (density.program.flat(position + sign * steps)[:, 0] for sign in (1, -1))
    np.testing.assert_allclose(density(position)[1], (ahead - behind) / 2e-5, rtol=1e-4, atol=1e-4)


def test_the_graph_and_the_process_have_one_likelihood(case):
    draws, counts = at(case.density, case.positions), case.counts
    process = case.model.process(draws, counts)
    drivers = process.drivers(process.path)
    expected = sum(
        process.fitted_log_likelihood(counts, period, drivers[:, [period]]).sum(axis=(1, 2, 3))
        for period in range(len(counts.periods))
    )
    found = case.evaluated(draws)["log likelihood"]
    assert np.ptp(found) > 0.1
    np.testing.assert_allclose(np.diff(found), np.diff(expected), rtol=1e-6, atol=1e-5)


if __name__ == "__main__":
    RECORDS.mkdir(exist_ok=True)
    for label, (model, counts) in CASES.items():
        if not (path := RECORDS / f"{label}.npz").exists():
            target = model.log_density(counts)
            density = Density(target)
            draws = at(density, scattered(density))
            draws |= in_own_terms(target.graph, draws)(draws) | by_process(model, counts, draws)
            np.savez_compressed(path, **draws)
