"""Models of the user's own, from a file, a module or an entry point."""

import sys
from pathlib import Path

import pytest

import migrato as mg
from migrato.inference.fitting import Recipe
from migrato.models import own
from migrato.models.contract import REGISTERED

QUICK = ["--seed", 1, "--chains", 2, "--draws", 60, "--tune", 60, "--quiet"]
SOURCE = (Path(__file__).parents[1] / "fixtures" / "own_model.py").read_text("utf-8")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with `mine.py`, in a process that forgets it afterwards."""
    (tmp_path / "mine.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(own, "LOADED", [])
    monkeypatch.setattr(own, "_SOURCES", [])
    yield tmp_path
    forget(tmp_path)


def forget(folder):
    REGISTERED.pop("hand-written", None)
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__") if module else "").startswith(str(folder)):
            del sys.modules[name]


def edit(folder, old, new):
    """Change the model's file, and give the number of the line."""
    (folder / "mine.py").write_text(SOURCE.replace(old, new))
    return SOURCE[: SOURCE.index(old)].count("\n") + 1


def install_entry_points(folder):
    (folder / "mine-1.dist-info").mkdir()
    (folder / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (folder / "mine-1.dist-info/entry_points.txt").write_text(
        "[migrato.models]\nhouse = mine:Downgrades\nother = unwanted:Model\n"
    )
    (folder / "unwanted.py").write_text("open('imported', 'w').close()")
    sys.path.append(str(folder))


@pytest.mark.parametrize(
    ("reference", "name"),
    [
        ("mine.py:Downgrades", "hand-written"),
        ("./mine.py:named", "mine"),
        ("mine:Downgrades", "hand-written"),
        ("house", "hand-written"),
    ],
)
def test_a_class_or_an_instance_is_found(folder, reference, name):
    if reference == "house":
        install_entry_points(folder)
    model = own.find(reference)
    assert (model.family, model.name) == ("hand-written", name)
    assert not (folder / "imported").exists()


def test_a_fit_opens_only_once_its_model_is_named(folder, cli):
    install_entry_points(folder)
    done = cli("fit", "sp-annual", "--model", "mine.py:Downgrades", "-o", "fit.nc", *QUICK)
    assert done.status == 0, done.err
    forget(folder)
    refused = cli("summary", "fit.nc")
    assert refused.status == 2
    assert "hand-written is unknown" in refused.err
    assert "--load MODULE_OR_FILE" in refused.err
    assert "hand-written" not in REGISTERED
    for command in (
        "summary fit.nc --load mine.py",
        "--load mine matrix fit.nc",
        "forecast fit.nc --horizon 2 --draws 20 --load house",
        "cycle fit.nc --load mine.py:Downgrades",
    ):
        assert cli(*command.split()).status == 0
        forget(folder)
    assert not (folder / "imported").exists()


def test_files_of_one_name_load_side_by_side_and_find_their_neighbours(folder):
    for place in "ab":
        (folder / place).mkdir()
        (folder / place / f"names_{place}.py").write_text(f"NAME = '{place}'")
        (folder / place / "json.py").write_text(
            f"{SOURCE}\nfrom names_{place} import NAME\nnamed = Downgrades(name=NAME)"
        )
    assert [own.find(f"{place}/json.py:named").name for place in "ab"] == ["a", "b"]


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("absent.py:Model", "absent.py: there is no such Python file"),
        ("absent.module:Model", "there is no module absent.module"),
        ("json.absent:Model", "there is no module json.absent"),
        ("mine.py:Absent", "no model called Absent; use mine.py:Downgrades, mine.py:named"),
        ("mine.py:np", "no model called np"),
        ("mine.py", "needs the name of a model after it; use mine.py:Downgrades"),
        ("mine", "or name your own as FILE.py:NAME"),
        ("migrato.models:Model", "abstract"),
    ],
)
def test_a_wrong_reference_is_refused(folder, cli, reference, message):
    done = cli("fit", "sp-annual", "--model", reference, "-o", "fit.nc")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err


@pytest.mark.parametrize("reference", ["mine.py:Downgrades", "mine:Downgrades"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def slots(self):", "def slots(self)", "SyntaxError: expected ':'"),
        ("import numpy as np", "import absent", "ModuleNotFoundError: No module named 'absent'"),
        ("import numpy as np", "raise SystemExit", "SystemExit"),
        ("counts.moves.sum", "counts.moved.sum", "AttributeError: 'Counts' object has no"),
    ],
)
def test_a_slip_is_reported_with_its_file_and_line(folder, cli, reference, old, new, message):
    line = edit(folder, old, new)
    done = cli("fit", "sp-annual", "--model", reference, "-o", "fit.nc")
    assert done.status == 2
    assert f"mine.py, line {line}: {message}" in done.err.splitlines()[-1]


@pytest.mark.tour
def test_a_slip_on_a_worker_is_reported_with_its_file_and_line(folder, cli):
    line = edit(folder, "counts.moves.sum", "counts.moved.sum")
    flags = ["--model", "mine.py:Downgrades", "--from", 2025, "--workers", 1]
    done = cli("backtest", "sp-annual", *flags)
    assert done.status == 2
    assert f"mine.py, line {line}: AttributeError" in done.err.splitlines()[-1]


@pytest.mark.tour
def test_a_backtest_is_the_same_on_workers(folder, cli):
    command = ["backtest", "sp-annual", "--model", "mine.py:Downgrades", "--from", 2025, *QUICK]
    here, there = (cli(*command, *more, "--format", "csv") for more in ([], ["--workers", 1]))
    assert (here.status, there.status) == (0, 0)
    assert here.out == there.out


def test_a_backtest_does_not_resume_from_other_code(folder):
    def identity():
        forget(folder)
        return Recipe(own.find("mine.py:Downgrades"), {}).identity(mg.datasets.sp_annual())

    first = identity()
    assert identity() == first
    (folder / "mine.py").write_text(f"{SOURCE}\nDowngrades.edited = True\n")
    assert identity() != first
