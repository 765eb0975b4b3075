import json
import subprocess
import sys

import pytest

HISTORIES = """id,date,rating,sector
1,2019-12-31,A,=1+1
1,2020-06-30,BB,=1+1
1,2020-06-30,BBB,=1+1
2,2019-12-31,B,<b>x
2,2021-12-31,NR,<b>x
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "ratings.csv").write_text(HISTORIES)
    return tmp_path / "ratings.csv"


@pytest.mark.parametrize("data", ["sp-annual", "sp-halfyear", "sp-annual-defaults", None])
def test_csv_reads_back_to_the_same_counts(cli, path, tmp_path, data):
    first = cli("counts", data or path, "--format", "csv")
    (tmp_path / "counts.csv").write_text(first.out)
    second = cli("counts", tmp_path / "counts.csv", "--format", "csv")
    assert first.status == 0 and second.out == first.out


def test_sector_names_stay_text(cli, path):
    assert set(cli("counts", path, "--format", "csv").table()["sector"]) == {"'=1+1", "<b>x"}
    rows = json.loads(cli("counts", path, "--format", "json").out)
    assert {row["sector"] for row in rows} == {"=1+1", "<b>x"}


def test_period_flags(cli, path):
    result = cli("counts", path, "--period", "6M", "--last", "2020H1", "--format", "csv")
    moves = result.table().query("count > 0")[["period", "from", "to"]]
    assert moves.values.tolist() == [["2020H1", "B", "B"], ["2020H1", "A", "BB"]]
    table = cli("counts", path, "--horizon", "2Y", "--format", "csv").table()
    assert set(table["period"]) == {"2020-01-01..2021-12-31"}


def test_cleaning_is_told_and_can_be_listed(cli, path):
    assert "Same-day conflict, 1 row" in cli("counts", path).err
    rows = cli("counts", path, "--cleaning", "rows", "--format", "csv").table()
    assert rows.values.tolist() == [["same-day conflict", 4]]
    summary = cli("counts", path, "--cleaning", "summary", "--format", "csv").table()
    assert summary.set_index("rule")["rows"]["empty rating"] == 0


def test_covariates_are_printed_beside_the_counts(cli, path):
    table = cli("counts", path, "--covariates", "gdp-growth", "--format", "csv").table()
    assert table.groupby("period")["gdp_growth"].first().lt(0).tolist() == [True, False]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv"], "No such file"),
        (["sp-anual"], "sp-annual"),
        (["sp-annual", "--period", "3M"], "cannot be recut"),
        (["sp-annual", "--first", "1990"], "no period 1990"),
        (["sp-annual", "--cleaning", "rows"], "for histories"),
        (["sp-annual", "--standardise"], "--covariates"),
        (["sp-annual", "--covariate-aggregate", "mean"], "--covariates"),
        (["sp-annual", "--covariate-sheet", "x"], "--covariates"),
        (["sp-annual", "--sectors", "x"], "no sector 'x'"),
        (["sp-annual", "--merge", "AAA"], "NAME=VALUE"),
    ],
)
def test_bad_input_is_one_line(cli, arguments, cause):
    result = cli("counts", *arguments)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err


def test_counts_and_estimate_stay_clear_of_the_heavy_libraries(path):
    script = (
        "import sys; from migrato.cli import main;"
        "assert main(['counts', sys.argv[1]]) == main(['estimate', sys.argv[1]]) == 0;"
        "assert not {'pymc', 'pytensor', 'xarray', 'scipy.stats'} & set(sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_sectors_can_be_picked(cli, path):
    table = cli("counts", path, "--sectors", "<b>x", "--format", "csv").table().query("count > 0")
    assert table[["from", "to", "sector"]].values.tolist() == [
        ["B", "B", "<b>x"],
        ["B", "NR", "<b>x"],
    ]


def test_advice_on_covariates_names_their_own_flags(cli, path, tmp_path):
    series = tmp_path / "series.csv"
    series.write_bytes("date,růst\n01/02/2020,5\n01/02/2021,6\n".encode("cp1250"))
    command = "counts", path, "--covariates", series, "--format", "csv"
    assert "give --covariate-date-format" in cli(*command).err
    command += ("--covariate-date-format", "dmy")
    assert cli(*command).err.count("give --covariate-encoding") == 1
    assert set(cli(*command, "--covariate-encoding", "cp1250").table()["růst"]) == {5, 6}
