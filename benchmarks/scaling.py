"""More columns, more rows, more cores and a cold start, each in a process of its own."""

import hashlib
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np
from joblib import parallel_config

from benchmarks.jobs import Row, cohort_data, job, wide_data
from benchmarks.memory import peak_memory
from benchmarks.peers import seconds_of
from pemultinom_nb.runtime import iterate_jobs
from pemultinom_nb.studies.designs import block_design

ROOT = Path(__file__).resolve().parents[1]


def _start_cluster(stack: ExitStack, workers: int) -> None:
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    stack.enter_context(Client(n_workers=workers, memory_limit=0, **local))
    stack.enter_context(parallel_config(backend="dask"))


def measure(n: int, p: int, seed: int, dask_workers: int = 0) -> None:
    "Print the time and peak memory of the job with four classes, and a digest of its table."
    X, y = block_design(4, p=p).sample(n, seed)
    with ExitStack() as stack:
        if dask_workers:
            _start_cluster(stack, dask_workers)
        n_jobs = dask_workers or 1
        job(*block_design(p=2000).sample(100, 0), n_jobs=n_jobs)  # Loads the kernels everywhere
        began = perf_counter()
        table = job(X, y, n_jobs=n_jobs)
        seconds = perf_counter() - began
    numbers = table[["estimate", "std_error", "p_value"]].to_numpy()
    found = {"seconds": seconds, "bytes": peak_memory(), "p_values": int(table["p_value"].count())}
    digest = hashlib.sha256(numbers.tobytes()).hexdigest()[:16]
    print(json.dumps({"n": n, "p": p, "run": seed} | found | {"digest": digest}))


def _run(code: str, **environment: str) -> Any:
    "What `code` prints as JSON on its last line, in a new process."
    output = subprocess.check_output(
        [sys.executable, "-c", code], cwd=ROOT, env=os.environ | environment
    )
    return json.loads(output.splitlines()[-1])


def in_new_process(*arguments: int) -> Row:
    "Call `measure` in a process of its own, so that the peak memory is that of one job."
    return dict(_run(f"from benchmarks.scaling import measure; measure{arguments}"))


def growth() -> Iterator[Row]:
    "Three data sets of each size, up to 100,000 columns."
    sizes = [(n, 200) for n in (200, 2000, 20_000)] + [
        (200, p) for p in (2000, 20_000, 50_000, 100_000)
    ]
    for seed in range(3):
        for n, p in sizes:
            yield in_new_process(n, p, seed)


def extrapolation() -> Iterator[Row]:
    "One data set with 200,000 columns, to test a cost model that was fitted to `growth`."
    yield in_new_process(200, 200_000, 0)


def dask() -> Iterator[Row]:
    "The widest data sets of `growth` again, on a cluster of two local workers."
    for seed in range(3):
        for p in 50_000, 100_000:
            yield in_new_process(200, p, seed, 2)


def _products(n_jobs: int) -> None:
    "Independent matrix products, which show what a second core of this machine can give."
    square = np.ones((1000, 1000))
    list(iterate_jobs(np.matmul, [(square, square)] * 40, n_jobs, prefer="here"))


def two_cores() -> Iterator[Row]:
    "The default job on one core and on two, for five data sets of each shape."
    for seed in range(5):
        works: dict[str, Callable[..., Any]] = {
            "cohort": partial(job, *cohort_data(seed)),
            "wide": partial(job, *wide_data(seed)),
            "products": _products,
        }
        for name, work in works.items():
            for n_jobs in (1, 2):
                seconds = seconds_of(partial(work, n_jobs=n_jobs))
                yield {"data": name, "run": seed, "cores": n_jobs, "seconds": seconds}


FIRST_CALL = """
from time import perf_counter
from pemultinom_nb import MultinomialLassoCV, debias, load_alzheimer
X, y = load_alzheimer()
began = perf_counter()
debias(MultinomialLassoCV(progress=False).fit(X, y), X, y, progress=False)
print(perf_counter() - began)
"""
COMMAND = """
from time import perf_counter
began = perf_counter()
from pemultinom_nb.command.run import main
imported = perf_counter()
main({arguments!r})
print([imported - began, perf_counter() - imported])
"""


def start_up() -> Iterator[Row]:
    "The first call with an empty cache and a full one, and the command line, five times each."
    for run in range(5):
        with TemporaryDirectory() as folder:
            for work in "first call, empty cache", "first call, full cache":
                yield {
                    "work": work,
                    "run": run,
                    "seconds": _run(FIRST_CALL, NUMBA_CACHE_DIR=folder),
                }
            for work, more in (
                ("command", []),
                ("command with report", ["--out", f"{folder}/report"]),
            ):
                imports, rest = _run(COMMAND.format(arguments=["--example", "alzheimer", *more]))
                yield {"work": work, "run": run, "imports": imports, "seconds": rest}


def first_demo() -> Iterator[Row]:
    "The demo's command with an empty cache and then with a full one, three times."
    for run in range(3):
        with TemporaryDirectory() as folder:
            code = COMMAND.format(arguments=["--example", "alzheimer", "--out", f"{folder}/report"])
            first, later = (sum(_run(code, NUMBA_CACHE_DIR=folder)) for _ in range(2))
        yield {"run": run, "first": first, "later": later}
