"""Models from a module, a file or an entry point. Only what the user names is ever imported."""

import hashlib
import inspect
import re
import sys
import traceback
from collections.abc import Iterable
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from migrato.errors import InputError, listing
from migrato.models.contract import Model
from migrato.models.presets import preset, presets

ENTRY_POINTS = "migrato.models"

LOADED: list[str] = []
"""The modules and files loaded so far, which a spawned process must load too."""
_SOURCES: list[str] = []
"""Patterns for the paths of the user's own code."""


def _is_file(source: str) -> bool:
    return source.endswith(".py") or Path(source).name != source


def _search(folder: Path) -> None:
    """Last of all, so that no file of the user's hides a library."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _from_file(source: str) -> ModuleType:
    """Its name holds a hash of its path, so that `a/model.py` and `b/model.py` can both load."""
    path = Path(source).expanduser().resolve()
    name = f"own_model_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = spec_from_file_location(name, path)
        if not (path.is_file() and spec and spec.loader):
            raise InputError(f"{source}: there is no such Python file")
        _search(path.parent)
        _SOURCES.append(re.escape(str(path.parent)) + r'[\\/][^\\/"]+')
        sys.modules[name] = module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
        LOADED.append(str(path))
    return sys.modules[name]


def _from_module(name: str) -> ModuleType:
    _search(Path.cwd())
    top = name.partition(".")[0]
    if spec := top.isidentifier() and find_spec(top):
        folders = spec.submodule_search_locations or ()
        _SOURCES.extend(re.escape(folder) + r'[\\/][^"]+' for folder in folders)
        _SOURCES.append(re.escape(spec.origin or top))
        try:
            module = import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
        else:
            LOADED.append(name)
            return module
    raise InputError(f"there is no module {name}: install it, or give the path of its .py file")


def _import(source: str) -> ModuleType:
    try:
        return _from_file(source) if _is_file(source) else _from_module(source)
    except (Exception, SystemExit) as error:
        plain = str(error) if isinstance(error, InputError) else f"{source}: {error!r}"
        raise InputError(fault(error) or plain) from error


def fault(error: BaseException) -> str | None:
    """The error with its file and line, if it passed through loaded code, here or on a worker."""
    pattern = rf'File "({"|".join(_SOURCES)})", line (\d+)'
    if not (places := re.findall(pattern, "".join(traceback.format_exception(error)))):
        return None
    path, line = places[-1]
    text = (error.msg if isinstance(error, SyntaxError) else str(error)).strip().partition("\n")[0]
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{path}, line {line}: {kind}{text}".removesuffix(": ")


def _parts(reference: str) -> tuple[str, str]:
    """The module or file, and the name in it, if there is one. `C:\\model.py` has none."""
    for entry in entry_points(group=ENTRY_POINTS, name=reference):
        return entry.module, entry.attr or ""
    source, _, name = reference.rpartition(":")
    return (source, name) if source and name.isidentifier() else (reference, "")


def load(references: Iterable[str]) -> None:
    """Import modules, files or entry points, so that fits of the models in them can be opened."""
    for reference in references:
        _import(_parts(reference)[0])


def _is_model(value: object) -> bool:
    return isinstance(value, Model) or (inspect.isclass(value) and issubclass(value, Model))


def find(reference: str) -> Model:
    """A preset, an entry point, `package.module:Name` or `path/to/file.py:Name`.

    The name is a model or its class. A model with no name of its own takes its family's.
    """
    if reference.lower() in presets():
        return preset(reference)
    source, name = _parts(reference)
    if source == reference and not _is_file(source):
        known = [*presets(), *sorted(entry_points(group=ENTRY_POINTS).names)]
        raise InputError(
            f"there is no model {reference}; choose from {listing(known, 99)}, or name your own as "
            "FILE.py:NAME or MODULE:NAME"
        )
    module = _import(source)
    if not _is_model(found := getattr(module, name, None)):
        offered = [
            f"{source}:{key}"
            for key, value in vars(module).items()
            if _is_model(value) and hasattr(value, "family")
        ]
        problem = f"has no model called {name}" if name else "needs the name of a model after it"
        raise InputError(
            f"{source} {problem}; "
            + (f"use {listing(offered)}" if offered else "define a subclass of Model in it")
        )
    try:
        model = found() if inspect.isclass(found) else found
    except (InputError, TypeError) as error:
        raise InputError(fault(error) or f"{reference}: {error}") from error
    assert isinstance(model, Model)
    return model.with_options(name=model.family) if model.name == Model.name else model
