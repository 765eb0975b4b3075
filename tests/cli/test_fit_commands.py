import json
from pathlib import Path

import pytest

import migrato as mg

HEADERS = {
    "summary": "parameter,mean,sd,lower,upper",
    "matrix": "from,to,mean,lower,upper",
    "correlations": "first,second,mean,lower,upper",
    "forecast": "rating,horizon,mean,lower,upper",
    "cycle": "period,mean,sd,lower,upper",
    "compare": "model,elpd,se,elpd_diff,unreliable",
    "check": "check,cycle,observed,lower,upper",
}


@pytest.mark.parametrize("command", HEADERS)
def test_results_come_as_csv_json_and_text(cli, saved, command):
    done = cli(command, saved("p3"), "--format", "csv")
    assert done.status == 0
    assert done.out.startswith(HEADERS[command])
    records = json.loads(cli(command, saved("p3"), "--format", "json").out)
    assert [record[HEADERS[command].split(",")[2]] for record in records] == pytest.approx(
        list(done.table().iloc[:, 2])
    )
    assert len(cli(command, saved("p3")).out.splitlines()) == len(records) + 1


def test_simulate_then_fit_finds_the_truth(cli, tmp_path):
    data, fit = tmp_path / "data.csv", tmp_path / "fit.nc"
    truth = (
        cli("simulate", "--model", "p1", "-o", data, "--format", "csv")
        .table()
        .set_index("parameter")["value"]
    )
    flags = [
        "--covariates",
        tmp_path / "data-covariates.csv",
        "--prior",
        "coefficient=Normal(0, 2)",
        "--seed",
        1,
    ]
    done = cli("fit", data, "--model", "p1", "-o", fit, "--format", "csv", *flags)
    assert done.out.startswith(
        "model,method,converged,max_rhat,min_ess_bulk,divergences,sampling_seconds"
    )
    assert done.table()["converged"].item()
    assert mg.load(fit).model.priors["coefficient"].values == (0, 2)
    found = cli("summary", fit, "--interval", 0.999, "--format", "csv").table().iloc[0]
    assert found["lower"] < truth["coefficient[0]"] < found["upper"]


def test_compare_puts_the_best_first(cli, saved):
    table = cli("compare", saved("p3"), saved("k2"), "--format", "csv").table()
    assert table["model"].tolist() == ["k2", "p3"]
    assert table["elpd_diff"][1] == pytest.approx(table["elpd"][1] - table["elpd"][0])


def test_models_lists_the_presets_and_explains_one(cli):
    assert {"static", "p3", "s3"} < set(cli("models", "--format", "csv").table()["name"])
    assert "shock_sd" in cli("models", "k2").out


LONG = "period,from,to,count\n2001,A,A,9\n2001,A,D,1\n"


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (LONG + "2002,A,A,-3\n", [], "row 4"),
        (LONG + "2002,A,A,2.5\n", [], "row 4"),
        (LONG + "2002,A,Z,2\n", ["--scale", "A", "--default", "D"], "Z"),
        (LONG, [], "at least 2 periods"),
        (LONG + "2002,A,A,5\n", ["--model", "s1"], "at least 2 sectors"),
        (LONG + "2002,A,A,5\n", ["--model", "p1"], "needs covariates"),
        (LONG + "2030,A,A,5\n", ["--covariates", "gdp-growth"], "2025"),
        (LONG + "2002,A,A,5\n", ["--model", "p9"], "no model p9"),
        (LONG + "2002,A,A,5\n", ["--method", "gibbs"], "nuts"),
        (LONG + "2002,A,A,5\n", ["--draws", 0], "draws must be"),
        (LONG + "2002,A,A,5\n", ["--prior", "alpha=Normal(0,1)"], "no prior named alpha"),
    ],
)
def test_bad_input_exits_2_and_keeps_the_old_file(cli, tmp_path, content, flags, message):
    (tmp_path / "data.csv").write_text(content)
    (tmp_path / "fit.nc").write_text("the old fit")
    done = cli("fit", tmp_path / "data.csv", "-o", tmp_path / "fit.nc", "--model", "p3", *flags)
    assert (done.status, done.out) == (2, "")
    assert message in done.err.splitlines()[-1]
    assert (tmp_path / "fit.nc").read_text() == "the old fit"


def test_an_input_is_never_overwritten(cli, tmp_path):
    (tmp_path / "data.csv").write_text(LONG)
    done = cli("fit", tmp_path / "data.csv", "-o", tmp_path / "data.csv")
    assert (done.status, (tmp_path / "data.csv").read_text()) == (2, LONG)
    assert "also an input" in done.err


@pytest.mark.parametrize("flag", ["--scale", "--sectors", "--map", "--id-column", "--chains"])
def test_a_report_on_a_saved_fit_refuses_flags_that_it_would_ignore(cli, tmp_path, flag):
    fit = Path(__file__).parents[1] / "fixtures" / "fits" / "v1-ordered.nc"
    done = cli("report", fit, "-o", tmp_path / "report.html", flag, 2)
    assert done.status == 2 and f"{flag} applies to data" in done.err
