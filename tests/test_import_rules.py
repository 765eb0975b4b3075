"""The import rules of `make lint` notice what they forbid."""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LINT = "from importlinter.cli import lint_imports_command; lint_imports_command()"
ADDED = {
    "risk/one.py": "def late():\n    from migrato.risk import two\n",
    "risk/two.py": "from typing import TYPE_CHECKING\nif TYPE_CHECKING: import migrato.risk.one\n",
    "matrices/nest/__init__.py": "from migrato.matrices.nest.egg import EGG\nNEST = 1\n",
    "matrices/nest/egg.py": "from migrato.matrices.nest import NEST\nEGG = 1\n",
    "data/new_type.py": "from migrato.data.readers import units\n",
}


def test_circles_and_a_type_that_imports_a_reader_are_refused(tmp_path):
    for folder in ("migrato", "tools"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=lambda *_: ["__pycache__"])
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for name, text in ADDED.items():
        (tmp_path / "migrato" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "migrato" / name).write_text(text, "utf-8")
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", LINT],
        cwd=tmp_path,
        capture_output=True,
        encoding="utf-8",
    )
    said = " ".join(done.stdout.split())
    assert done.returncode == 1
    assert "migrato.risk.two -> migrato.risk.one" in said
    assert "migrato.matrices.nest.egg -> migrato.matrices.nest " in said
    assert "migrato.data.new_type -> migrato.data.readers.units" in said
