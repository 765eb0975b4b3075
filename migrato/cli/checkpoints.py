"""Where a command keeps its finished refits, so that it can carry on after an interruption."""

import argparse
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from migrato.cli.output import tell

_SAME_FITS = (
    *("run", "show", "format", "interval", "quiet", "plot", "output"),
    *("cores", "workers", "scheduler"),
)
"""Arguments that may change between an interrupted run and the next."""


def add_checkpoints(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--checkpoints", metavar="FOLDER", help="keep finished periods here, also after the end"
    )


@contextmanager
def checkpoint_folder(arguments: argparse.Namespace) -> Iterator[Path | None]:
    """Unless a folder is given, one in the user's cache that lasts until the block has ended."""
    if arguments.checkpoints:
        yield Path(arguments.checkpoints)
        return
    deciding = sorted(item for item in vars(arguments).items() if item[0] not in _SAME_FITS)
    name = hashlib.sha256(repr(deciding).encode()).hexdigest()
    folder = (
        Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "migrato" / name[:16]
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        tell(f"warning: {folder} is not writable, so give --checkpoints to be able to resume")
        yield None
        return
    yield folder
    shutil.rmtree(folder, ignore_errors=True)
