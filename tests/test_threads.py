"""What belongs to the whole process is as it was, once threads that overlapped have ended."""

import threading
import time
import warnings
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import matplotlib as mpl
import pytensor
import pytest
from scipy import linalg
from threadpoolctl import threadpool_info, threadpool_limits

import migrato as mg
from migrato.inference.many import run_many
from migrato.report.style import styled
from migrato.threads import check_stop, filtered, in_threads, side_by_side


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    """Set from a thread that ends, since threadpoolctl obeys only one living thread."""

    def aside(call):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(call).result()

    linalg.expm([[0.0]])  # SciPy has a BLAS of its own.
    limit = aside(lambda: threadpool_limits(2))
    yield
    aside(limit.restore_original_limits)


def overlap(context, look):
    """As two jobs: the first to enter is the first to leave. Gives what the second then sees."""
    entered, both, left = (threading.Event() for _ in range(3))

    def first():
        with context():
            entered.set()
            assert both.wait(60)

    def second():
        assert entered.wait(60)
        with context():
            both.set()
            assert left.wait(60)
            return look()

    with ThreadPoolExecutor(2) as pool:
        return run_many({"first": first, "second": second}, pool, lambda *_: left.set())["second"]


def test_a_backtest_in_threads_leaves_warnings_and_blas_as_they_were(two_blas_threads):
    counts, short = mg.datasets.sp_annual(), {"draws": 20, "tune": 20, "chains": 2}
    mg.preset("p3").build(counts)  # Its imports add filters.
    with ThreadPoolExecutor(2) as pool:
        before = list(warnings.filters)
        mg.backtest("p3", counts, 2023, executor=pool, **short)
        assert blas_threads() == {2}
        assert warnings.filters == before
    with pytest.raises(mg.MigratoWarning, match="NOT CONVERGED"):
        mg.fit("p3", counts, seed=1, progress=False, **short)


def test_blas_keeps_to_one_thread_until_the_last_job_ends(two_blas_threads):
    assert overlap(ExitStack, blas_threads) == {1}
    assert blas_threads() == {2}


def test_what_other_libraries_change_in_jobs_is_put_back():
    @contextmanager
    def careless():
        flags = pytensor.config.change_flags(optdb__max_use_ratio=77)
        with warnings.catch_warnings(action="ignore"), flags:
            yield

    before = list(warnings.filters), pytensor.config.optdb__max_use_ratio
    overlap(careless, list)
    assert (warnings.filters, pytensor.config.optdb__max_use_ratio) == before


def test_the_plot_style_lasts_as_long_as_any_plot_and_no_longer():
    assert overlap(styled, lambda: mpl.rcParams["svg.hashsalt"]) == "migrato"
    assert mpl.rcParams["svg.hashsalt"] is None


def test_a_filter_holds_only_in_its_own_thread_and_block():
    def warn(text="thin data"):
        warnings.warn(text, mg.MigratoWarning, stacklevel=1)

    before = list(warnings.filters)
    with filtered("ignore", mg.MigratoWarning, "thin"), ThreadPoolExecutor(1) as pool:
        warn()
        assert isinstance(pool.submit(warn).exception(), mg.MigratoWarning)
        with pytest.raises(mg.MigratoWarning):
            warn("another matter")
    assert warnings.filters == before


def test_a_pool_inside_another_stops_with_it():
    with side_by_side(2) as outer:
        inner = outer.submit(in_threads, _until_stopped, 2, range(2))
    with pytest.raises(CancelledError):
        inner.result()


def _until_stopped(_):
    for _ in range(500):
        check_stop()
        time.sleep(0.01)


def test_graphs_are_made_by_one_thread_at_a_time(monkeypatch):
    model, inside, most = mg.preset("static"), [], []
    build = type(model).build

    def watched(self, counts):
        inside.append(None)
        time.sleep(0.05)
        most.append(len(inside))
        inside.pop()
        return build(self, counts)

    monkeypatch.setattr(type(model), "build", watched)
    in_threads(model.log_density, 3, [mg.datasets.sp_annual()] * 3)
    assert most == [1, 1, 1]
