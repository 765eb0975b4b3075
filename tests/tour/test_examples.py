"""Every example in the README, the docs and the notebooks runs without an error."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import matplotlib as mpl
import pytest

import migrato as mg
from migrato.cli import build_parser

pytestmark = [pytest.mark.tour, pytest.mark.filterwarnings("ignore::migrato.MigratoWarning")]

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
SAMPLING = 'sampling = {"seed": 1, "progress": False}'


def examples(page):
    return re.findall(
        r"^```(python|bash)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    mpl.use("agg")


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_a_pages_examples_run(page, cli):
    names = {"__name__": "__main__"}
    for language, code in examples(page):
        lines = [line for line in code.replace("\\\n", " ").splitlines() if line.strip()]
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif all(line.startswith("migrato ") and not set("|>$") & set(line) for line in lines):
            for line in lines:
                done = cli(*shlex.split(line, comments=True)[1:])
                assert done.status == 0, f"{line}: {done.err}"
        else:
            done = subprocess.run(
                ["bash", "-euo", "pipefail", "-c", code], capture_output=True, text=True
            )
            assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda notebook: notebook.stem)
def test_a_notebook_runs_with_few_draws(notebook):
    text = notebook.read_text("utf-8")
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    outputs = [output["output_type"] for cell in cells for output in cell["outputs"]]
    assert outputs
    assert "error" not in outputs
    assert not re.search(
        r"/(home|root|tmp|work|Users)/[a-z.]", re.sub(r'"image/png": "[^"]*"', "", text)
    )
    code = "\n".join("".join(cell["source"]) for cell in cells)
    assert SAMPLING in code
    few = code.replace(SAMPLING, SAMPLING[:-1] + ', "chains": 2, "draws": 100, "tune": 150}')
    exec(
        compile(few.replace("%matplotlib inline", ""), notebook.name, "exec"),
        {"__name__": "__main__"},
    )


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_every_command_and_public_name_is_documented():
    commands = build_parser()._subparsers._group_actions[0].choices
    text = (ROOT / "docs" / "commands.md").read_text("utf-8")
    assert [name for name in commands if f"`{name}" not in text] == []
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    for package in (
        mg,
        mg.data,
        mg.datasets,
        mg.matrices,
        mg.models,
        mg.diagnostics,
        mg.risk,
        mg.report,
    ):
        assert [name for name in package.__all__ if not re.search(rf"[`.]{name}\b", text)] == []
        assert all(hasattr(package, name) for name in package.__all__)


def test_the_validation_page_names_tests_that_exist():
    named = re.findall(
        r"`(tests/[\w/]+\.py)(?:::(\w+))?", (ROOT / "docs" / "validation.md").read_text("utf-8")
    )
    assert len(named) > 20
    assert [
        (f, test) for f, test in named if f"def {test}" not in (ROOT / f).read_text("utf-8")
    ] == []
