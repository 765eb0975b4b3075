"""Threads that stop together, and changes to the whole process from threads that overlap.

A context manager that saves a setting and puts it back goes wrong in two threads: the second saves
the first one's change and, if it ends last, leaves that in force for good.
"""

import os
import re
import sys
import threading
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any, Literal

from threadpoolctl import ThreadpoolController

_TURN_SECONDS = 1e-4
_LOCK = threading.RLock()
_GRAPHS = threading.RLock()
_HOLDERS: Counter[str] = Counter()
_UNDO: defaultdict[str, ExitStack] = defaultdict(ExitStack)


@contextmanager
def jointly(setting: str, change: Callable[[], AbstractContextManager[Any]]) -> Iterator[None]:
    """Enter `change()`. The last thread to leave `setting` undoes every change, latest first."""
    with _LOCK:
        _UNDO[setting].enter_context(change())
        _HOLDERS[setting] += 1
    try:
        yield
    finally:
        with _LOCK:
            _HOLDERS[setting] -= 1
            if not _HOLDERS[setting]:
                _UNDO.pop(setting).close()


@contextmanager
def graph_work() -> Iterator[None]:
    """For one thread at a time: PyMC adds each custom distribution to tables that others search."""
    with _GRAPHS:
        yield


@contextmanager
def _limited() -> Iterator[None]:
    # Once a thread has set a limit, threadpoolctl ignores all others until that thread leaves a
    # `with` block. Blocks over no library end at once, so that any thread can lift the limit.
    pools = ThreadpoolController()
    no_pools = pools.select(user_api=[])
    with no_pools.limit():
        limit = pools.limit(limits=1)
    try:
        yield
    finally:
        with no_pools.limit():
            limit.restore_original_limits()


def single_threaded_blas() -> AbstractContextManager[None]:
    """For work that fills the cores already."""
    return jointly("thread pools", _limited)


class _Worker(threading.local):
    stops: tuple[threading.Event, ...] = ()
    """That of its own pool, and those of any pools around it."""


_WORKER = _Worker()


@contextmanager
def _quick_turns() -> Iterator[None]:
    """A thread that returns from machine code waits this long for one that is running Python."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, _TURN_SECONDS))
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


@contextmanager
def side_by_side(cores: int | None = None) -> Iterator[ThreadPoolExecutor]:
    """Threads that an error or Ctrl-C in the block stops, at their next `check_stop`.

    The fast backend's programs release the interpreter's lock.
    """
    stops = (stop := threading.Event(), *_WORKER.stops)
    pool = ThreadPoolExecutor(cores or os.cpu_count(), "", lambda: setattr(_WORKER, "stops", stops))
    with single_threaded_blas(), jointly("switch interval", _quick_turns), pool:
        try:
            yield pool
        finally:
            stop.set()


def check_stop() -> None:
    if any(stop.is_set() for stop in _WORKER.stops):
        raise CancelledError


def in_threads[Result](
    function: Callable[..., Result], cores: int | None, *arguments: Iterable[Any]
) -> list[Result]:
    """As `map`. With one core, the work stays in this thread."""
    if cores == 1:
        return list(map(function, *arguments))
    with side_by_side(cores) as pool:
        return list(pool.map(function, *arguments))


class _Pattern(threading.local):
    """Matches nothing, except in a thread that sets its own `match`.

    No Python code runs in a match, so no other thread can change the filters during a search.
    """

    match = re.compile("(?!)").match


@contextmanager
def filtered(
    action: Literal["ignore", "error"], category: type[Warning] = Warning, message: str = ""
) -> Iterator[None]:
    """As `warnings.filterwarnings`, for this thread only and for the length of the block."""
    pattern: Any = _Pattern()
    pattern.match = re.compile(message).match
    entry = (action, pattern, category, None, 0)
    # The public functions take a pattern only as text.
    warnings._add_filter(*entry, append=False)  # type: ignore[attr-defined]
    first = warnings.filters
    try:
        yield
    finally:
        del pattern.match
        for filters in (first, warnings.filters):
            with suppress(ValueError):
                filters.remove(entry)  # type: ignore[attr-defined]
