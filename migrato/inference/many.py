"""Many independent jobs, such as refits, here or on a cluster. Results do not depend on which."""

import hashlib
import logging
import sys
import warnings
import zipfile
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from migrato.arguments import check_count
from migrato.errors import InputError
from migrato.files import PathLike, replacing
from migrato.inference.settings import ON_A_WORKER
from migrato.models import own
from migrato.threads import jointly, side_by_side, single_threaded_blas

type Arrays = Mapping[str, Any]

_LOG = logging.getLogger("migrato")
_PASSING_FLAGS = ("cxx", "mode", "optdb__max_use_ratio", "traceback__limit", "warn_float64")
"""Those that PyTensor and PyMC change for a moment while they work on a graph."""
_MOST_ON_WINDOWS = 61
_LISTED = 20


@contextmanager
def _settings_restored() -> Iterator[None]:
    """The libraries under a fit change these and change them back, which threads can interleave."""
    from pytensor import config

    flags = {name: getattr(config, name) for name in _PASSING_FLAGS}
    with warnings.catch_warnings(), config.change_flags(**flags):
        yield


def _on_a_worker[Result](job: Callable[[], Result]) -> Result:
    """An executor's workers already fill the cores, so each job keeps to one thread."""
    token = ON_A_WORKER.set(True)
    try:
        with jointly("libraries' settings", _settings_restored), single_threaded_blas():
            return job()
    finally:
        ON_A_WORKER.reset(token)


def _finishing[Result](
    jobs: Mapping[str, Callable[[], Result]], executor: Executor | None
) -> Generator[tuple[str, Result]]:
    if executor is None:
        yield from ((name, job()) for name, job in jobs.items())
        return
    futures = {executor.submit(_on_a_worker, job): name for name, job in jobs.items()}
    try:
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        for future in futures:
            future.cancel()


@contextmanager
def _counting(title: str | None, total: int) -> Iterator[Callable[[str], None]]:
    """Gives what to call with each finished job's name.

    Jobs with a title have a bar on a terminal, and elsewhere a line of the log for each tenth.
    """
    if title and total and sys.stderr.isatty():
        from rich import console, progress

        columns = [*progress.Progress.get_default_columns()[:2], progress.MofNCompleteColumn()]
        where = console.Console(stderr=True)
        with progress.Progress(*columns, progress.TimeRemainingColumn(), console=where) as bar:
            task = bar.add_task(title, total=total)
            yield lambda _: bar.advance(task)
        return
    done = count(1)

    def log(name: str) -> None:
        now = next(done)
        if not title or total <= _LISTED or 10 * now // total > 10 * (now - 1) // total:
            _LOG.info("Finished %s (%d of %d).", name, now, total)

    yield log


def run_many[Result](
    jobs: Mapping[str, Callable[[], Result]],
    executor: Executor | None = None,
    finished: Callable[[str, Result], None] | None = None,
    threads: int = 1,
    title: str | None = None,
    progress: bool = True,
) -> dict[str, Result]:
    """Run named jobs on an executor, or else in this process's `threads`, and show the progress.

    A job takes no arguments, carries its own seed, and must pickle, as a `partial` does.
    """
    results = {}
    with ExitStack() as stack:
        note = stack.enter_context(_counting(title, len(jobs))) if progress else None
        if executor is None and min(threads, len(jobs)) > 1:
            executor = stack.enter_context(side_by_side(threads))
        for name, result in stack.enter_context(closing(_finishing(jobs, executor))):
            results[name] = result
            if finished:
                finished(name, result)
            if note:
                note(name)
    return {name: results[name] for name in jobs}


def run_resumable(
    jobs: Mapping[str, Callable[[], Arrays]],
    identities: Mapping[str, str],
    folder: PathLike | None,
    executor: Executor | None = None,
    threads: int = 1,
    title: str | None = None,
    progress: bool = True,
) -> dict[str, Arrays]:
    """As `run_many`, keeping each result in `folder`, so that a second call runs only the rest.

    A job's identity is text that holds all that decides its result.
    """
    run = partial(run_many, executor=executor, threads=threads, title=title, progress=progress)
    if folder is None or not jobs:
        return run(jobs)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot hold finished work: {error.strerror}") from error
    digests = {name: hashlib.sha256(identities[name].encode()).hexdigest()[:24] for name in jobs}
    paths = {name: Path(folder, f"{digest}.npz") for name, digest in digests.items()}

    def keep(name: str, result: Arrays) -> None:
        try:
            # Another run of the same work clears the folder when it ends.
            Path(folder).mkdir(parents=True, exist_ok=True)
            with replacing(paths[name]) as unfinished:
                np.savez(unfinished, **result)
        except (InputError, OSError) as error:
            _LOG.warning("%s was not kept, and would be run again after a break: %s", name, error)

    kept = {name: arrays for name, path in paths.items() if (arrays := _read(path)) is not None}
    if kept:
        _LOG.info("Resuming: %d of %d were already finished.", len(kept), len(jobs))
    kept |= run({name: job for name, job in jobs.items() if name not in kept}, finished=keep)
    return {name: kept[name] for name in jobs}


def _read(path: Path) -> Arrays | None:
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


@contextmanager
def executor_for(
    scheduler: str | None = None, workers: int | None = None
) -> Iterator[Executor | None]:
    """A Dask cluster at an address, a number of local processes, or None for this process."""
    if scheduler is not None and workers is not None:
        raise InputError("give a scheduler or a number of workers, not both")
    if workers is not None:
        check_count("workers", workers, 1)
        if sys.platform == "win32":
            workers = min(workers, _MOST_ON_WINDOWS)
        with ProcessPoolExecutor(workers, get_context("spawn"), own.load, (own.LOADED,)) as pool:
            yield pool
    elif scheduler is None:
        yield None
    else:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask: pip install 'migrato[dask]'") from None
        try:
            client = Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error
        with client:
            yield client.get_executor(pure=False)
