"""The models beyond Wendin and McNeil's, at default settings on S&P's counts."""

import numpy as np
import pytest

import migrato as mg

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["beta", "jacobi", "logit-ar", "probit", "pit"])
def test_the_fit_converges_and_every_result_follows(name, cli, tmp_path, capsys):
    path = tmp_path / "fit.nc"
    assert cli("fit", "sp-annual", "--model", name, "--seed", 1, "-o", path).status == 0
    fit = mg.load(path)
    # These two take over ten minutes to refit their unreliable periods.
    quick = ["--quick"] * (name in ("jacobi", "pit"))
    for command, column in (
        (["compare", *quick], "elpd"),
        (["correlations", "--kind", "default"], "mean"),
        (["forecast", "--horizon", 3], "mean"),
    ):
        table = cli(command[0], path, *command[1:], "--format", "csv").table()
        assert np.isfinite(table[column]).all()
    assert cli("report", path, *quick, "-o", tmp_path / "report.html").status == 0
    with capsys.disabled():
        runs, seconds = fit.settings["runs"], fit.settings["sampling_seconds"]
        print(f"\n{name}: {fit.verdict} {runs} runs, {seconds:.0f} s")
    assert fit.verdict.converged
    assert "Not available" not in (tmp_path / "report.html").read_text("utf-8")
