import errno
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pytest
import xarray as xr

import migrato as mg
from migrato.inference.rounding import rounded


def test_a_fit_comes_back_whole(fitted, saved):
    fit, copy = fitted("p3"), mg.load(saved("p3"))
    xr.testing.assert_equal(copy.idata, fit.idata)
    assert (copy.model, copy.verdict, copy.settings, copy.versions) == (
        fit.model,
        fit.verdict,
        fit.settings,
        fit.versions,
    )
    assert np.array_equal(copy.data.moves, fit.data.moves)
    assert copy.data.notes == fit.data.notes


def test_arviz_opens_the_file(fitted, saved):
    with az.from_netcdf(saved("p3")) as idata:
        summary = az.summary(idata, var_names="persistence", round_to="none")
    assert summary["mean"].item() == pytest.approx(
        float(fitted("p3").posterior["persistence"].mean())
    )


def test_results_need_neither_pymc_nor_a_compiler(saved):
    script = (
        "import sys, migrato as mg; mg.risk.transition_matrix(mg.load(sys.argv[1]));"
        "print({'pymc', 'pytensor', 'numba'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, saved("p3")], capture_output=True, text=True
    )
    assert done.stdout == "set()\n"


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[: len(content) // 2], "truncated or damaged"),
        (flipped, "truncated or damaged"),
        (lambda content: b"", "not a migrato fit"),
        (lambda content: b"period,from,to,count\n", "not a migrato fit"),
        (
            lambda content: bytes(xr.Dataset({"x": 1}).to_netcdf(engine="h5netcdf")),
            "but not a migrato fit",
        ),
    ],
)
def test_a_damaged_or_foreign_file_gets_one_line(cli, saved, tmp_path, damage, message):
    (tmp_path / "bad.nc").write_bytes(damage(saved("p3").read_bytes()))
    done = cli("summary", tmp_path / "bad.nc")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert "bad.nc" in done.err
    assert message in done.err


def test_a_later_format_asks_for_an_upgrade(saved, tmp_path):
    (tmp_path / "new.nc").write_bytes(saved("p3").read_bytes())
    with h5py.File(tmp_path / "new.nc", "r+") as file:
        file.attrs["migrato_format"] = 99
    with pytest.raises(mg.InputError, match="upgrade migrato"):
        mg.load(tmp_path / "new.nc")


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), mg.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_old_file(fitted, tmp_path, monkeypatch, failure, raised):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[:1000])
        raise failure

    (tmp_path / "fit.nc").write_text("the old fit")
    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(raised):
        fitted("p3").save(tmp_path / "fit.nc")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("fit.nc", "the old fit")
    ]


def test_a_large_posterior_is_rounded_far_below_its_spread_and_saved_exactly(fitted, tmp_path):
    fit, rng = fitted("p3"), np.random.default_rng(0)
    noise = rng.normal(size=(4, 1000, 26, 12)) * np.geomspace(1e-3, 3, 12)
    exact = fit.posterior.copy(deep=True).assign(extra=(("chain", "draw", "period", "part"), noise))
    exact["persistence"][0, 0] = 1 - 1e-12
    idata = fit.idata.copy()
    idata["posterior"] = xr.DataTree(posterior := rounded(exact, fit.data))
    for name, values in (posterior - exact).items():
        assert (abs(values) <= exact[name].std(["chain", "draw"]) / 128).all()
    assert posterior["thresholds"].equals(exact["thresholds"])
    assert posterior["persistence"].max() < 1
    replace(fit, idata=idata).save(path := tmp_path / "fit.nc")
    xr.testing.assert_identical(mg.load(path).posterior, posterior)
    with az.from_netcdf(path) as theirs:
        assert theirs["posterior"]["factor"].equals(posterior["factor"])


@pytest.mark.tour
def test_the_default_fit_is_small_and_gives_the_same_from_its_file(fitted, saved):
    fit, copy = fitted("directional"), mg.load(saved("directional"))
    assert saved("directional").stat().st_size < 15e6
    xr.testing.assert_identical(copy.idata, fit.idata)
    assert mg.risk.forecast(copy, 2).equals(mg.risk.forecast(fit, 2))
