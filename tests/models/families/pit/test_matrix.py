from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytensor.graph import graph_replace

import migrato as mg
from migrato.inference import backends
from migrato.models.families.pit.band import Band, obeys_beliefs
from migrato.models.families.pit.hints import pseudo_density
from migrato.models.families.pit.pseudo_graph import Panel, error_groups

TRUTH = mg.models.truth("pit")
A, B = TRUTH.parameters["weight"], TRUTH.parameters["sensitivity"]


def by_the_paper(a, b, default, exit_, usual, excess):
    """Eqs. 5 and 6, symbol for symbol."""
    adjusted = np.maximum(0, default - excess)
    cap = np.maximum(1, adjusted + exit_)
    tilted = a * np.exp(np.diag(default / usual) @ b)
    n = (1 - (adjusted + exit_) / cap) / tilted.sum(axis=1)
    return np.c_[np.diag(n) @ tilted, adjusted / cap, exit_ / cap]


def test_table_3_obeys_the_beliefs_and_has_44_free_parameters():
    band = Band(7, 2)
    assert obeys_beliefs(A, B)
    assert 2 * band.links == 44
    np.testing.assert_array_equal(band.link_of < band.links, (A > 0) & (A < 1))


@pytest.mark.parametrize(
    ("matrix", "cell", "value"),
    [
        (0, (0, 2), 0.2),
        (0, (3, 1), 0.1),
        (0, (0, 1), 1.1),
        (0, (0, 6), -0.1),
        (0, (2, 2), 0.9),
        (1, (0, 2), 0.4),
        (1, (1, 0), 0.1),
        (1, (6, 4), -0.7),
        (1, (3, 3), 0.1),
    ],
)
def test_each_breach_of_the_beliefs_is_seen(matrix, cell, value):
    both = np.array([A, B])
    both[matrix][cell] = value
    assert not obeys_beliefs(*both)


@given(arrays(float, (7, 2), elements=st.floats(-0.5, 1.5)), st.floats(0, 0.01))
def test_rows_follow_equations_5_and_6_at_any_rates(latent, excess):
    usual = np.linspace(0.05, 0.3, 7)
    draws = {**TRUTH.draws, "usual_default": usual[None], "proxy_excess": np.full((1, 7), excess)}
    process = TRUTH.model.process(draws, TRUTH.layout)
    process = replace(process, intercept=latent[None], level_coefficient=np.zeros((1, 7, 2)))
    rows = process.probabilities(np.zeros((1, 1, 1, 7, 4)), np.empty(0))[0, 0, 0]
    expected = by_the_paper(A, B, *np.clip(latent, 0, 1).T, usual, excess)
    np.testing.assert_allclose(rows, expected, atol=1e-12)


@given(arrays(float, (7, 4), elements=st.floats(-200, 200)), st.booleans())
def test_every_matrix_is_stochastic(drivers, rounded):
    process = TRUTH.model.process(TRUTH.draws, TRUTH.layout)
    process = replace(process, corner=np.full((7, 2), 0.001 * rounded))
    rows = process.probabilities(drivers[None, None, None], np.empty(0))
    assert rows.min() >= 0
    np.testing.assert_allclose(rows.sum(axis=-1), 1, atol=1e-12)


def random_panel(size, paths, seed=0):
    rng = np.random.default_rng(seed)
    futures = rng.random((5, paths, 4, 3, size)) * np.array([4, 0.1, 0.1])[:, None]
    futures[..., 1, :] += 0.8
    realised = rng.dirichlet(np.ones(size + 2), (5, 3, size))[..., :-1]
    realised[3:, 2] = realised[1, :, 0] = np.nan
    return Panel([f"r{k}" for k in range(size)], [1, 2, 4], realised, futures)


