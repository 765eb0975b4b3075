"""Left-out periods on real counts and in a crisis, against closed forms and quadrature."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import migrato as mg
from migrato.diagnostics import refits
from migrato.inference.fitting import warm_start_of
from migrato.inference.left_out import Posterior
from migrato.models.families.ordered.equation import Ordered

DEFAULTS, OBLIGORS = np.array([9, 14, 6, 310, 11, 8]), 2000


@pytest.fixture(scope="module")
def crisis():
    moves = np.stack([OBLIGORS - DEFAULTS, DEFAULTS], axis=-1)[:, None, None]
    priors = {"thresholds": "OrderedNormal(3)", "persistence": "Uniform(-0.8, 0.8)"}
    model = mg.preset("p3").with_priors(**priors, innovation_sd="HalfNormal(0.4)")
    return mg.fit(model, mg.Counts(moves, range(2001, 2007), ["B"]), seed=1, progress=False)


def exact_log_evidence(seen):
    """For each row of `seen`, by a forward filter on grids of the factor and the parameters."""
    factor, levels = np.linspace(-9, 9, 361), np.linspace(-10, 3, 53)[:, None]
    chances = special.expit(levels + factor)
    rows = stats.binom.pmf(DEFAULTS[:, None, None], OBLIGORS, chances)
    rows, total = np.where(seen.T[..., None, None], rows[:, None], 1), 0.0
    nodes = zip(*np.polynomial.legendre.leggauss(8), strict=True)
    for (node, weight), sd in product(nodes, np.arange(0.05, 2.4, 0.1)):
        persistence = 0.8 * node
        law = stats.norm.pdf(factor, 0, sd / np.sqrt(1 - persistence**2)) * 0.05
        kernel = stats.norm.pdf(factor, persistence * factor[:, None], sd) * 0.05
        for row in rows:
            law = (law * row) @ np.where(kernel > 1e-40, kernel, 0) + 1e-100
        mass = law.sum(axis=-1) @ stats.norm.pdf(levels[:, 0], 0, 3)
        total += weight * stats.halfnorm.pdf(sd, 0, 0.4) * mass
    return np.log(total)


@pytest.mark.tour
def test_a_crisis_year_matches_quadrature(crisis):
    periods = [0, 3, 5]
    evidence = exact_log_evidence(np.arange(6) != np.array([[-1, *periods]]).T)
    exact = evidence[0] - evidence[1:]
    quick = mg.diagnostics.loo(crisis).elpd_i[3]
    terms = mg.diagnostics.loo(crisis, refit=[2001, 2004, 2006]).elpd_i[periods]
    assert quick["unreliable"]
    assert quick > exact[1] + 2
    assert not terms["unreliable"].any()
    assert (abs(terms - exact) < 3.5 * terms["mcse"] + 0.005).all()


@pytest.fixture(scope="module")
def static(fitted):
    """Its terms are Dirichlet-multinomial, and nearly all need a refit."""
    moves = fitted("static").data.moves[:, 0]
    others = moves.sum(axis=0) - moves + 0.5
    exact = stats.dirichlet_multinomial.logpmf(moves, others, moves.sum(axis=-1)).sum(axis=-1)
    return fitted("static"), exact


def test_compare_repairs_real_counts_unless_it_is_quick(static):
    fit, exact = static
    comparison, quick = mg.diagnostics.cross_validate(fit), mg.compare(fit, refit=False)
    terms = comparison.loo["static"].elpd_i
    assert comparison.table["unreliable"].item() == 0
    assert terms["refitted"].sum() == quick["unreliable"].item() > 15
    assert (abs(terms - exact) < 4 * terms["mcse"] + 0.005).all()
    assert quick["elpd"].item() > exact.sum() + 100
    assert "leave out --quick" in quick.attrs["cautions"][-1]


def without_a_start(fit):
    return replace(fit, idata=fit.idata.drop_nodes("warm_start"))


def with_other_coordinates(fit):
    start, idata = warm_start_of(fit), fit.idata.copy()
    idata["warm_start"] = xr.DataTree(start._replace(positions=start.positions + 1).to_dataset())
    return replace(fit, idata=idata)


@pytest.mark.parametrize("changed", [without_a_start, with_other_coordinates])
def test_a_fit_from_another_release_is_repaired_too(static, changed):
    terms = mg.diagnostics.loo(changed(static[0]), refit=[2008, 2021]).elpd_i[[8, 21]]
    assert (abs(terms - static[1][[8, 21]]) < 4 * terms["mcse"] + 0.005).all()


def test_an_interrupted_comparison_resumes_with_the_same_result(crisis, tmp_path, monkeypatch):
    term, ran, chosen = refits._term, [], {"refit": [2002, 2004, 2005]}
    whole = mg.compare(crisis, **chosen)

    def noted(source, period):
        ran.append(period)
        if len(ran) == 3:
            raise KeyboardInterrupt
        return term(source, period)

    monkeypatch.setattr(refits, "_term", noted)
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    with pytest.raises(KeyboardInterrupt):
        mg.compare(crisis, checkpoints=tmp_path, **chosen)
    assert mg.compare(crisis, checkpoints=tmp_path, **chosen).equals(whole)
    assert ran == [1, 3, 4, 4]


def test_a_backtest_scores_a_crisis_by_a_bridge():
    counts = mg.datasets.sp_annual().select(last=2009)
    moves, earlier = counts.moves[-1, 0], counts.moves[:-2, 0].sum(axis=0) + 0.5
    exact = stats.dirichlet_multinomial.logpmf(moves, earlier, moves.sum(axis=-1)).sum()
    result = mg.backtest("static", counts, 2009, horizon=2)
    (period,) = result.periods.itertuples()
    assert abs(period.log_score - exact) < 4 * period.mcse + 0.005 < 0.5
    assert "some ratings' log score" in " ".join(result.table.attrs["notes"])


def two_states(defaults, **more):
    moves = np.stack([OBLIGORS - defaults, defaults], axis=-1)[:, None, None]
    return mg.Counts(moves, [str(2000 + at) for at in range(len(moves))], ["B"], **more)


@pytest.mark.parametrize("last", [120, 900])
def test_a_period_that_alone_pins_a_parameter_down_matches_quadrature(last):
    """Without it the posterior is ten times as wide, which its weights do not show."""
    growth = np.r_[np.random.default_rng(0).normal(2, 0.5, 9), -4]
    defaults = np.array([9, 14, 6, 12, 11, 8, 10, 13, 7, last])
    series = pd.DataFrame({"growth": growth}, list(map(str, range(2000, 2010))))
    counts = two_states(defaults, covariates=series)
    level, slope = np.linspace(-8, -1, 1001)[:, None], np.linspace(-4, 4, 1501)
    logs = [stats.norm.logpdf(level, 0, 3) + stats.norm.logpdf(slope)]
    for seen, value in zip(defaults, stats.zscore(growth), strict=True):
        odds = level + slope * value
        logs.append(logs[-1] + seen * odds - OBLIGORS * np.logaddexp(0, odds))
    exact = special.logsumexp(logs[-1]) - special.logsumexp(logs[-2])
    exact -= np.log(OBLIGORS + 1) + special.betaln(last + 1, OBLIGORS - last + 1)
    model = mg.preset("p1").with_priors(thresholds="OrderedNormal(3)")
    for seed in (1, 2, 3):
        fit = mg.fit(model, counts, seed=seed, progress=False)
        term = mg.diagnostics.loo(fit, refit=[2009]).elpd_i[9]
        assert not term["unreliable"]
        assert abs(term - exact) < 4 * term["mcse"] < 0.5
    window = mg.fit(model, counts.select(last=2008), seed=1, progress=False)
    assert refits.of_last_period(window, counts) is None  # It would rescale the prior.


@dataclass(frozen=True, kw_only=True, repr=False)
class Centred(Ordered):
    """A constant PD, whose prior may be centred on the data's own."""

    family = "centred-on-the-data"
    on_data: bool = True

    def build(self, counts):
        moves = counts.moves[:, 0]
        centre = special.logit(moves[..., 1].sum() / moves.sum()) if self.on_data else -5.0
        coords = {"period": counts.periods, "from": ["B"], "boundary": ["D"], "to": ["B", "D"]}
        with pm.Model(coords=coords) as graph:
            chance = pm.math.sigmoid(
                pm.Normal("thresholds", centre, 0.1, dims=("from", "boundary"))
            )
            rows = pm.math.concatenate([1 - chance, chance], axis=-1)
            pm.Multinomial(
                "counts", moves.sum(-1), rows, observed=moves, dims=("period", "from", "to")
            )
        return graph


@pytest.mark.parametrize("on_data", [True, False])
def test_a_prior_made_from_the_counts_does_not_leak_the_period(on_data):
    defaults, model = (
        np.array([9, 14, 6, 22]),
        Centred(factor=None, covariates=None, on_data=on_data),
    )
    counts, odds = two_states(defaults), np.linspace(-7, -3, 2001)
    logs = stats.binom.logpmf(defaults[:, None], OBLIGORS, special.expit(odds))
    centre = special.logit(defaults[:3].mean() / OBLIGORS) if on_data else -5
    earlier = stats.norm.logpdf(odds, centre, 0.1) + logs[:3].sum(axis=0)
    exact = special.logsumexp(earlier + logs[3]) - special.logsumexp(earlier)
    term = mg.diagnostics.loo(mg.fit(model, counts, seed=1, progress=False), refit=[2003]).elpd_i[3]
    assert abs(term - exact) < 4 * term["mcse"] < 0.5
    assert Posterior(model, counts, None, {"seed": 1}).has_terms != on_data
