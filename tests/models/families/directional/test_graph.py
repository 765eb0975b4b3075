"""The directional graph's prior and likelihood, on scales of every shape."""

from dataclasses import replace

import numpy as np
import pytensor
import pytest
from pymc.logprob.basic import conditional_logp
from pymc.pytensorf import compile as compile_graph
from pytensor.graph import graph_replace
from scipy import stats

import migrato as mg
from migrato.inference.backends import program
from migrato.inference.density import Density
from migrato.models.families.directional import tail_kernel
from migrato.models.families.directional.truths import typical_truth
from migrato.models.process import covariate_values


def simulated(cohorts, **layout):
    known = typical_truth(
        mg.preset("directional"), mg.models.portfolio(cohorts, periods=4, **layout)
    )
    return mg.simulate(known, seed=1).counts


EVERYTHING = simulated(
    {"A": 10, "B": 400, "C": 0, "E": 300, "F": 200}, sectors=("x", "y", "z"), covariates=("gdp",)
).without(2002)
PAIR = simulated({"A": 300, "B": 200})
CASES = {
    "everything": (mg.preset("directional", monotone=True), EVERYTHING),
    "no default": (
        mg.preset("directional"),
        replace(PAIR, moves=PAIR.moves[..., :2], default=None),
    ),
    "one rating": (mg.preset("directional"), simulated({"A": 3000})),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    model, counts = CASES[request.param]
    target = model.log_density(counts)
    graph, density = target.graph, Density(target)
    positions = density.start + np.random.default_rng(1).normal(0, 1, (1, 3, len(density.start)))
    draws = {name: value.to_numpy()[0] for name, value in density.variables(positions).items()}
    return model, counts, graph, density, positions[0], draws


def log_terms(graph, draws, names):
    """The log densities of the named variables at the first draw, with no transform."""
    values = {variable: variable.type() for variable in graph.free_RVs}
    every = values | {graph["counts"]: graph.rvs_to_values[graph["counts"]]}
    terms, given = conditional_logp(every), [draws[variable.name][0] for variable in values]
    function = program(list(values.values()), given, [terms[every[graph[n]]] for n in names])
    return function(np.concatenate([np.ravel(value) for value in given]))


def test_the_likelihood_is_the_multinomial_of_the_process(case):
    model, counts, graph, _, _, draws = case
    process = model.process(draws, counts)
    rows = process.probabilities(process.drivers(process.path), covariate_values(counts))
    seen = counts.cohorts > 0
    expected = stats.multinomial.logpmf(counts.moves[seen], counts.cohorts[seen], rows[:, seen])
    assert log_terms(graph, draws, ["counts"])[0].sum() == pytest.approx(
        expected[0].sum(), rel=1e-8
    )


def test_the_prior_of_the_path_is_the_processs_dynamics(case):
    model, counts, graph, _, _, draws = case
    process = model.process(draws, counts)
    path, dynamics = process.path[0], process.dynamics
    path[:, process.drifting] = draws["drift_raw"][0] if process.drifting else 0
    news = path[1:] - path[:-1] @ dynamics.transition[0].T
    expected = stats.multivariate_normal(cov=dynamics.stationary.covariance[0]).logpdf(path[0])
    expected += stats.multivariate_normal(cov=dynamics.innovation[0]).logpdf(news).sum()
    latent = [
        v.name for v in graph.free_RVs if "period" in graph.named_vars_to_dims.get(v.name, ())
    ]
    assert sum(log_terms(graph, draws, latent)) == pytest.approx(expected)


def test_every_entry_of_the_gradient_matches_finite_differences(case):
    density, at = case[3], case[4][0]
    steps = 1e-5 * np.eye(len(at))
    expected = (density.program.flat(at + steps) - density.program.flat(at - steps))[:, 0] / 2e-5
    np.testing.assert_allclose(density(at)[1], expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("case", ["everything"], indirect=True)
def test_monotone_pds_never_fall_in_any_state_whatever_the_parameters(case):
    model, counts, _, density, _, _ = case
    rng = np.random.default_rng(2)
    wild = density.variables(density.start + rng.normal(0, 2, (1, 50, len(density.start))))
    process = model.process({name: value.to_numpy()[0] for name, value in wild.items()}, counts)
    states = rng.normal(0, 2, (50, 20, process.dynamics.size))
    logs = process.log_probabilities(process.drivers(states), rng.normal(0, 2, (20, 1)))
    rises = np.diff(logs[..., -1], axis=-1)
    assert rises.min() > -1e-10
    assert np.median(rises) > 0.5


def test_the_linearised_tail_is_the_tangent_of_the_heavy_curve():
    information, residual, core, weight = 1e8, 3.0, 0.5, 0.4
    inputs = [np.full((1, 1), information), np.full((1, 1), residual), np.r_[core], np.r_[weight]]
    known, score = (part.item() for part in tail_kernel.LineariseTails.function(*inputs))

    def curve(z):
        return core * z * np.sqrt(1 + weight * z**2)

    z = score / known
    assert curve(z) == pytest.approx(residual)
    assert known / information == pytest.approx(((curve(z + 1e-6) - curve(z - 1e-6)) / 2e-6) ** 2)


@pytest.mark.parametrize("case", ["everything"], indirect=True)
def test_forward_sampling_has_the_processs_probabilities(case):
    model, counts, graph, _, _, draws = case
    given = {variable: variable.type() for variable in graph.free_RVs}
    (forward,) = graph_replace([graph["counts"]], given)
    values = {blank: draws[variable.name][0] for variable, blank in given.items()}
    mode = pytensor.compile.Mode(linker="py", optimizer="minimum_compile")
    draw = compile_graph(list(values), forward, random_seed=1, mode=mode, on_unused_input="ignore")
    total = sum(draw(*values.values()) for _ in range(20))
    process = model.process(draws, counts)
    rows = process.probabilities(process.drivers(process.path), covariate_values(counts))[0]
    expected = 20 * counts.cohorts[..., None] * rows
    assert (np.abs(total - expected) <= 5 * np.sqrt(expected) + 2).all()
