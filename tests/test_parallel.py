"""Threads, processes and a Dask cluster on loopback all give the very same result."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from joblib import parallel_config
from threadpoolctl import threadpool_info

from pemultinom_nb import MultinomialLassoCV, debias, sharing
from pemultinom_nb.runtime import iterate_jobs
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


def test_a_dask_cluster(monkeypatch):
    monkeypatch.setattr(sharing, "LARGE", X.nbytes)
    with local_cluster(), get_task_stream() as stream:
        shared = job(-1)
    assert len({task["worker"] for task in stream.data}) == 2
    assert_identical(shared, job(None))


def test_dask_workers_get_the_predictors_once_for_the_fit_and_once_for_debias(monkeypatch):
    X, y = block_design(p=1100).sample(100, 0)
    sent, reduce = [], sharing.Parcel.__reduce__
    monkeypatch.setattr(
        sharing.Parcel, "__reduce__", lambda p: sent.append(p.values.size) or reduce(p)
    )
    with local_cluster():
        fit = MultinomialLassoCV(parameterization="overparameterized", n_jobs=-1).fit(X, y)
        shared = debias(fit, X, y, n_jobs=-1).summary()
    assert sent.count(X.size + len(X)) == 2  # With the intercept's column
    pd.testing.assert_frame_equal(shared, debias(fit, X, y).summary(), check_exact=True)


def test_an_array_that_was_changed_is_sent_again():
    values = np.zeros(sharing.LARGE)
    with local_cluster():
        assert list(iterate_jobs(np.sum, [(values,), (values[:5],)], -1)) == [0, 0]
        values[:] = 1
        assert list(iterate_jobs(np.sum, [(values,), (values[:5],)], -1)) == [len(values), 5]


def test_tasks_get_one_blas_thread():
    MultinomialLassoCV().fit(X, y)  # An earlier limit from this thread must not block the workers'
    before = threadpool_info()
    for pools in iterate_jobs(threadpool_info, [()] * 4, 2):
        assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}
    assert threadpool_info() == before
