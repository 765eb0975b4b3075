"""The two backends, and the fallback from one to the other."""

import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import migrato as mg
from migrato.inference import backends
from migrato.inference.backends.fast import function as fast_function
from migrato.inference.backends.fast import sampler as fast_sampler
from migrato.inference.backends.pymc import sampler as pymc_sampler
from migrato.inference.density import Density
from migrato.inference.fitting import Recipe
from migrato.inference.mixing import mixing
from migrato.inference.verdict import reported
from migrato.models.presets import presets

SHORT = {"seed": 1, "chains": 2, "draws": 20, "tune": 30, "cores": 1, "progress": False}


@dataclass(frozen=True, kw_only=True, repr=False)
class Stays(mg.models.Model):
    """Small enough for PyTensor's interpreter."""

    family = "stays"
    fault: str | None = None

    def slots(self):
        return {}

    def build(self, counts):
        pooled = counts.moves.sum(axis=(0, 1))
        with pm.Model(coords={"from": counts.ratings}) as graph:
            chance = pm.Beta("chance", 1, 1, dims="from")
            pm.Deterministic("odds", chance / (1 - chance), dims="from")
            pm.Binomial("stays", pooled.sum(axis=1), chance, observed=np.diag(pooled))
            if self.fault == "impossible":
                pm.Potential("never", pt.log(0 * chance).sum())
            if self.fault == "type":
                pm.Potential("wrong", Mistyped()(chance).sum())
        return graph

    def process(self, draws, counts):
        raise NotImplementedError


class Mistyped(pytensor.graph.Op):
    itypes = otypes = (pt.dvector,)

    def perform(self, node, inputs, storage):
        storage[0][0] = inputs[0]

    def pullback(self, inputs, outputs, cotangents):
        raise TypeError("a slip of the model's author")


@pytest.fixture
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture
def fit(uncompiled):
    """A short fit that does not warn."""
    return lambda model=None, **settings: Recipe(model or Stays(), SHORT | settings).fit(
        mg.datasets.sp_annual()
    )


def raising(error):
    def function(*_, **__):
        raise error

    return function


@pytest.fixture(params=["import", "private name", "other result", "nutpie"])
def broken(request, monkeypatch):
    if request.param == "import":
        monkeypatch.setitem(sys.modules, fast_function.__name__, None)
    elif request.param == "private name":
        monkeypatch.setattr(fast_function, "lower", raising(AttributeError("no _name")))
    elif request.param == "other result":
        monkeypatch.setattr(fast_function, "lower", raising(ValueError("too many values")))
    else:
        monkeypatch.setattr(fast_sampler.nutpie, "sample", raising(TypeError("no such field")))


def test_both_give_the_same_variables_and_statistics(fit):
    fast, stock = fit(), fit(backend="pymc")
    assert (fast.settings["backend"], stock.settings["backend"]) == ("fast", "pymc")
    for group in ("posterior", "sample_stats"):
        one, other = (found.idata[group].to_dataset() for found in (fast, stock))
        assert {n: v.sizes for n, v in one.items()} == {n: v.sizes for n, v in other.items()}
        assert one.coords.equals(other.coords)
    assert list(stock.posterior) == ["chance", "odds"]
    assert stock.idata["sample_stats"]["diverging"].dtype == bool


@pytest.mark.tour
def test_draws_depend_on_the_seed_and_not_on_the_cores(fit):
    first = fit(backend="pymc").posterior
    assert first.equals(fit(backend="pymc", cores=2).posterior)
    assert not first.equals(fit(backend="pymc", seed=2).posterior)


@pytest.mark.tour
def test_a_refit_keeps_a_backend_that_was_named(fit, tmp_path):
    fit(backend="pymc").save(tmp_path / "fit.nc")
    saved = mg.load(tmp_path / "fit.nc")
    assert Recipe.of(saved).fit(saved.data).posterior.equals(saved.posterior)
    assert "backend" not in Recipe.of(fit()).settings


@pytest.mark.tour
def test_the_fallback_is_the_pymc_fit_with_a_note(broken, fit):
    with pytest.warns(mg.MigratoWarning) as caught:
        result = mg.fit(Stays(), mg.datasets.sp_annual(), **SHORT)
    (note,) = (remark for remark in result.verdict.remarks if "backend" in remark)
    assert "fast backend cannot run" in note
    assert note in [str(warning.message) for warning in caught]
    assert result.settings["backend"] == "pymc"
    assert result.posterior.equals(fit(backend="pymc").posterior)


def test_a_backend_that_was_named_does_not_fall_back(broken, fit):
    with pytest.raises(mg.InputError, match=r"fast backend cannot run \(.+\); use --backend pymc"):
        fit(backend="fast")


def test_an_unknown_backend_is_refused(fit):
    with pytest.raises(mg.InputError, match="backend"):
        fit(backend="jax")


@pytest.mark.parametrize("backend", [None, "fast", "pymc"])
def test_a_model_without_probability_is_not_blamed_on_the_backend(fit, backend):
    with pytest.raises(mg.InputError, match=r"^the model gives the data no probability"):
        fit(Stays(fault="impossible"), backend=backend)


def test_the_fallback_does_not_hide_a_slip_in_the_model(fit):
    with pytest.raises(TypeError, match="a slip of the model's author"):
        fit(Stays(fault="type"))