def plain_spot(panel, a, b):
    """Eq. 4 with whole (K + 2) × (K + 2) matrices, in double precision."""
    relative, staying, default = np.moveaxis(panel.futures, 3, 0)
    size, tilted = len(a), a * np.exp(relative[..., None] * b)
    steps = np.tile(np.eye(size + 2), (*relative.shape[:3], 1, 1))
    steps[..., :size, :size] = staying[..., None] * tilted / tilted.sum(axis=-1, keepdims=True)
    steps[..., :size, size] = default
    reached = [steps[:, :, 0]]
    for step in range(1, steps.shape[2]):
        reached.append(reached[-1] @ steps[:, :, step])
    return np.stack([reached[h - 1].mean(axis=1)[:, :size, :-1] for h in panel.horizons], axis=1)


@pytest.fixture(scope="module", params=[(7, 2, 37), (4, 3, 16), (2, 1, 3)], ids=str)
def compiled(request):
    size, width, paths = request.param
    band, panel = Band(size, width), random_panel(size, paths)
    target = pseudo_density(TRUTH.model, band, panel)
    graph, found = target.graph, target.variables
    fit = graph_replace(graph["fit"], {graph[n]: found[n] for n in ("weight", "sensitivity")})
    named, start = [fit, found["weight"], found["sensitivity"]], backends.evaluate(target.start)
    return band, panel, backends.program(target.coordinates, start, named, gradient=True)


def test_any_coordinates_obey_the_beliefs(compiled):
    band, _, evaluate = compiled

    @given(arrays(float, 2 * band.links, elements=st.floats(-100, 100)))
    def check(position):
        _, a, b, *_ = evaluate(position)
        assert obeys_beliefs(a, b)
        assert not a[np.abs(band.distances) > band.width].any()

    check()


def plain_pseudo_likelihood(panel, a, b):
    """Eq. 7, cell by cell, at each ψ's optimum."""
    misses, (groups, _) = panel.realised - plain_spot(panel, a, b), error_groups(panel.ratings)
    total = 0
    for by_horizon in np.moveaxis(misses, 1, 0):
        for group in np.unique(groups):
            cells = by_horizon[:, groups == group]
            cells = cells[np.isfinite(cells)]
            psi = np.sqrt(np.mean(cells**2))
            total += np.sum(-(cells**2) / 2 / psi**2 - np.log(np.sqrt(2 * np.pi) * psi))
    return total


def test_the_kernel_and_its_gradient_match_a_plain_implementation(compiled):
    band, panel, evaluate = compiled
    position = np.random.default_rng(1).normal(0, 1, 2 * band.links)
    value, a, b, *slopes = evaluate(position)
    expected = np.where(panel.known, plain_spot(panel, a, b), np.nan)
    np.testing.assert_allclose(panel.spot(band, a, b), expected, rtol=1e-5, atol=1e-12)
    assert value == pytest.approx(plain_pseudo_likelihood(panel, a, b), abs=1e-3)

    def plain(at):
        return plain_pseudo_likelihood(panel, *evaluate(at)[1:3])

    steps = 1e-5 * np.eye(len(position))
    differences = [(plain(position + step) - plain(position - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(np.concatenate(slopes), differences, rtol=1e-3, atol=1e-4)


def test_the_thinned_panel_has_the_same_residuals_where_it_was_made():
    band, panel = Band(7, 2), random_panel(7, 100)
    thinned = panel.thinned(band, A, B)
    assert thinned.futures.shape[1] == 32
    misses = (p.realised - p.spot(band, A, B) for p in (thinned, panel))
    np.testing.assert_allclose(*misses, atol=1e-12)


def test_the_error_structure_is_the_papers():
    groups, names = error_groups(TRUTH.layout.ratings)
    psi = np.array([11, 12, 13, 18, 48, 58, 68, 78])[groups]
    assert psi[0].tolist() == [11, 12, 13, 13, 13, 13, 13, 18]
    assert psi[3].tolist() == [13, 13, 12, 11, 12, 13, 13, 48]
    assert psi[:, -1].tolist() == [18, 18, 18, 48, 58, 68, 78]
    assert len(names) == 8
