"""Threads, processes and a Dask cluster on loopback all give the very same result."""

import operator
import os
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream, wait
from joblib import parallel_config
from threadpoolctl import threadpool_info

from pemultinom_nb import MultinomialLassoCV, debias
from pemultinom_nb.runtime import iterate_jobs, scatter
from pemultinom_nb.solvers import neighbours
from pemultinom_nb.solvers.neighbours import most_correlated
from pemultinom_nb.studies.designs import block_design

X, y = block_design(p=110).sample(260, 0)


def job(n_jobs):
    fit = MultinomialLassoCV(n_jobs=n_jobs).fit(X, y)
    results = [debias(fit, X, y, nodewise_penalty=rule, n_jobs=n_jobs) for rule in ("auto", "cv")]
    results.append(debias(fit, X, y, n_jobs=n_jobs))
    return fit.deviance_path_, pd.concat([result.summary() for result in results])


def assert_identical(ours, theirs):
    np.testing.assert_array_equal(ours[0], theirs[0])
    pd.testing.assert_frame_equal(ours[1], theirs[1], check_exact=True)


@pytest.fixture(scope="module")
def serial():
    return job(None)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_any_n_jobs(backend, serial):
    with parallel_config(backend=backend):
        shared = job(2)
    assert_identical(shared, serial)


LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",  # Any free port, since two clusters run at once
    "scheduler_kwargs": {"dashboard": False},
    "threads_per_worker": 1,
}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, **LOOPBACK) as cluster:
        yield cluster


@contextmanager
def working_on(cluster):
    with Client(cluster) as client, parallel_config(backend="dask"):
        client.wait_for_workers(2)
        yield client


def test_a_dask_cluster(cluster, serial):
    with working_on(cluster), get_task_stream() as stream:
        shared = job(-1)
    assert len({task["worker"] for task in stream.data}) == 2
    assert_identical(shared, serial)


class CountsItsJourneys(list):
    """A list that counts how often this process has pickled it."""

    journeys = 0

    def __reduce__(self):
        self.journeys += 1
        return list, (list(self),)


def test_what_many_tasks_need_leaves_for_the_cluster_once_in_each_call(cluster):
    values = CountsItsJourneys(range(40))
    tasks = [(values, position) for position in range(40)]
    with working_on(cluster):
        assert list(iterate_jobs(operator.getitem, tasks, -1)) == values
        assert values.journeys == 1
        values.reverse()
        assert list(iterate_jobs(operator.getitem, tasks, -1)) == values


def test_what_was_scattered_serves_many_calls_and_local_work_stays_here(cluster):
    values = CountsItsJourneys(range(4))
    with working_on(cluster):
        sent = scatter(values, -1)
        for count in 4, 1, 3:
            tasks = [(sent, position) for position in range(count)]
            assert list(iterate_jobs(operator.getitem, tasks, -1)) == values[:count]
        assert set(iterate_jobs(os.getpid, [()] * 4, -1, prefer="here")) == {os.getpid()}
    assert values.journeys == 1


def test_the_neighbours_of_many_blocks_are_the_same_anywhere_and_ties_go_to_the_first(cluster):
    signs = np.random.default_rng(0).choice([-0.25, 0.25], (2300, 16))  # Exact, with many ties
    sizes = np.abs(signs @ signs.T) - 2 * np.eye(len(signs))
    expected = np.argsort(-sizes, axis=1, kind="stable")[:, :40]
    for n_jobs in 1, 2:
        np.testing.assert_array_equal(most_correlated(signs, n_jobs)[0], expected)
    with working_on(cluster):
        np.testing.assert_array_equal(most_correlated(signs, -1)[0], expected)


def test_a_run_survives_a_worker_that_dies_in_a_task(cluster, tmp_path):
    def square(values, position):
        if position == 20 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return values[position] ** 2

    values = np.arange(2_000_000.0)  # Large enough for Dask to warn of its size
    with working_on(cluster), warnings.catch_warnings(action="error", category=UserWarning):
        squares = list(iterate_jobs(square, [(values, j) for j in range(40)], -1))
    assert (tmp_path / "died").exists() and squares == [j**2 for j in range(40)]


def test_a_run_survives_the_loss_of_the_worker_that_holds_its_data(monkeypatch):
    "The worker is not replaced, so a single core is left."

    def scatter_and_lose(value, n_jobs):
        sent = scatter(value, n_jobs)
        wait(sent.future)
        (holder,) = client.who_has([sent.future])[sent.future.key]
        cluster.sync(cluster.scheduler.remove_worker, holder, stimulus_id="lost")
        return sent

    fit = MultinomialLassoCV(parameterization="overparameterized").fit(X, y)
    expected = debias(fit, X, y).summary()
    monkeypatch.setattr(neighbours, "scatter", scatter_and_lose)
    in_threads = {"processes": False, "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=2, **in_threads, **LOOPBACK) as cluster,
        working_on(cluster) as client,
    ):
        found = debias(fit, X, y, n_jobs=-1).summary()
        assert len(client.nthreads()) == 1
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_tasks_get_one_blas_thread():
    MultinomialLassoCV().fit(X, y)  # An earlier limit from this thread must not block the workers'
    before = threadpool_info()
    for pools in iterate_jobs(threadpool_info, [()] * 4, 2):
        assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}
    assert threadpool_info() == before