def test_a_program_outside_a_fit_falls_back_too(uncompiled, monkeypatch):
    monkeypatch.setitem(sys.modules, fast_function.__name__, None)
    x = pt.dvector()
    with pytest.warns(mg.MigratoWarning, match="pymc backend was used"):
        function = backends.program([x], [np.ones(2)], [(x**2).sum()], gradient=True)
    np.testing.assert_allclose(function.flat([[1, 2], [3, 0]]), [[5, 2, 4], [9, 6, 0]])


@pytest.mark.parametrize("backend", backends.BACKENDS)
def test_a_program_gives_nan_where_an_op_fails(uncompiled, backend):
    x = pt.dscalar()
    checked = pytensor.raise_op.Assert("negative")(2 * x, x > 0)
    function = backends.run(partial(backends.program, [x], [1.0], [checked]), backend).result
    np.testing.assert_array_equal(function.flat([[-1], [2]]), [[np.nan], [4]])


def test_particles_are_the_same_on_both(fit):
    fast, stock = (fit(backend=name, method="smc").posterior for name in backends.BACKENDS)
    np.testing.assert_allclose(fast["chance"], stock["chance"], rtol=1e-3)


@pytest.mark.parametrize("calls", [30, 250], ids=["early", "late"])
def test_ctrl_c_gives_no_short_trace(fit, monkeypatch, calls):
    perform, left = pymc_sampler._LogDensity.perform, iter(range(calls, -(10**9), -1))

    def interrupted(*arguments):
        if not next(left):
            signal.raise_signal(signal.SIGINT)
        perform(*arguments)

    monkeypatch.setattr(pymc_sampler._LogDensity, "perform", interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit(backend="pymc")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)


@pytest.mark.tour
def test_the_command_falls_back_without_the_fast_backend_or_nutpie(tmp_path):
    script = (
        "import sys; sys.modules['migrato.inference.backends.fast'] = sys.modules['nutpie'] = None;"
        "from migrato.cli import main; sys.exit(main(sys.argv[1:]))"
    )
    flags = "fit sp-annual-defaults --model static --chains 1 --draws 5 --tune 20 --quiet -o"
    done = subprocess.run(
        [sys.executable, "-c", script, *flags.split(), tmp_path / "fit.nc"],
        env=os.environ | {"PYTENSOR_FLAGS": "mode=FAST_COMPILE"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("The fast backend cannot run") == 1
    assert mg.load(tmp_path / "fit.nc").settings["backend"] == "pymc"


def test_the_model_for_plain_pymc_has_the_same_density_and_variables(uncompiled):

    target = mg.preset("p3").log_density(mg.datasets.sp_annual())
    model, density = target.to_model(), Density(target)
    point = model.initial_point()
    assert model.compile_logp()(point) == pytest.approx(density(density.start)[0])
    expected = density.variables(density.start[None, None])
    found = model.compile_fn(model.replace_rvs_by_values(model.deterministics))(point)
    for variable, value in zip(model.deterministics, found, strict=True):
        np.testing.assert_allclose(value, expected[variable.name][0, 0], atol=1e-12)
    assert model.named_vars_to_dims["factor"] == ("period",)


def test_plain_pymc_samples_that_model(uncompiled):
    counts = mg.datasets.sp_annual()
    model = Stays().log_density(counts).to_model()
    trace = pm.sample(
        50,
        tune=100,
        chains=1,
        model=model,
        random_seed=1,
        quiet=True,
        compute_convergence_checks=False,
    )
    pooled = counts.moves.sum(axis=(0, 1))
    mean = trace["posterior"]["chance"].mean(["chain", "draw"]).sel({"from": list(counts.ratings)})
    np.testing.assert_allclose(mean, np.diag(pooled) / pooled.sum(axis=1), atol=0.02)


def disagreement(name, counts, **settings):
    """The largest difference between the backends' means, in Monte Carlo standard errors.

    Ranks stand in for the draws, some of which have very long tails.
    """

    recipes = [
        Recipe(mg.preset(name), {"seed": 1, "backend": b, **settings}) for b in backends.BACKENDS
    ]
    posteriors = [reported(recipe.fit(counts).posterior) for recipe in recipes]
    assert list(posteriors[0]) == list(posteriors[1])
    tables = [
        np.concatenate([v.to_numpy().reshape(*v.shape[:2], -1) for v in found.values()], axis=-1)
        for found in posteriors
    ]
    moving = np.ptp(tables[0], axis=(0, 1)) > 1e-12
    ranks = stats.rankdata(
        np.concatenate([t[..., moving].reshape(-1, moving.sum()) for t in tables]), axis=0
    )
    one, other = (part.T.reshape(moving.sum(), len(tables[0]), -1) for part in np.split(ranks, 2))
    variance = sum(part.var(axis=(1, 2)) / mixing(part).bulk_ess for part in (one, other))
    return (np.abs(one.mean(axis=(1, 2)) - other.mean(axis=(1, 2))) / np.sqrt(variance)).max()


@pytest.mark.tour
def test_the_backends_agree_on_a_small_preset():
    assert disagreement("p3", mg.datasets.sp_annual(), draws=500) < 4.5


@pytest.mark.slow
@pytest.mark.parametrize("name", presets())
def test_the_backends_agree_on_every_preset(name):
    counts = mg.simulate(mg.models.truth(name).resized(16), seed=1).counts
    assert disagreement(name, counts, draws=500) < 5
