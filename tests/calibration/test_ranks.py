"""Simulation-based calibration: a wrong Jacobian or prior makes the truth's ranks uneven."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from pytensor.compile.mode import Mode
from scipy import special, stats

import migrato as mg
from migrato.diagnostics.predictive_density import of_own_draws
from migrato.inference.density import Density
from migrato.inference.nuts import sample
from migrato.inference.settings import Settings
from migrato.models.families.pit.rates import usual_rates

DATA_SETS, KEPT, THINNING, BINS = 200, 79, 8, 8
LAYOUT = mg.models.portfolio({"A": 60, "B": 40, "C": 10}, periods=8)


def thinned_draws(model, counts, seed, thinning=THINNING):
    density = Density(model.log_density(counts))
    positions, _ = sample(density, Settings(seed, 1, KEPT * thinning, 300, 0.9, 1, False))
    return {k: v.values[0] for k, v in density.variables(positions[:, ::thinning]).items()}


def uniformity(ranks, bins=BINS):
    return {
        key: stats.chisquare(
            np.bincount(np.array(found) * bins // (KEPT + 1), minlength=bins)
        ).pvalue
        for key, found in ranks.items()
    }


def from_the_prior(name, rng):
    """Written with NumPy alone, so that it shares nothing with the graph."""
    cells = rng.dirichlet(np.full(4, 0.5), size=3)
    parameters = {
        "thresholds": special.logit(1 - cells.cumsum(axis=1)[:, :-1]),
        "persistence": 2 * rng.beta(3, 2) - 1,
        "innovation_sd": abs(rng.normal()),
    }
    return parameters | ({"shock_sd": abs(rng.normal())} if name == "k2" else {})


def quantities(values, path):
    found = {
        name: values[name]
        for name in ("persistence", "innovation_sd", "shock_sd")
        if name in values
    }
    thresholds = values["thresholds"]
    found |= {
        f"thresholds{k, b}": thresholds[..., k, b] for k, b in [(0, 0), (0, 2), (1, 1), (2, 0)]
    }
    found |= {"first factor": path[..., 0, 0], "mean factor": path[..., 0].mean(axis=-1)}
    return found | ({"a shock": path[..., 3, 2]} if "shock_sd" in values else {})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["p3", "k2"])
def test_ranks_are_uniform(name):
    rng, model, ranks = np.random.default_rng(1), mg.preset(name), {}
    for seed in range(DATA_SETS):
        truth = mg.models.Truth(model, from_the_prior(name, rng), LAYOUT)
        # The Dirichlet prior holds at each row's mean predictor. One seed gives one path.
        path = mg.simulate(truth, seed=seed).path.mean(axis=0)
        truth.parameters["thresholds"] += np.reshape(
            path[0] + (path[1:] if name == "k2" else 0), (-1, 1)
        )
        simulation = mg.simulate(truth, seed=seed)
        draws = thinned_draws(model, simulation.counts, seed)
        posterior = quantities(draws, model.process(draws, LAYOUT).path)
        for key, value in quantities(truth.parameters, simulation.path).items():
            ranks.setdefault(key, []).append((posterior[key] < value).sum())
    p_values = uniformity(ranks)
    print(f"\n{name}:", {key: round(float(p), 3) for key, p in p_values.items()})
    assert min(p_values.values()) > 0.05 / len(p_values)


def template(covariates):
    """Counts that give a graph its cohorts. Two priors also read their outcomes: see `ranks_of`."""
    rows = [[0.85, 0.1, 0.03, 0.02], [0.1, 0.7, 0.15, 0.05], [0.03, 0.17, 0.6, 0.2]]
    layout = mg.models.portfolio({"A": 60, "B": 40, "C": 20}, periods=8, covariates=covariates)
    return replace(layout, moves=np.random.default_rng(0).multinomial(layout.cohorts, rows))


def prior_predictive(graph, draws):
    names = [variable.name for variable in (*graph.basic_RVs, *graph.deterministics)]
    plain = {"mode": Mode(linker="py", optimizer="minimum_compile")}
    found = pm.sample_prior_predictive(draws, graph, names, 1, compile_kwargs=plain)
    both = found["prior"].to_dataset().merge(found["prior_predictive"].to_dataset())
    return {name: values.to_numpy()[0] for name, values in both.items()}


def watched(model, draws, counts):
    """[draw] by name: three entries of each variable, and the log-likelihood of them all."""
    draws = {k: v for k, v in draws.items() if not k.endswith("_raw") and k != "counts"}
    process = model.process(draws, counts)
    found = {"log-likelihood": of_own_draws(process, counts).sum(axis=1)}
    if model.family == "intensity" and model.factors:  # The sign is set by the counts.
        draws["effect"] = draws["factor"][..., None] * draws["loading"][:, None]
        draws = {
            k: v
            for k, v in draws.items()
            if k in ("effect", "baseline", "persistence", "loading_sd")
        }
    for name, values in draws.items():
        flat = values.reshape(len(values), -1)
        for at in {0, flat.shape[1] // 2, flat.shape[1] - 1}:
            found[f"{name}[{at}]"] = flat[:, at]
    return found


def ranks_of(model, data_sets, monkeypatch, fitted=None):
    """The graph's own draws, whose code is apart from that of its density and its transports."""
    layout, ranks = template(["activity"] * (model.family in ("pit", "intensity"))), {}
    # `pit` scales its priors by the mean rates. Calibration is of one prior, so these are held.
    usual = usual_rates(layout, "default")
    for module in ("graph", "hints", "process"):
        monkeypatch.setattr(f"migrato.models.families.pit.{module}.usual_rates", lambda *_: usual)
    truths = prior_predictive(model.build(layout), data_sets)
    for seed, moves in enumerate(truths["counts"]):
        counts = replace(layout, moves=moves.reshape(layout.moves.shape))
        try:
            draws = thinned_draws(fitted or model, counts, seed, thinning=5)
        except mg.InputError:  # Choosing by the counts alone leaves ranks uniform.
            continue
        truth = watched(model, {name: values[[seed]] for name, values in truths.items()}, counts)
        for key, values in watched(model, draws, counts).items():
            if np.ptp(values) > 1e-12 * np.abs(values).max():
                ranks.setdefault(key, []).append((values < truth[key]).sum())
    assert len(ranks["log-likelihood"]) > 0.85 * data_sets
    return ranks


