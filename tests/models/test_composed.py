"""Models that a user declares from parts, against the same models written out by hand."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymc.model_graph import ModelGraph
from scipy import special, stats

import migrato as mg
from migrato.inference.agreement import log_terms
from migrato.inference.density import Density
from migrato.inference.simulation import prior_truth
from migrato.models import Composed, parts
from migrato.models.layout import LETTER_GRADES
from migrato.models.parts.affine import Affine
from tests.models.examples import DEFAULTS, FULL, OWN_CASES, PLAIN, UpDown, declared


def somewhere(model, counts):
    target = model.log_density(counts)
    density = Density(target, gradient=False)
    noise = np.random.default_rng(1).normal(0, 0.5, (1, 1, len(density.start)))
    found = density.variables(density.start + noise)
    return target.graph, found, {name: values.to_numpy()[0] for name, values in found.items()}


def test_a_declared_model_is_its_equation_in_the_graph_and_in_the_process():
    graph, point, draws = somewhere(UpDown(), FULL)
    at = {name: values[0] for name, values in draws.items()}
    series = (FULL.covariates - FULL.covariates.mean()).to_numpy()
    rows = np.empty((10, 5, 6))
    for t, k in np.ndindex(10, 5):
        upgrade, downgrade, default = at["coefficient"] @ series[t]
        logits = np.log(at["typical_row"][k])
        logits[:k] += at["up"] * at["factor"][t] + upgrade
        logits[k + 1 : -1] -= at["down"] * at["factor"][t] + downgrade
        logits[-1] -= at["down"] * at["factor"][t] + default
        rows[t, k] = special.softmax(logits)

    process = UpDown().process(draws, FULL)
    found = process.probabilities(process.drivers(process.path), FULL.covariates.to_numpy())
    np.testing.assert_allclose(found[0, :, 0], rows, rtol=1e-10)
    assert process.loadings.shape[-2] == 1
    moves = FULL.moves.sum(axis=1)
    seen = moves.any(axis=-1)
    expected = stats.multinomial.logpmf(moves[seen], moves[seen].sum(axis=-1), rows[seen]).sum()
    assert log_terms(graph, point, graph.observed_RVs)[0].item() == pytest.approx(expected)


@pytest.mark.tour
@pytest.mark.parametrize("family", OWN_CASES)
def test_the_factors_variables_and_their_dynamics_are_one_law(family):
    model, counts = OWN_CASES[family]
    graph, point, draws = somewhere(model, counts)
    process = model.process(draws, counts)
    path, dynamics = process.path[0], process.dynamics
    steps = path[1:] - path[:-1] @ dynamics.transition[0].T
    expected = stats.multivariate_normal(cov=dynamics.stationary.covariance[0]).logpdf(path[0])
    expected += stats.multivariate_normal(cov=dynamics.innovation[0]).logpdf(steps).sum()
    latent = [variable for variable in graph.free_RVs if "period" in point[variable.name].dims]
    assert log_terms(graph, point, latent)[0].item() == pytest.approx(expected)


def test_its_priors_are_named_after_its_parts_and_can_be_overridden():
    model = UpDown().with_priors(persistence="Uniform(0.9, 0.95)")
    assert list(model.priors) == ["typical_row", "persistence", "up", "down", "coefficient"]
    assert model.name == "example-up-down"
    drawn = mg.diagnostics.prior(model, PLAIN, draws=20).posterior
    assert 0.9 < drawn["persistence"].min() < drawn["persistence"].max() < 0.95
    assert "coefficient" not in drawn
    with pytest.raises(mg.InputError, match="up cannot have a Normal prior"):
        UpDown().with_priors(up="Normal(0, 1)")


@pytest.mark.tour
def test_it_converges_at_once_on_real_counts_and_recovers_its_own_simulation():
    real = mg.fit(UpDown(), mg.datasets.sp_annual(), seed=1, progress=False)
    assert (real.verdict.converged, real.settings["runs"]) == (True, 1)

    rows = real.posterior["typical_row"].mean(["chain", "draw"]).to_numpy()
    values = {"up": 0.2, "down": 0.5, "persistence": 0.6}
    known = mg.models.Truth(UpDown(), {"typical_row": rows, **values}, real.data)
    simulation = mg.simulate(known, seed=1)
    found = mg.fit(UpDown(), simulation.counts, seed=1, progress=False).posterior
    for name, value in values.items():
        assert abs(found[name].mean() - value) < 3 * found[name].std()
    assert float((found["down"] / found["up"]).mean()) == pytest.approx(2.5, rel=0.2)
    assert np.corrcoef(found["factor"].mean(["chain", "draw"]), simulation.path[:, 0])[0, 1] > 0.98


@pytest.mark.parametrize(
    ("name", "parents"),
    [
        (
            "p3",
            {
                "factor": {"persistence", "innovation_sd"},
                "thresholds": {"factor"},
                "counts": {"thresholds", "factor"},
            },
        ),
        (
            "directional",
            {
                "loading": {"loading_raw"},
                "shock_sd": {"shock_sd_raw"},
                "correlation": {"correlation_raw"},
                "factor": {"persistence", "correlation"},
                "shock": {"shock_persistence"},
                "onward": {"onward_mean"},
                "counts": {"baseline", "loading", "factor", "shock_sd", "shock"}
                | {"tail_weight", "onward", "drift", "drift_sd"},
                "drift": {"drift_raw"},
                "drift_sd": {"drift_sd_raw"},
            },
        ),
    ],
)
def test_a_drawing_of_the_graph_shows_the_model_and_nothing_of_the_sampler(name, parents):
    drawn = ModelGraph(mg.preset(name).build(PLAIN)).make_compute_graph()
    assert {child: found for child, found in drawn.items() if found} == parents


def test_a_parameter_that_no_observed_move_bears_on_is_flagged():
    assert UpDown().unsupported(DEFAULTS)["up"]
    assert not UpDown().unsupported(DEFAULTS)["down"]
    by_move = declared(
        lambda p: p.size * p.factor,
        parts.MultinomialLogit(),
        size=parts.Parameter("HalfNormal(1)", "move"),
        **FACTOR,
    )
    never = PLAIN.moves.sum(axis=(0, 1))[~np.eye(5, 6, dtype=bool)] == 0
    assert never.any()
    np.testing.assert_array_equal(by_move.unsupported(PLAIN)["size"], never)


@dataclass(frozen=True, kw_only=True, repr=False)
class WithOptions(Composed):
    family = "with-options"
    observation = parts.SequentialMoves()
    baseline = parts.PooledBaseline(monotone=True)
    factor = parts.AR1()
    loading_raw = parts.Parameter("LogNormal(0, 0.5)", "sector")
    loading = parts.Derived(lambda p: p.loading_raw / p.loading_raw.mean(), "sector")
    slow: bool = False

    def parts(self):
        if not self.slow:
            return super().parts() | {"covariate_effect": 0.0}
        changed = {"factor": parts.AR1("Uniform(0.9, 0.95)")}
        return super().parts() | changed | {"covariate_effect": parts.CovariateEffect()}

    def predictor(self, p):
        return p.baseline + p.sign * (p.loading * p.factor / 3 + p.covariate_effect)


def test_parts_that_depend_on_options_bring_their_priors_and_covariates():
    assert not WithOptions().uses_covariates
    known = prior_truth(WithOptions(slow=True), 1)
    assert known.model.uses_covariates
    assert 0.9 < known.parameters["persistence"] < 0.95
    assert known.parameters["loading"].mean() == pytest.approx(1)
    assert mg.simulate(known).counts.moves.shape[:2] == (30, 3)


def test_a_truth_may_share_a_value_or_give_each_shock_its_own_but_not_be_misshapen():
    def process(name, **changed):
        known = mg.models.truth(name)
        layout = mg.models.portfolio(LETTER_GRADES, covariates=("a", "b"))
        given = {**known.parameters, "coefficient": np.zeros(2)} | changed
        known = mg.models.Truth(known.model, given, layout)
        known.check()
        return known.model.process(known.draws, layout)

    sds = np.arange(1, 8) / 10
    found = process("k2", shock_sd=sds, persistence=[0.6]).dynamics
    np.testing.assert_allclose(np.diag(found.innovation[0])[1:], sds**2)
    assert found.transition[0, 0, 0] == 0.6
    covariance = process("directional", correlation=0.5).dynamics.stationary.covariance
    np.testing.assert_allclose(covariance[0, :3, :3], 0.5 + np.eye(3) / 2)
    for name, wrong in (
        ("directional", {"coefficient": np.ones((2, 3))}),
        ("k2", {"thresholds": np.zeros((7, 1))}),
        ("k2", {"thresholds": -np.arange(7)[None]}),
    ):
        with pytest.raises(mg.InputError, match="do not suit this portfolio"):
            process(name, **wrong)


FACTOR = {"factor": parts.AR1()}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: declared(lambda p: p.factor * p.factor, **FACTOR), "must be linear in factor"),
        (lambda: declared(lambda p: p.factor**2, **FACTOR), "must be linear in factor"),
        (lambda: declared(lambda p: np.exp(p.factor), **FACTOR), "must be linear in factor"),
        (lambda: declared(lambda p: pt.exp(p.factor), **FACTOR), "must be linear in factor"),
        (lambda: declared(lambda p: pm.math.maximum(p.factor, 0), **FACTOR), "must be linear"),
        (lambda: declared(lambda p: p.factr, **FACTOR), "uses p.factr, which is not one of"),
        (lambda: declared(lambda p: 0.0, **FACTOR), "leaves out factor"),
        (
            lambda: declared(lambda p: p.factor, size=parts.Parameter("HalfNormal(1)"), **FACTOR),
            "leaves out size",
        ),
        (lambda: declared(lambda p: p.factor, parts.SequentialMoves(), **FACTOR), "add p.baseline"),
        (lambda: declared(lambda p: p.factor, factor=parts.AR1(dims="sector")), "vary by sector"),
        (lambda: declared(lambda p: p.factor, factor=parts.AR1(dims="period")), "vary by period"),
        (lambda: declared(lambda p: p.factor, factor=parts.AR1(1.0)), "between −1 and 1"),
        (lambda: declared(lambda p: p.factor, factor=parts.AR1("Normal(0, 1)")), "Beta, Uniform"),
        (lambda: declared(lambda p: p.factor, factor=parts.AR1(sd=1, innovation_sd=1)), "not both"),
        (
            lambda: declared(
                lambda p: p.factor, persistence=parts.Parameter("Normal(0, 1)"), **FACTOR
            ),
            "two parts named persistence",
        ),
        (lambda: declared(lambda p: None), "returns nothing"),
        (lambda: declared(lambda p: p.draw, draw=parts.AR1()), "cannot be called draw"),
        (lambda: declared(lambda p: p.factor, factor=parts.AR1(tail_weight=0.3)), "a prior is"),
        (lambda: parts.AR1(dims="from", covariance="HalfNormal(1)"), "LKJ or InverseWishart"),
        (
            lambda: declared(lambda p: p.factor, twice=parts.Derived(lambda p: p.factor), **FACTOR),
            "twice has 1 axes",
        ),
        (lambda: declared(lambda p: p.name, name=parts.AR1()), "cannot be called name"),
        (lambda: declared(lambda p: p.sign, parts.MultinomialLogit(), sign=parts.AR1()), "sign"),
        (lambda: declared(lambda p: p.factor, parts.OrderedCells, **FACTOR), r"OrderedCells\(\)"),
    ],
)
def test_a_mistake_in_a_declaration_is_named(make, message):
    with pytest.raises(mg.InputError, match=message):
        make().build(PLAIN)


NUMBERS = st.floats(-5, 5)


@given(NUMBERS, NUMBERS, NUMBERS, st.floats(0.5, 5))
def test_the_slopes_read_off_an_equation_give_its_value(x, y, a, b):
    def equation(x, y):
        return a - np.array([b, a]) * (x - 2 * y + 1) / b + (-y) * a - (np.ones(2) - x)

    terms = equation(Affine.symbol("x"), Affine.symbol("y"))
    found = terms.constant + terms.slopes["x"] * x + terms.slopes["y"] * y
    np.testing.assert_allclose(found, equation(x, y), atol=1e-9)
