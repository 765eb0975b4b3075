"""Every kind of counts gives a graph with a right gradient, and a process with valid rows."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest

import migrato as mg
from migrato.inference.density import Density
from migrato.models import portfolio


def filled(cohorts, defaults_only=False, **options):
    layout = portfolio(cohorts, periods=4, **options)
    moves = np.random.default_rng(1).poisson(3, layout.moves.shape)[
        ..., : 2 if defaults_only else 9
    ]
    moves *= layout.cohorts[..., None] > 0
    return replace(layout, moves=moves, defaults_only=defaults_only).without("2002")


COUNTS = {
    "one rating": filled({"B": 9}),
    "defaults only": filled({"A": 9, "B": 9, "C": 9}, defaults_only=True),
    "sectors and an empty rating": filled({"A": 9, "B": 0}, sectors=("x", "y")),
}


@pytest.mark.parametrize("kind", COUNTS)
@pytest.mark.parametrize("name", ["beta", "jacobi", "logit-ar"])
def test_the_graph_and_process_take_any_counts(name, kind):
    model, counts, rng = mg.preset(name), COUNTS[kind], np.random.default_rng(1)
    density = Density(model.log_density(counts))
    position = density.start + rng.normal(0, 0.3, len(density.start))
    step = 1e-5 * rng.standard_normal(len(position))
    change = density(position + step)[0] - density(position - step)[0]
    assert change == pytest.approx(2 * density(position)[1] @ step, rel=1e-4)

    found = density.variables(position[None, None])
    process = model.process({key: value.to_numpy()[0] for key, value in found.items()}, counts)
    rows = process.probabilities(process.drivers(process.path), None)
    assert rows.shape == (1, 4, 1, *counts.moves.shape[2:])
    np.testing.assert_allclose(rows.sum(axis=-1), 1)
    for key, flags in model.unsupported(counts).items():
        assert key not in found or flags.shape == found[key].shape[2:]


@pytest.mark.parametrize(
    ("name", "latent"), [("beta", None), ("jacobi", "score"), ("logit-ar", "deviation")]
)
def test_pymc_draws_counts_and_paths_from_the_prior(name, latent):
    model, counts = mg.preset(name), COUNTS["sectors and an empty rating"]
    graph = model.build(counts)
    variables = [*graph.free_RVs, *graph.deterministics, graph["counts"]]
    mode = pytensor.compile.Mode(linker="py", optimizer="minimum_compile")
    values = pm.draw(variables, 200, random_seed=1, mode=mode)
    draws = {variable.name: value for variable, value in zip(variables, values, strict=True)}
    assert (draws["counts"].sum(axis=-1) == counts.cohorts.sum(axis=1)).all()
    if latent:
        process = model.process(draws, counts)
        news = process.path[:, 1:] - process.path[:, :-1] @ process.dynamics.transition.mT
        sds = np.sqrt(np.diagonal(process.dynamics.innovation, axis1=1, axis2=2))
        assert (news / sds[:, None]).std() == pytest.approx(1, abs=0.05)
