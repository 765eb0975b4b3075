import numpy as np
import pytest


@pytest.fixture
def data(cli, tmp_path):
    """Simulated histories, and the flags that add their covariate."""
    file = tmp_path / "histories.csv"
    cli("simulate", "--model", "intensity", "--histories", "--periods", 12, "-o", file)
    return file, "--period", "3M", "--covariates", tmp_path / "histories-covariates.csv"


def test_a_fit_gives_matrices_between_dates_and_its_components(cli, data, tmp_path):
    fit = tmp_path / "fit.nc"
    options = ("--method", "ml", "--option", "components=1", "--option", "forbidden=AAA:D,AA:D")
    assert cli("fit", *data, "--model", "intensity", *options, "--draws", 20, "-o", fit).status == 0
    between = cli("between", fit, "2006-12-31", "2007-03-31", "--format", "csv").table()
    at = cli("matrix", fit, "--at", "2007Q1", "--format", "csv").table()
    np.testing.assert_allclose(between["mean"], at["mean"])
    assert cli("components", fit, "--format", "csv").table()["share"].tolist() == [1]
    for flag in (["--standardise"], ["--covariate-columns", "x"], ["--covariate-lag", 1]):
        assert f"{flag[0]} applies to data" in cli("components", fit, *flag).err
    refused = cli("between", fit, "soon", "2007-03-31")
    assert (refused.status, refused.err.count("\n")) == (2, 1)


def test_generators_roll_by_month_unless_told_otherwise(cli, data):
    table = cli("generators", data[0], "--format", "csv").table()
    assert table["period"].nunique() == 25
    moving = table[table["from"] != table["to"]]
    np.testing.assert_allclose(moving["intensity"], moving["jumps"] / moving["years_at_risk"])
    shares = cli("generators", data[0], "--eigenvalues", "--format", "csv").table()["share"]
    assert shares.sum() == pytest.approx(1)


def test_significance_finds_the_strong_effect_and_flags_the_untestable(cli, data):
    table = cli("significance", *data, "--format", "csv").table().set_index(["from", "to"])
    assert table.loc[("A", "AA"), "p_value"] < 0.01
    assert table.loc[("AAA", "D"), "flag"] == "never observed"


def test_significance_takes_a_models_options(cli):
    source = ("sp-annual-defaults", "--last", 2024, "--covariates", "gdp-growth")
    done = cli("significance", *source, "--model", "probit", "--option", "factors=0")
    assert "one outcome only" in done.out


@pytest.mark.slow
def test_four_way_prints_scores_and_writes_its_report(cli, data, tmp_path):
    short = ("--chains", 1, "--draws", 50, "--tune", 100, "--from", "2008Q4")
    done = cli("four-way", *data, *short, "--format", "csv", "-o", tmp_path / "page.html")
    assert done.table()["log_score_diff"].max() == 0
    assert len(done.table()) == 4
    assert "forecasts the cohort counts best" in (tmp_path / "page.html").read_text()
