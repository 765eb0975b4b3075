"""Executors: a real Dask cluster of worker processes on loopback, and resuming."""

import os
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest

import migrato as mg
from migrato.inference.many import executor_for, run_many, run_resumable


@pytest.fixture(scope="module")
def scheduler():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=60,
    ) as cluster:
        yield cluster.scheduler_address


@pytest.mark.tour
def test_a_backtest_on_a_cluster_equals_the_local_one(scheduler, cli):
    command = [
        "backtest",
        "sp-annual",
        "--model",
        "p3",
        "--from",
        2024,
        "--draws",
        100,
        "--format",
        "csv",
    ]
    pd.testing.assert_frame_equal(
        cli(*command, "--scheduler", scheduler).table(), cli(*command).table(), check_exact=True
    )


@pytest.mark.tour
def test_a_comparison_on_a_cluster_equals_the_local_one(scheduler, cli, saved):
    command = ["compare", saved("p3"), saved("static"), "--show", "cpo", "--format", "csv"]
    here, there = cli(*command), cli(*command, "--scheduler", scheduler)
    assert "left out by a refit" in there.err
    pd.testing.assert_frame_equal(there.table(), here.table(), check_exact=True)


def test_a_killed_worker_loses_nothing(scheduler, tmp_path):
    def job(number):
        if number == 2 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os._exit(1)
        return number**2

    with executor_for(scheduler) as executor:
        results = run_many({str(n): partial(job, n) for n in range(6)}, executor)
    assert (tmp_path / "killed").exists()
    assert list(results.values()) == [0, 1, 4, 9, 16, 25]


def test_a_job_on_a_worker_keeps_to_one_thread():
    from concurrent.futures import ThreadPoolExecutor

    from threadpoolctl import threadpool_info

    from migrato.inference.settings import ON_A_WORKER

    def threads():
        return ON_A_WORKER.get(), {pool["num_threads"] for pool in threadpool_info()}

    with ThreadPoolExecutor(1) as executor:
        assert run_many({"job": threads}, executor) == {"job": (True, {1})}


def test_an_interrupted_run_resumes_and_a_changed_job_does_not(tmp_path):
    ran = []

    def job(name, fail=False):
        if fail:
            raise KeyboardInterrupt
        ran.append(name)
        return {"value": np.array(len(ran))}

    identities = {name: name for name in "abc"}
    with pytest.raises(KeyboardInterrupt):
        run_resumable(
            {name: partial(job, name, name == "c") for name in "abc"}, identities, tmp_path
        )
    results = run_resumable(
        {name: partial(job, name) for name in "abc"}, identities | {"b": "new"}, tmp_path
    )
    assert ran == ["a", "b", "b", "c"]
    assert [int(result["value"]) for result in results.values()] == [1, 3, 4]


def test_two_executors_at_once_are_refused():
    with pytest.raises(mg.InputError, match="not both"), executor_for("tcp://127.0.0.1:1", 2):
        pass


def test_a_run_outlives_its_folder(tmp_path):
    def job():
        shutil.rmtree(tmp_path / "kept")
        return {"value": 3}

    assert run_resumable({"a": job}, {"a": "a"}, tmp_path / "kept") == {"a": {"value": 3}}
    assert len(list((tmp_path / "kept").iterdir())) == 1
