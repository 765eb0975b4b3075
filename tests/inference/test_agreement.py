"""A hand-written model is held to be one model, and a saved one to stay the model that it was."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special

import migrato as mg
from migrato.inference.agreement import check_graph_against_process
from migrato.models import parts
from tests.models.examples import DEFAULTS, OWN_CASES, PLAIN, UpDown, declared


@dataclass(frozen=True, kw_only=True)
class Defaults(mg.models.Process):
    level: np.ndarray

    def log_probabilities(self, drivers, covariates):
        log_odds = self.level[:, None, None, :, None] - drivers
        return special.log_expit(np.concatenate([-log_odds, log_odds], axis=-1))


@dataclass(frozen=True, kw_only=True, repr=False)
class ByHand(mg.models.Model):
    """A non-centred AR(1) on the log-odds of default, with one slip."""

    family = "by-hand"
    slip: str | None = None

    def slots(self):
        return {}

    def build(self, counts):
        time = np.arange(len(counts.periods))
        with pm.Model(coords={"period": counts.periods, "from": counts.ratings}) as graph:
            level = pm.Normal("level", -4, 2, dims="from")
            size, rho = pm.Exponential("size", 1), pm.Beta("rho", 4, 4)
            first = 10 if self.slip == "first period" else (1 - rho**2) ** -0.5
            steps = pm.Normal("steps_raw", dims="period") * pt.switch(time > 0, 1, first)
            memory = np.tri(len(time)) * rho ** np.abs(time[:, None] - time)
            factor = pm.Deterministic("factor", size * (memory @ steps), dims="period")
            chance = pm.math.sigmoid(level - factor[:, None])
            seen = counts.moves[:, 0, :, 1] // (1 + (self.slip == "observes otherwise"))
            pm.Binomial("counts", counts.cohorts[:, 0], chance, observed=seen)
            if self.slip == "also observes":
                pm.Normal("gdp", factor, observed=np.sin(time))
            if self.slip == "potential":
                pm.Potential("small", -size)
        return graph

    def process(self, draws, counts):
        size = draws["sd" if self.slip == "name" else "size"][:, None, None]
        rho = draws["rho"][:, None, None] * {"persistence": -1, "memory": 0.7}.get(self.slip, 1)
        rho = {"averaged": rho.mean() + 0 * rho}.get(self.slip, rho)
        variance = {"sd": size, "long run": size**2 * (1 - rho**2)}.get(self.slip, size**2)
        return Defaults(
            dynamics=mg.models.Dynamics(rho, variance),
            loadings=np.full(
                (len(size), 1, 1, 1, 1), {"sign": -1, "scale": 1.01}.get(self.slip, 1)
            ),
            path=draws["factor"][..., None],
            level=draws["level"],
        )


@pytest.mark.tour
@pytest.mark.parametrize(
    ("model", "counts"),
    [(ByHand(), DEFAULTS), (ByHand(slip="also observes"), DEFAULTS), *OWN_CASES.values()],
)
def test_a_model_that_is_one_model_passes(model, counts):
    assert check_graph_against_process(model, counts) == []


@pytest.mark.parametrize(
    ("equation", "members", "message"),
    [
        (lambda p: np.where(p.sign == 1, 1, -1) * p.size * p.factor, {}, "log-likelihoods differ"),
        (lambda p: p.size / p.size.mean() * p.factor, {}, "depends on the other draws"),
        (lambda p: pt.exp(p.size) * p.factor, {}, "its process fails"),
        (
            lambda p: p.sign * p.factor,
            {"factor": parts.AR1(dims="from", sd=lambda p: p.size / p.size.mean())},
            "depends on the other draws",
        ),
    ],
)
def test_an_equation_that_means_another_thing_on_arrays_stops_the_fit(equation, members, message):
    usual = {"size": parts.Parameter("HalfNormal(1)", "from"), "factor": parts.AR1()}
    model = declared(equation, parts.MultinomialLogit(), **usual | members)
    with pytest.raises(mg.InputError, match=f"{message}.*in a Derived part"):
        mg.fit(model, PLAIN, seed=1, progress=False)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ("sign", "log-likelihoods differ"),
        ("scale", "log-likelihoods differ"),
        ("persistence", "different dynamics.*persistence"),
        ("memory", "different dynamics.*persistence"),
        ("averaged", "depends on the other draws"),
        ("sd", "different dynamics.*variance"),
        ("long run", "different dynamics.*variance"),
    ],
)
def test_a_slip_between_the_graph_and_the_process_stops_the_fit(slip, message):
    with pytest.raises(mg.InputError, match=message):
        mg.fit(ByHand(slip=slip), DEFAULTS, seed=1, progress=False)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ("first period", "first period's state"),
        ("observes otherwise", "may be two different models"),
        ("potential", "not checked to have the same dynamics: a potential"),
        ("name", "likelihood and dynamics: its process reads 'sd'"),
    ],
)
def test_what_is_doubtful_or_cannot_be_checked_is_told_with_the_fit(slip, message):
    with pytest.warns(mg.MigratoWarning):
        fit = mg.fit(ByHand(slip=slip), DEFAULTS, seed=1, draws=10, tune=20, progress=False)
    assert any(message in caution for caution in fit.cautions)


def test_a_saved_fit_is_refused_once_its_equation_has_changed(tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    mg.diagnostics.prior(UpDown(), DEFAULTS, draws=4).save(path)
    monkeypatch.setattr(UpDown, "predictor", lambda self, p: p.sign * p.factor * p.down)
    assert mg.load(path).name == "example-up-down"
    monkeypatch.setattr(UpDown, "predictor", lambda self, p: p.down * p.factor)
    with pytest.raises(mg.InputError, match=r"fit\.nc: the code of example-up-down has changed"):
        mg.load(path)
