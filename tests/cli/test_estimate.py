"""The `estimate` and `classical` commands."""

import numpy as np
import pytest
from scipy import stats


@pytest.fixture
def twenty_firms(tmp_path):
    rows = [f"{n},2019-12-31,{'AB'[n // 10]},{'xy'[n % 2]}" for n in range(20)]
    rows += ["0,2020-01-31,B,x", "10,2020-02-29,A,x", "11,2020-06-30,D,y"]
    (tmp_path / "firms.csv").write_text("\n".join(["id,date,rating,sector", *rows]))
    return tmp_path / "firms.csv", "--scale", "A,B", "--default", "D", "--end", "2020-12-31"


@pytest.fixture
def table(cli):
    def run(*arguments):
        result = cli(*arguments, "--format", "csv")
        assert result.status == 0, result.err
        return result.table()

    return run


@pytest.mark.parametrize(
    ("method", "default"), [("cohort", 0.1), ("duration", 0.094340), ("aalen-johansen", 1 / 11)]
)
def test_each_method(table, twenty_firms, method, default):
    found = table("estimate", *twenty_firms, "--method", method)
    assert list(found)[:5] == ["from", "to", "mean", "lower", "upper"]
    row = found.set_index(["from", "to"]).loc["B", "D"]
    assert row["lower"] < row["mean"] == pytest.approx(default, abs=5e-7)


def test_by_sector_and_by_period(table, twenty_firms):
    found = table("estimate", *twenty_firms, "--by", "sector").set_index(["from", "to", "sector"])
    assert found["mean"]["B", "D", "y"] == 0.2 and found["mean"]["B", "D", "x"] == 0
    found = table(
        "estimate", *twenty_firms, "--by", "period", "--period", "6M", "--method", "duration"
    )
    assert found.query("period == '2020H2'")["mean"].tolist() == np.eye(3).ravel().tolist()


def test_a_monthly_matrix_comes_with_its_method_and_error(cli):
    result = cli("estimate", "sp-annual", "--horizon", "1M", "--format", "csv")
    assert "logarithm with weighted repair, with an error of 0.00" in result.err
    assert result.table().groupby("from")["mean"].sum().to_numpy() == pytest.approx(1)


def test_tools_on_a_published_matrix(table, tmp_path):
    path = tmp_path / "matrix.csv"
    path.write_text("from,A,D\nA,81%,19%\n")

    def tool(*arguments):
        return table("classical", *arguments, path, "--probabilities")

    assert tool("generator", "--period", "6M")["intensity"][1] == pytest.approx(-2 * np.log(0.81))
    assert tool("power", "--horizon", "0.5")["probability"][0] == pytest.approx(0.9)
    assert tool("thresholds")["threshold"][0] == pytest.approx(stats.norm.ppf(0.19))
    assert tool("stationary", "--entry", "A=1")["share"][0] == pytest.approx(1 / 1.19)
    assert tool("mobility")["mobility"][0] == pytest.approx(0.19 / np.sqrt(2))
    assert tool("embeddability")["embeddable"][0] == "yes"


def test_tools_on_counts(table, twenty_firms):
    assert table("classical", "embeddability", "sp-annual")["embeddable"][0] == "no"
    assert len(table("classical", "mobility", "sp-annual").dropna(subset="mobility")) == 27
    z = table("classical", "z-index", "sp-annual-defaults").set_index("period")["z"]
    assert z[2009] < z[2020] < 0 < z[2006]
    assert table("classical", "homogeneity", "sp-annual", "--last", 2002)["p_value"].iloc[-1] < 0.01
    assert table("classical", "momentum", *twenty_firms)["moves_other"].sum() == 6


def test_ratings_that_nobody_holds_are_left_out_of_the_tools(cli, twenty_firms):
    result = cli("classical", "generator", twenty_firms[0], "--end", "2020", "--format", "csv")
    assert set(result.table()["from"]) == {"A", "B", "D"}
    assert "left out AAA, AA, BBB, BB, CCC" in result.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["estimate", "sp-annual", "--method", "duration"], "needs rating histories"),
        (["estimate", "sp-annual", "--horizon", "-1"], "not a horizon"),
        (["estimate", "sp-annual", "--by", "sector"], "no sectors"),
        (["classical", "stationary", "sp-annual"], "--entry"),
        (["classical", "stationary", "sp-annual", "--entry", "A=0.5"], "add up to 1"),
        (["estimate", "sp-annual", "--hor", "2"], "unrecognized arguments"),
        (["classical", "mobility", "sp-annual", "--fir", "2002"], "unrecognized arguments"),
        (["estimate", "sp-annual", "--sector", "Banks"], "no sector 'Banks'"),
        (["classical", "generator", "sp-annual-defaults"], "no migrations"),
        (["classical", "z-index", "sp-annual", "--last", "2001"], "3 periods"),
    ],
)
def test_bad_input(cli, arguments, cause):
    result = cli(*arguments)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err.splitlines()[-1]


@pytest.mark.parametrize("method", ["cohort", "aalen-johansen"])
def test_chosen_sectors(table, twenty_firms, method):
    def found(*flags):
        rows = table("estimate", *twenty_firms, "--method", method, *flags)
        return rows.query("`from` == 'B' and to == 'D'")["mean"].tolist()

    assert found("--sector", "y") == found("--sectors", "y") == pytest.approx([1 / 5])
    assert found("--sectors", "x", "--by", "sector") == [0]
    assert found("--sectors", "y,x") == found()


def test_a_period_flag_cannot_contradict_a_matrixs_label(cli, tmp_path):
    (tmp_path / "matrix.csv").write_text("period,from,A,D\n2001,A,0.9,0.1\n")
    command = "classical", "generator", tmp_path / "matrix.csv", "--probabilities", "--period"
    assert "lasts 1 year" in cli(*command, "6M").err and cli(*command, "12M").status == 0


def test_the_approximation_in_the_bundled_data_is_told(cli):
    assert "This is an approximation" in cli("estimate", "sp-annual").err
