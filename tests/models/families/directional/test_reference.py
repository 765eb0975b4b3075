"""A short history that borrows from a long one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import migrato as mg
from migrato.models.contract import Reference
from migrato.models.families.directional.truths import typical_truth
from migrato.models.moves import MoveSequence
from migrato.models.parts.baselines import baseline_prior

SHORT = {"chains": 1, "draws": 300, "tune": 150, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::migrato.errors.MigratoWarning")


@pytest.fixture(scope="module")
def long():
    return mg.fit("directional", mg.datasets.sp_annual(), **SHORT)


def borrowing(long, counts, model="directional"):
    return mg.preset(model).with_reference(
        counts, lambda _: Reference(long.data, long.posterior, ())
    )


def prior_log_odds(model, counts):
    mean = baseline_prior(MoveSequence.of(counts), model.priors, counts.period_years)[0]
    return mean + np.array(dict(model.borrowed).get("baseline", 0))


def test_one_scale_borrows_every_baseline_over_its_own_period(long):
    counts = mg.datasets.sp_halfyear().select("2013H1", "2016H2")
    model, whole = borrowing(long, counts)
    theirs = long.posterior["baseline"].mean(("chain", "draw"))
    halved = np.where(theirs["move"].str.contains("far"), theirs, theirs - np.log(2))
    np.testing.assert_allclose(prior_log_odds(model, counts), halved, atol=1e-3)
    assert (whole.periods[0], whole.periods[-1]) == ("2000H1", "2025H2")
    worst = whole.covariates["reference_default"].nsmallest(4).index
    assert {period[:4] for period in worst} == {"2009", "2020"}


def test_notches_borrow_pds_alone_and_a_lenders_scale_no_baseline(long):
    notched = mg.models.portfolio(dict.fromkeys(("BBB", "BBB-", "BB+", "BB"), 99), "2015", 5)
    model, _ = borrowing(long, notched)
    ends = (
        long.posterior["baseline"].mean(("chain", "draw")).sel(move=["BBB default", "BB default"])
    )
    np.testing.assert_allclose(
        prior_log_odds(model, notched)[:4], np.linspace(*ends.values, 4), atol=1e-3
    )
    assert not any(dict(model.borrowed)["baseline"][4:])
    model, whole = borrowing(long, replace(notched, ratings=("A", "B", "C", "E")))
    assert "baseline" not in dict(model.borrowed)
    assert "baselines" not in whole.notes[-1]


def test_the_users_own_priors_are_kept(long):
    own = mg.preset("directional").with_priors(loading="LogNormal(0, 1)", persistence="Beta(9, 1)")
    own = own.with_priors(reference_weight="Normal(3, 1)")
    model, _ = borrowing(long, long.data.select(2013, 2019), own)
    assert all(
        model.priors[name] == own.priors[name]
        for name in ("loading", "persistence", "reference_weight")
    )
    assert not any(dict(model.borrowed)["loading"])


def test_what_cannot_borrow_is_refused(long):
    counts = long.data.select(2013, 2019)
    with pytest.raises(mg.InputError, match="p3 cannot borrow"):
        mg.fit("p3", counts, reference=long)
    with pytest.raises(mg.InputError, match="covariates gdp_growth; leave them out"):
        mg.fit("directional", counts.with_covariates("gdp-growth"), reference=long)
    with pytest.raises(mg.InputError, match="knows the periods left out"):
        mg.backtest("directional", counts, 2018, reference=long)
    with pytest.raises(mg.InputError, match="knows the periods left out"):
        mg.backtest(*borrowing(long, counts), 2018)
    with pytest.raises(mg.InputError, match="without the anchor"):
        mg.fit("directional", counts, reference=mg.risk.anchor(long, 0.02))
    with pytest.raises(mg.InputError, match="cycles the counts do not hold"):
        mg.fit(borrowing(long, counts)[0], counts)


def test_a_calm_window_replays_a_crisis_that_it_never_saw(long, cli, tmp_path):
    """The portfolio is drawn from the reference's own fitted rows, for a fifth of its obligors."""
    rows = [
        mg.risk.transition_matrix(long, at=p, draws=50).mean(("chain", "draw"))[:7]
        for p in long.data.periods[13:20]
    ]
    window = long.data.select(2013, 2019)
    moves = np.random.default_rng(1).multinomial(window.cohorts // 5, np.array(rows)[:, None])
    replace(window, moves=moves, withdrawn=None).to_frame().to_csv(
        tmp_path / "own.csv", index=False
    )
    long.save(tmp_path / "long.nc")
    flags = [
        text for name in ("chains", "draws", "tune", "seed") for text in (f"--{name}", SHORT[name])
    ]
    path = tmp_path / "own.nc"
    made = cli("fit", tmp_path / "own.csv", "--reference", tmp_path / "long.nc", "-o", path, *flags)
    assert made.status == 0
    assert "counts for 7 of 26 periods" in made.err
    assert "DISAGREE" not in made.err
    row = cli("matrix", path, "--at", "2009", "--format", "csv").table().set_index(["from", "to"])
    assert row.loc[("B", "D"), "mean"] > 2 * moves[:, 0, 5, -1].sum() / moves[:, 0, 5].sum()
    true = mg.risk.transition_matrix(long, at=2009).loc[..., "CCC-C", "D"].mean()
    assert row.loc[("CCC-C", "D"), "lower"] < true < row.loc[("CCC-C", "D"), "upper"]
    curve = cli("forecast", path, "--scenario", "replay:2009", "--horizon", 1, "--format", "csv")
    assert curve.table()["mean"][5] == pytest.approx(row.loc[("B", "D"), "mean"], rel=0.02)
    fit = mg.load(path)
    usual, own = (mg.diagnostics.correlations(fit, covariates=c, draws=20) for c in (None, "mean"))
    assert usual.mean() > 1.3 * own.mean()
    assert "pools 2015 to 2019" in " ".join(
        mg.risk.through_the_cycle(fit, 5, draws=9).attrs["notes"]
    )
    assert "anew, with the reference" in cli("update", path, "sp-annual", "-o", path).err


def test_a_reference_with_an_unrelated_cycle_is_found_out():
    unrelated = mg.simulate(
        typical_truth(mg.preset("directional"), mg.datasets.sp_annual()), seed=1
    )
    counts = mg.datasets.sp_annual().select(2005, 2011)
    fit = mg.fit(
        "directional", counts, reference=mg.fit("directional", unrelated.counts, **SHORT), **SHORT
    )
    assert any(
        "DISAGREE" in caution for caution in mg.risk.transition_matrix(fit, draws=9).cautions
    )


@pytest.mark.slow
def test_fitchs_calm_years_give_its_other_years_with_sp_as_reference(outside):
    fitch = mg.read(outside / "fitch-annual.csv").to_counts()
    window = fitch.select(2013, 2019)
    fit = mg.fit("directional", window, reference="sp-annual", seed=1, progress=False)
    assert fit.verdict.converged
    assert not any("DISAGREE" in text for text in fit.cautions)
    others = [at for at, period in enumerate(fitch.periods) if period not in window.periods]
    cohorts, seen = fitch.cohorts[others, 0], fitch.moves[others, 0, :, -1].sum(axis=-1)
    pds = np.array(
        [mg.risk.transition_matrix(fit, at=fitch.periods[at]).sel(to="D") for at in others]
    )
    pds = pds.reshape(len(others), -1, 8)[..., :7]
    average = cohorts @ (window.moves[..., -1].sum(axis=(0, 1)) / window.cohorts.sum(axis=(0, 1)))
    ours, theirs = (
        2 * special.kl_div(seen, mean).sum()
        for mean in (np.vecdot(pds.mean(axis=1), cohorts), average)
    )
    totals = np.random.default_rng(1).binomial(cohorts[:, None], pds).sum(axis=-1)
    lower, upper = np.quantile(totals, [0.05, 0.95], axis=1)
    held = ((lower <= seen) & (seen <= upper)).mean()
    print(f"deviance {ours:.0f} against {theirs:.0f}; held {held:.0%}")
    assert ours <= theirs / 2
    assert held >= 0.8
