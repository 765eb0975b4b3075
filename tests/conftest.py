import gc
import io
import os
import re
import shlex
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from migrato.cli import main

# The workers inherit this. They fill the cores, so idle BLAS threads would only spin against them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# As in the command. At Python's usual 700, a quarter of the time to build a graph goes to this.
gc.set_threshold(100_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside():
    """The folder of real data that may not be shipped. Tests that need it skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data" / "outside"
    if not folder.is_dir():
        pytest.skip("the outside data is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def cases():
    """Small files in layouts that users have, under `files` and `risk`."""
    return Path(__file__).parent / "fixtures" / "cases"


@pytest.fixture(scope="session")
def advice():
    """The flags that a message suggests, each with its value, as a user would paste them."""
    value = r"""[ =](?:"[^"]*"|(?!--|(?:or|and|if|for|with|too)\b|to\s)[^\s;()]*[^\s;().,])"""

    def suggested(message):
        return [shlex.split(text) for text in re.findall(rf"--[a-z][a-z-]*(?:{value})?", message)]

    return suggested


@pytest.fixture
def cli(capsys):
    """Run a command in this process. `.table()` reads what `--format csv` printed."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(
            status=status, out=out, err=err, table=lambda: pd.read_csv(io.StringIO(out))
        )

    return run


@pytest.fixture(scope="session")
def fitted():
    """Fits to `sp-annual` by preset name, each made once."""
    import migrato as mg

    return cache(lambda name: mg.fit(name, mg.datasets.sp_annual(), seed=1, progress=False))


@pytest.fixture(scope="session")
def saved(fitted, tmp_path_factory):
    """The same fits, as files."""
    folder = tmp_path_factory.mktemp("fits")

    @cache
    def path(name):
        fitted(name).save(folder / f"{name}.nc")
        return folder / f"{name}.nc"

    return path
