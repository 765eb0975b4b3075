"""The risk commands, end to end on the S&P counts with GDP growth."""

import argparse
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import migrato as mg
from migrato.cli import main
from migrato.cli.risk_options import add_risk_options, risk_extras
from migrato.report.blocks import Study
from migrato.report.page import render

BOOK = """id,rating,exposure,lgd,maturity,rate,amortisation,origination_rating,sector
1,BBB,1000000,0.45,5,0.04,bullet,BBB,<b>x
2,BB,500000,0.4,3.5,0.06,linear,BBB,=1+1
3,B,250000,0.6,7,0.085,annuity,A,=1+1
4,CCC,100000,0.55,0.5,0.12,bullet,CCC,<b>x
"""
CSV = ("--format", "csv")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("risk")
    (made / "book.csv").write_text(BOOK)
    (made / "mild.csv").write_text("period,gdp_growth\n2025,2.5\n2026,2.5\n")
    (made / "severe.csv").write_text("date,gdp_growth\n2025-12-31,-4\n2026-12-31,-1\n")
    data = "sp-annual --covariates gdp-growth --last 2024"
    command = f"fit {data} --model p3 --seed 1 --chains 2 --draws 100 --tune 200 --quiet -o"
    assert main([*command.split(), str(made / "fit.nc")]) == 0
    return made


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.mark.tour
def test_a_worse_scenario_raises_speculative_pds_and_ecl(cli):
    files = ("mild.csv", "severe.csv")
    mild, severe = (cli("forecast", "fit.nc", "--horizon", 3, "--scenario", f, *CSV) for f in files)
    assert severe.table().columns[:5].tolist() == ["rating", "horizon", "mean", "lower", "upper"]
    speculative = mild.table()["rating"].isin(["BB", "B", "CCC-C"])
    assert (severe.table()["mean"] > 1.05 * mild.table()["mean"])[speculative].all()
    assert "It ends with 2026" in severe.err

    mild, severe = (cli("ecl", "fit.nc", "book.csv", "--scenario", f, *CSV).table() for f in files)
    assert severe["ecl"].iloc[-1] > 1.2 * mild["ecl"].iloc[-1]
    both = "--scenario mild.csv --scenario severe.csv --weights 70%,0.3 --by scenario"
    table = cli("ecl", "fit.nc", "book.csv", *both.split(), *CSV).table()
    alone = [mild["ecl_lifetime"].iloc[-1], severe["ecl_lifetime"].iloc[-1]]
    np.testing.assert_allclose(table["ecl_lifetime"], [*alone, np.dot([0.7, 0.3], alone)])


def test_forecast_honours_a_broken_horizon_and_shows_both_ranges(cli):
    table = cli("forecast", "fit.nc", "--horizon", 1.5, *CSV).table().query("rating == 'B'")
    assert table["horizon"].tolist() == [1, 1.5]
    assert (np.diff(table[["rate_lower", "lower", "mean", "upper", "rate_upper"]]) > 0).all()
    assert table["flag"].str.contains("not converged").all()


def test_the_cycle_shows_in_forward_pds(cli):
    flags = ("--kind", "forward", "--horizon", 1, *CSV)
    crisis, calm = (
        cli("forecast", "fit.nc", "--as-of", year, *flags).table() for year in (2001, 2013)
    )
    assert (crisis["mean"] > calm["mean"]).all()


@pytest.mark.parametrize(
    ("command", "column", "rows"),
    [
        ("matrix fit.nc --horizon 3M --seed 2", "mean", 64),
        ("forecast fit.nc --kind ttc --no-exits", "historical", 7),
        ("forecast fit.nc --kind marginal --horizon 1 --step 1M", "start", 84),
        (
            "forecast fit.nc --kind matrix --horizon 1.5 --scenario baseline --scenario 1-in-25",
            "to",
            384,
        ),
        ("forecast fit.nc --kind generator --horizon 2", "repair_error", 128),
        ("ecl fit.nc book.csv --by loan --pd-ratio none --watch B", "reason", 4),
        ("ecl fit.nc book.csv --by sector --standard cecl --no-exits", "coverage", 3),
        ("loss fit.nc book.csv --simulations 10000 --scenario replay:2009", "added_mcse", 11),
        ("loss fit.nc book.csv --simulations 10000 --mode market --by rating", "basel_capital", 5),
    ],
)
def test_each_table_prints_and_exports(cli, command, column, rows):
    output = ("-o", "out.xlsx") * (not command.startswith("matrix"))
    table = cli(
        *command.split(),
        "--draws",
        40,
        *CSV,
        *output,
        *["--paths", 8] * command.startswith(("f", "e")),
    ).table()
    assert (len(table), column in table) == (rows, True)
    if output:
        sheets = pd.read_excel("out.xlsx", sheet_name=None)
        assert table.shape in [sheet.shape for sheet in sheets.values()]
        assert "not converged" in sheets["notes"]["text"][0].lower()


def test_reverse_stress_needs_a_worse_cycle_for_a_higher_rate(cli):
    low, high = (
        cli("reverse-stress", "fit.nc", "--rating", "B", "--default-rate", rate, *CSV).table()[
            "mean"
        ]
        for rate in ("2%", "0.08")
    )
    assert high[0] < -1 < 0 < low[0]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("forecast fit.nc --horizon never", "the horizon is a number"),
        ("forecast fit.nc --window 1Y", "does not apply"),
        ("forecast fit.nc --as-of 1990", "no period 1990"),
        (
            "forecast fit.nc --scenario mild.csv --scenario severe.csv --weights 0.5,0.6",
            "sum to 1.1",
        ),
        ("forecast fit.nc --scenario book.csv", "no column 'period'"),
        ("ecl fit.nc mild.csv", "no column 'rating'"),
        ("ecl fit.nc book.csv -o book.csv", "is also an input"),
        ("ecl fit.nc book.csv -o out.pdf", ".csv or an .xlsx"),
        ("ecl fit.nc book.csv --watch Z", "no rating Z"),
        ("loss fit.nc book.csv --mode market --spreads A=wide", "not a number"),
        ("reverse-stress fit.nc --default-rate 5", "between 0 and 1"),
    ],
)
def test_bad_input_gets_one_line(cli, command, message):
    result = cli(*command.split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


@pytest.mark.tour
def test_the_report_has_the_risk_sections(monkeypatch):
    found = [SimpleNamespace(name=name) for name in ("curves", "scenarios", "ecl", "loss")]
    monkeypatch.setattr(
        "migrato.report.page.pkgutil", SimpleNamespace(iter_modules=lambda _: found)
    )
    parser, fit = argparse.ArgumentParser(), mg.load("fit.nc")
    add_risk_options(parser)
    extras = risk_extras(
        parser.parse_args(["--portfolio", "book.csv", "--scenario", "severe.csv"]), fit
    )
    page = render(Study({"p3": fit}, extras=extras))
    for text in (
        "Forward one-year PD",
        "historical pools 2015 to 2024",
        "Scenario severe",
        "By stage",
        "Basel capital",
    ):
        assert text in page
    assert "&lt;b&gt;x" in page
    assert "<b>x" not in page
