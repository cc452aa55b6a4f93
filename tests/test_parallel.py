"""Threads, processes and a Dask cluster on loopback all give the very same result."""

import operator
import os
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from joblib import parallel_config
from threadpoolctl import threadpool_info

from pemultinom_nb import MultinomialLassoCV, debias
from pemultinom_nb.runtime import iterate_jobs, scatter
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


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_any_n_jobs(backend):
    with parallel_config(backend=backend):
        shared = job(2)
    assert_identical(shared, job(None))


@contextmanager
def local_cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **settings) as cluster,
        Client(cluster),
        parallel_config(backend="dask"),
    ):
        yield


def test_a_dask_cluster():
    with local_cluster(), get_task_stream() as stream:
        shared = job(-1)
    assert len({task["worker"] for task in stream.data}) == 2
    assert_identical(shared, job(None))


class CountsItsJourneys(list):
    """A list that counts how often this process has pickled it."""

    journeys = 0

    def __reduce__(self):
        self.journeys += 1
        return list, (list(self),)


def test_what_many_tasks_need_leaves_for_the_cluster_once_in_each_call():
    values = CountsItsJourneys(range(40))
    tasks = [(values, position) for position in range(40)]
    with local_cluster():
        assert list(iterate_jobs(operator.getitem, tasks, -1)) == values
        assert values.journeys == 1
        values.reverse()
        assert list(iterate_jobs(operator.getitem, tasks, -1)) == values


def test_what_was_scattered_serves_many_calls_and_local_work_stays_here():
    values = CountsItsJourneys(range(4))
    with local_cluster():
        sent = scatter(values, -1)
        for count in 4, 1, 3:
            tasks = [(sent, position) for position in range(count)]
            assert list(iterate_jobs(operator.getitem, tasks, -1)) == values[:count]
        assert set(iterate_jobs(os.getpid, [()] * 4, -1, prefer="here")) == {os.getpid()}
    assert values.journeys == 1


def test_the_neighbours_of_many_blocks_are_the_same_anywhere_and_ties_go_to_the_first():
    signs = np.random.default_rng(0).choice([-0.25, 0.25], (2300, 16))  # Exact, with many ties
    sizes = np.abs(signs @ signs.T) - 2 * np.eye(len(signs))
    expected = np.argsort(-sizes, axis=1, kind="stable")[:, :40]
    for n_jobs in 1, 2:
        np.testing.assert_array_equal(most_correlated(signs, n_jobs)[0], expected)
    with local_cluster():
        np.testing.assert_array_equal(most_correlated(signs, -1)[0], expected)


def test_tasks_get_one_blas_thread():
    MultinomialLassoCV().fit(X, y)  # An earlier limit from this thread must not block the workers'
    before = threadpool_info()
    for pools in iterate_jobs(threadpool_info, [()] * 4, 2):
        assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}
    assert threadpool_info() == before
