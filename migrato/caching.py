"""Where compiled code is kept when the home folder cannot be written."""

import os
import stat
import tempfile
from pathlib import Path


def _is_writable(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _private_folder() -> str:
    """A lasting temporary folder if nobody else can write to it, since its code will be run."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"migrato-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if (
            stat.S_ISDIR(found.st_mode)
            and found.st_uid == os.getuid()
            and not found.st_mode & 0o077
        ):
            return str(folder)
    return tempfile.mkdtemp(prefix="migrato-")


def choose_folder() -> None:
    """PyTensor cannot be imported without a folder to write to. A user's own choice stands."""
    flags, home = os.environ.get("PYTENSOR_FLAGS", ""), Path(os.path.expanduser("~"))  # noqa: PTH111
    chosen = (
        "compiledir" in flags or "PYTENSORRC" in os.environ or os.path.lexists(home / ".pytensorrc")
    )
    if not chosen and not _is_writable(home.absolute() / ".pytensor"):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={_private_folder()},{flags}".rstrip(",")