def are_uniform(ranks, bins=BINS):
    """By each quantity's histogram, and by how often its 90% interval holds the truth."""
    p_values = uniformity(ranks, bins)
    for key, found in ranks.items():
        held = int((np.abs(np.array(found) - KEPT / 2) < 0.45 * (KEPT + 1)).sum())
        p_values[f"{key} held"] = stats.binomtest(held, len(found), 0.9).pvalue
    worst = min(p_values, key=p_values.get)
    print(f"\nThe smallest of {len(p_values)} p-values is {p_values[worst]:.2g}, for {worst}.")
    return p_values[worst] > 0.01 / len(p_values)


FAMILIES = {
    name: mg.preset(name)
    for name in ("directional", "beta", "jacobi", "logit-ar", "probit", "intensity-latent", "pit")
} | {"k1-logistic-normal": mg.preset("k1").with_priors(thresholds="LogisticNormal(1)")}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_is_calibrated(name, monkeypatch):
    assert are_uniform(ranks_of(FAMILIES[name], 120, monkeypatch))


@pytest.mark.tour
def test_the_default_model_is_calibrated_in_a_short_run(monkeypatch):
    assert are_uniform(ranks_of(mg.preset("directional"), 32, monkeypatch), bins=4)


@pytest.mark.tour
def test_a_short_run_notices_a_wrong_prior(monkeypatch):
    model = mg.preset("beta")
    wrong = model.with_priors(concentration="LogNormal(3, 0.5)")
    assert not are_uniform(ranks_of(model, 32, monkeypatch, wrong), bins=4)
