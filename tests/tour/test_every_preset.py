"""Every preset, and the notebook's own model, through every command: each works, or refuses with a
reason."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import migrato as mg
from benchmarks.refits import between_fits
from migrato.cli import build_parser
from migrato.diagnostics.leave_one_out import comparable_sample
from migrato.diagnostics.predictive_density import given_other_periods, log_mean
from migrato.models.presets import presets

pytestmark = [pytest.mark.tour, pytest.mark.filterwarnings("ignore::migrato.MigratoWarning")]

QUICK = ["--seed", 1, "--chains", 2, "--draws", 60, "--tune", 80]
FEW = ["--draws", 20]
WITHOUT_A_MODEL = {
    "classical",
    "counts",
    "estimate",
    "four-way",
    "generators",
    "observed",
    "totals",
}


def declaration():
    """The notebook's cell that declares its model."""
    notebook = Path(__file__).resolve().parents[2] / "notebooks" / "own-model.ipynb"
    cells = ["".join(cell["source"]) for cell in json.loads(notebook.read_text("utf-8"))["cells"]]
    (source,) = (cell for cell in cells if "class UpDown(" in cell)
    return source


def test_the_notebooks_model_is_short_and_converges_at_the_defaults():
    assert len(declaration().splitlines()) < 30
    names = {"__name__": "__main__"}
    exec(declaration(), names)
    fit = mg.fit(names["UpDown"](), mg.datasets.sp_annual(), seed=2, progress=False)
    assert (fit.verdict.converged, fit.settings["runs"]) == (True, 1)


@pytest.mark.parametrize("name", [*presets(), "own"])
def test_a_model_through_every_command(cli, tmp_path, monkeypatch, name):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    if name == "own":
        (tmp_path / "house.py").write_text(declaration(), "utf-8")
        name = f"{tmp_path / 'house.py'}:UpDown"
    data, fit, loans, series = (
        tmp_path / file for file in ("d.csv", "f.nc", "l.csv", "d-covariates.csv")
    )
    assert cli("simulate", "--model", name, "--periods", 12, "--seed", 1, "-o", data).status == 0
    source = [data, *["--covariates", series] * series.exists()]
    counts = mg.read(data)
    loans.write_text(
        "rating,exposure,lgd,maturity\n" + "".join(f"{r},100,0.4,2\n" for r in counts.ratings)
    )

    earlier, until = tmp_path / "earlier.nc", ["--last", counts.periods[-2]]
    must_work = [
        ["fit", *source, *until, "--model", name, "-o", earlier, *QUICK],
        ["models", name],
        ["fit", *source, "--model", name, "-o", fit, *QUICK],
        ["backtest", *source, "--model", name, "--from", counts.periods[-1], *QUICK],
        ["update", earlier, *source, "-o", tmp_path / "updated.nc"],
        ["summary", fit],
        ["matrix", fit, *FEW],
        ["matrix", fit, "--at", counts.periods[3], "--horizon", 2, *FEW],
        *(["correlations", fit, "--kind", kind, *FEW] for kind in ("default", "upgrade", "asset")),
        ["compare", fit, "--quick"],
        ["check", fit, *FEW],
        ["forecast", fit, "--horizon", 2, *FEW],
        ["ecl", fit, loans, *FEW],
        ["loss", fit, loans, "--simulations", 10_000, *FEW],
        ["renewal", fit, "--entry", f"{counts.ratings[0]}=1", *FEW],
        ["basel-curve", fit, *FEW],
    ]
    may_refuse = [
        ["cycle", fit],
        ["stages", fit],
        ["components", fit],
        ["between", fit, "2007-02-03", "2008-04-05"],
        ["reverse-stress", fit, "--default-rate", 0.03, *FEW],
        ["significance", *source, "--model", name],
    ]
    for line in must_work + may_refuse:
        done = cli(*line, "--format", "csv")
        if done.status and line in may_refuse:
            assert (done.status, done.out) == (2, "")
            assert len(done.err.splitlines()[-1].split()) > 6
            continue
        assert done.status == 0, f"{line[0]}: {done.err}"
        table = done.table()
        assert len(table)
        if {"mean", "lower", "upper"} <= set(table) and line[0] != "stages":
            assert np.isfinite(table[["mean", "lower", "upper"]]).all(axis=None), line[0]
            assert (table["lower"] <= table["upper"]).all()
    assert cli("report", fit, "-o", tmp_path / "report.html").status == 0
    assert "Cumulative PD" in (tmp_path / "report.html").read_text(encoding="utf-8")

    commands = set(build_parser()._subparsers._group_actions[0].choices) - WITHOUT_A_MODEL
    assert commands == {"simulate", "report", *(line[0] for line in must_work + may_refuse)}


FAMILIES = {entry.model.family: name for name, entry in presets().items()}
SLOW = {"jacobi", "pit"}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in FAMILIES.values()]
)
def test_a_refit_of_each_family_agrees_with_a_cold_fit(name):
    counts = mg.simulate(mg.models.truth(name).resized(periods=20), seed=1).counts
    fit = partial(mg.fit, name, chains=2, draws=300, tune=200, progress=False)
    whole, period = fit(counts, seed=1), counts.periods[10]
    term = mg.diagnostics.loo(whole, refit=period, progress=False).elpd_i.sel(period=period)
    rest = fit(counts.without(period), seed=2)
    if whole.model.empirical_bayes:  # The two fits have other priors, so no bridge joins them.
        unseen = comparable_sample(rest, 600)
        cold, error = log_mean(unseen.map(lambda p, rng: given_other_periods(p, counts, 10, rng)))
    else:
        cold, error = between_fits(whole, rest, period)
    assert abs(term - cold) < 4 * np.hypot(term["mcse"], error)
