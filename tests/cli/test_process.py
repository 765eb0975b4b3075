"""The command as a process of its own, with nothing imported beforehand."""

import os
import subprocess
import sys

import pytest

import migrato as mg

FIT = """
import sys
from migrato.__main__ import console
status = console()
print("imported:", *{"arviz", "matplotlib", "scipy.stats"} & set(sys.modules))
import arviz, nutpie
print(sys.modules["nutpie.sample"].arviz.from_dict is arviz.from_dict)
sys.exit(status)
"""


def run(*line):
    done = subprocess.run([sys.executable, *map(str, line)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.tour
def test_a_fit_is_saved_and_read_without_the_slow_imports(tmp_path):
    path = tmp_path / "fit.nc"
    *_, imported, whole = run(
        "-c", FIT, "fit", "sp-annual", "--model", "p3", "-o", path, "--seed", 1
    )
    assert (imported, whole) == ("imported:", "True")
    assert mg.load(path).verdict.converged
    assert run("-m", "migrato", "summary", path, "--format", "csv")[0].startswith("parameter,mean")


@pytest.mark.tour
def test_single_precision_set_for_other_work_does_not_change_a_fit(tmp_path, monkeypatch, fitted):
    monkeypatch.setenv("PYTENSOR_FLAGS", f"{os.environ.get('PYTENSOR_FLAGS', '')},floatX=float32")
    run("-m", "migrato", "fit", "sp-annual", "--model", "p3", "-o", tmp_path / "f.nc", "--seed", 1)
    assert mg.load(tmp_path / "f.nc").posterior.equals(fitted("p3").posterior)
